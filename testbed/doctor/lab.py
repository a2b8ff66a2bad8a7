"""Checks of a lab's fitness for the air that open no connection."""

from collections.abc import Iterator

from radios.agent.addresses import is_agent
from radios.dsp.waveforms import WAVEFORM_LEVEL_DBFS
from radios.errors import BadInput
from radios.profile import load_profile
from testbed.calibration import find_calibrations
from testbed.doctor.findings import Finding
from testbed.lab import Lab
from testbed.on_air import uri_problems
from testbed.wiring import Wiring


def local_drivers(lab: Lab) -> set[str]:
    radios = (radio for radio in lab.radios.values() if not is_agent(radio.uri or ""))
    return {load_profile(radio.model).driver for radio in radios}


def check_lab(lab: Lab, on_air: bool) -> Iterator[Finding]:
    yield Finding("lab", "ok", f"{lab.file.name}: {len(lab.radios)} radios, {len(lab.links)} links")
    permit = (lab.band.permit or "").strip()
    no_permit = 'there is none, so --on-air will not transmit. Write "cabled", or your licence.'
    yield Finding.of("band.permit", None if permit else no_permit, permit, needed=False)

    uris = [radio.uri for radio in lab.radios.values() if radio.uri]
    if uris:
        for name, problem in uri_problems(lab).items():
            yield Finding.of(f"radios.{name}.uri", problem, "", on_air)
    else:
        problem = "none has a uri, so the lab runs only in the emulator. Add radios.NAME.uri."
        yield Finding.of("radios", problem, "", on_air)
    try:
        if Wiring.of(lab).access(uris).keys is not None:
            yield Finding("agents.keys", "ok", str(lab.agents.keys))
    except BadInput as error:
        yield Finding.of("agents.keys", str(error), "", on_air)
    for name in lab.radios:
        try:
            find_calibrations(lab, name)
        except BadInput as error:
            yield Finding(f"radios.{name}.calibration", "failed", str(error))
    yield from _check_levels(lab)


def _check_levels(lab: Lab) -> Iterator[Finding]:
    """By the profiles' nominal figures."""
    ceiling_dbm = lab.band.max_power_dbm
    senders = {link.tx for link in lab.links.values()}
    senders |= {incumbent.radio for incumbent in lab.incumbents.values() if incumbent.radio}
    for name, radio in lab.radios.items():
        profile = load_profile(radio.model)
        at_zero_dbm = profile.tx_full_scale_dbm + WAVEFORM_LEVEL_DBFS - radio.pad_db
        excess_db = at_zero_dbm + profile.tx_gain.min_db - ceiling_dbm
        if name in senders and excess_db > 0:
            yield Finding(
                f"radios.{name}.pad_db",
                "warning",
                f"its least power is {excess_db:g} dB over band.max_power_dbm, so it will never "
                "transmit. Fit a larger pad.",
            )
        # The waveforms peak at up to full scale, which is over their stated power.
        excess_db = ceiling_dbm - WAVEFORM_LEVEL_DBFS - radio.pad_db - profile.max_input_dbm
        if radio.uri and excess_db > 0:
            yield Finding(
                f"radios.{name}.pad_db",
                "warning",
                f"on a bare cable, peaks at band.max_power_dbm would be {excess_db:g} dB over its "
                "damage limit. If it is cabled, fit a larger pad or lower the ceiling.",
            )
