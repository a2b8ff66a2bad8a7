"""The noise floors that a run measured, for the emulator's receivers."""

import numpy as np

from radios.emulator.front_end import converter_noise, thermal_noise_dbm
from radios.profile import load_profile
from radios.units import from_db, to_db
from testbed.lab import Lab
from testbed.runs.store import Store

_GAIN, _NOISE, _FULL_SCALE = "radios.rx_gain_db", "radios.noise_dbm", "radios.full_scale_dbm"
_MOST_CONVERTER_SHARE = 0.25  # beyond it, what is left says little of the floor


def extra_noise_db(store: Store, lab: Lab) -> dict[str, float]:
    """By radio, how far its floor was over its profile's. Radios that cannot tell are left out.

    Only the steps at a radio's highest gain count: strong signals bring noise of their own, which
    the emulator adds again.
    """
    parts = [load_profile(radio.model).impairments for radio in lab.radios.values()]
    converter = np.array([converter_noise(part) for part in parts])
    highest_db = np.full(len(parts), -np.inf)
    for chunk in store.chunks([_GAIN]):
        highest_db = np.fmax(highest_db, np.fmax.reduce(chunk[_GAIN]))

    total_dbm, steps = np.zeros((2, len(parts)))
    for chunk in store.chunks([_GAIN, _NOISE, _FULL_SCALE]):
        noise_mw, converter_mw = from_db(chunk[_NOISE]), converter * from_db(chunk[_FULL_SCALE])
        counted = (chunk[_GAIN] == highest_db) & (converter_mw < _MOST_CONVERTER_SHARE * noise_mw)
        total_dbm += to_db(np.where(counted, noise_mw - converter_mw, 1)).sum(axis=0)
        steps += counted.sum(axis=0)

    extra_db = {}
    for k, (name, radio) in enumerate(lab.radios.items()):
        if steps[k]:
            nominal_dbm = thermal_noise_dbm(parts[k], lab.band.sample_rate_hz) + radio.pad_db
            extra_db[name] = round(float(total_dbm[k] / steps[k] - nominal_dbm), 2)
    return extra_db
