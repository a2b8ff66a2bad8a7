"""What our SigMF files say about the radio that made them. See docs/sensing.md."""

import msgspec

from radios.dsp.results import Detection
from radios.dsp.sigmf_writer import Fields
from radios.fleet import Band, NodeInfo, Recording

SLOTS_KEY = "testbed:comb_slots"


def header_for(node: NodeInfo, lab_name: str, on_air: bool, slots: int = 0) -> Fields:
    source = node.model if on_air else f"emulated {node.model}"
    return {
        "core:hw": f"{source}, serial {node.serial}",
        "core:description": f"Radio {node.name} of the lab {lab_name}"
        + ("" if on_air else ", from the emulator"),
        "testbed:lab": lab_name,
        "testbed:on_air": on_air,
        "testbed:radio": node.name,
        "testbed:model": node.model,
        "testbed:serial": node.serial,
        "testbed:calibration": node.calibration,
        "testbed:versions": node.versions,
        SLOTS_KEY: slots,
    }


def capture_for(recording: Recording, band: Band) -> Fields:
    return {
        "core:frequency": band.center_hz,
        "testbed:rx_gain_db": float(recording.rx_gain_db),
        "testbed:full_scale_dbm": float(recording.full_scale_dbm),
    }


def verdict_fields(detection: Detection) -> Fields:
    return {
        "testbed:verdict": detection.verdict,
        "testbed:radars": msgspec.to_builtins(detection.radars),
    }
