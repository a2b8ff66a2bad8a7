"""Small emulated benches for tests, built with no lab file."""

import bisect
import math

import msgspec
import numpy as np

from radios.clock import VirtualClock
from radios.emulator.air import Air
from radios.emulator.channel import TIME_TOLERANCE_S, Channel, Propagation
from radios.emulator.motion import Track
from radios.emulator.power_fleet import PowerFleet
from radios.emulator.radio import EmulatedRadio
from radios.emulator.unit import Unit
from radios.fleet import Band
from radios.local_fleet import LocalFleet
from radios.node import Node
from radios.profile import load_profile

BAND = Band(3.6e9, 4.096e6, 65536, 0.0)
PLUTO = load_profile("pluto")
NOISE_DBM = 10 * math.log10(1.380649e-23 * 290 * 4.096e6) + 30 + 8

_PERFECT = {
    "clock_error_ppm": 0.0,
    "dc_dbfs": -math.inf,
    "image_dbc": -math.inf,
    "carrier_leak_dbc": -math.inf,
    "phase_noise_deg": 0.0,
    "phase_walk_dbc_per_hz": -math.inf,
    "tx_third_order_dbc": -math.inf,
    "rx_third_order_dbc": -math.inf,
}


def pluto_without(*flaws):
    changes = {name: _PERFECT[name] for name in flaws}
    impairments = msgspec.structs.replace(PLUTO.impairments, **changes)
    return msgspec.structs.replace(PLUTO, impairments=impairments)


def pluto_with_only(*flaws):
    """A Pluto with its noise and its ADC, and of its other flaws only these."""
    return pluto_without(*(_PERFECT.keys() - set(flaws)))


def make_air(gain_db, profile=PLUTO, *, seed=0, clock=None, outsiders=(), unit=None, **model):
    """`gain_db` is a matrix [transmitter, receiver], or one gain between two radios."""
    gain_db = np.array(np.full((2, 2), gain_db) if np.isscalar(gain_db) else gain_db, np.float32)
    count = len(gain_db) - len(outsiders)
    profiles = profile if isinstance(profile, list) else [profile] * count
    units = [Unit(str(k), each, seed=seed, **unit or {}) for k, each in enumerate(profiles)]
    channel = Channel(Propagation(**model), [Track()] * len(gain_db), gain_db, seed=seed)
    return Air(units, channel, clock or VirtualClock(), outsiders, seed=seed)


def tuned_radios(air, rx_gain_db=40):
    radios = [EmulatedRadio(air, k) for k in range(len(air.units))]
    for radio in radios:
        radio.tune(BAND.center_hz, BAND.sample_rate_hz)
        radio.set_rx_gain(rx_gain_db)
    return radios


def make_fleet(air, fidelity, band=BAND):
    """At IQ level the oscillators are put right from the truth, as start-up would by measuring."""
    if fidelity == "power":
        return PowerFleet(air, band, ["pluto"] * len(air.units))
    nodes = [
        Node(unit.name, EmulatedRadio(air, k), "pluto", band, air.clock, pad_db=unit.pad_db)
        for k, unit in enumerate(air.units)
    ]
    for k, node in enumerate(nodes):
        node.shift_frequency(-air.frequency_error_hz(k))
    return LocalFleet(nodes, band, air.clock, air.prepare)


class GainSeries:
    """Each matrix holds from its time until the next; the first also before it."""

    def __init__(self, times_s, gain_db):
        self.times_s, self.gain_db = times_s, gain_db

    def at(self, time_s):
        return self.gain_db[max(bisect.bisect(self.times_s, time_s + TIME_TOLERANCE_S) - 1, 0)]
