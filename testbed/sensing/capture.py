"""One radio of a lab records IQ to a SigMF file."""

import contextlib
import datetime
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from radios.dsp.analyser import MIN_CAPTURE_SAMPLES
from radios.dsp.recording import open_recording, pair_of
from radios.dsp.sigmf_writer import check_name, write_recording
from radios.dsp.spectrum import power_of
from radios.dsp.waveforms import MAX_BUFFER_SAMPLES
from radios.errors import BadInput
from radios.fleet import Fleet
from radios.ranging import Level
from radios.units import to_db
from testbed.bench import open_bench
from testbed.lab import Lab
from testbed.lab.keys import join_key
from testbed.runs.folder import set_aside
from testbed.sensing.metadata import capture_for, header_for

_LEASE_S = 10.0


@dataclass(frozen=True)
class Captured:
    file: Path
    on_air: bool
    samples: int
    power_dbfs: float
    clipped: bool
    rx_gain_db: float
    full_scale_dbm: float
    calibration: str
    kept: list[Path]  # what was there before, under its new names


def capture_to_file(
    lab: Lab,
    radio: str,
    out: Path,
    samples: int | None = None,
    duration_s: float | None = None,
    radars: Sequence[str] = (),
    on_air: bool = False,
) -> Captured:
    """`radars` are incumbents that the emulator switches on. On the air nothing is sent."""
    _check_names(lab, radio, radars, on_air)
    count = _sample_count(lab, samples, duration_s)
    check_name(out)
    with _real(lab, radio) if on_air else _emulated(lab, radars) as fleet:
        index = [node.name for node in fleet.nodes].index(radio)
        node, band = fleet.nodes[index], fleet.band
        fleet.record(index, min(count, band.capture_samples))  # ranges the gain on a short one
        began = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        recording = fleet.record(index, count)
    fields = {**capture_for(recording, band), "core:datetime": began if on_air else None}
    header = {**header_for(node, lab.name, on_air), "testbed:pad_db": lab.radios[radio].pad_db}
    kept = [set_aside(file) for file in _worth_keeping(out)]
    return Captured(
        file=write_recording(out, [(recording.samples, fields)], band.sample_rate_hz, header),
        on_air=on_air,
        samples=count,
        power_dbfs=float(to_db(float(power_of(recording.samples).mean(dtype=float)))),
        clipped=Level.of(recording.samples).clipped,
        rx_gain_db=recording.rx_gain_db,
        full_scale_dbm=recording.full_scale_dbm,
        calibration=node.calibration,
        kept=kept,
    )


def _worth_keeping(out: Path) -> list[Path]:
    """The files that a recording at `out` would replace, unless the emulator made them."""
    files = [out] if out.suffix == ".sigmf" else list(pair_of(out))
    with contextlib.suppress(BadInput):
        if open_recording(files[0]).metadata["global"].get("testbed:on_air") is False:
            return []
    return [file for file in files if file.is_file()]


def _check_names(lab: Lab, radio: str, radars: Sequence[str], on_air: bool) -> None:
    if radio not in lab.radios:
        known = ", ".join(list(lab.radios)[:20])
        raise BadInput(f"{lab.file.name} has no radio named {radio!r}. Use one of {known}.")
    if on_air and not lab.radios[radio].uri:
        raise BadInput(f"{lab.file.name}: --on-air needs radios.{radio}.uri. Add it.")
    if on_air and radars:
        raise BadInput(
            "--radar is for the emulator: on the air, `capture` only listens. To record your own "
            "radar, use `testbed run` with record.captures_mb, which first checks the levels."
        )
    for name in radars:
        if name not in lab.incumbents:
            known = ", ".join(lab.incumbents) or "none"
            raise BadInput(f"{lab.file.name} has no incumbent named {name!r}. It has: {known}.")


def _sample_count(lab: Lab, samples: int | None, duration_s: float | None) -> int:
    rate_hz = lab.band.sample_rate_hz
    if samples is not None and duration_s is not None:
        raise BadInput("--samples and --duration say the same thing. Give one of them.")
    count = samples if duration_s is None else duration_s * rate_hz
    if count is None:
        return lab.band.capture_samples
    if not MIN_CAPTURE_SAMPLES <= count <= MAX_BUFFER_SAMPLES:
        raise BadInput(
            f"A radio records {MIN_CAPTURE_SAMPLES} to {MAX_BUFFER_SAMPLES} samples without a gap "
            f"({MAX_BUFFER_SAMPLES / rate_hz:.3g} s in this band), not {count:.0f}. "
            "Change --samples or --duration."
        )
    return round(count)


@contextlib.contextmanager
def _real(lab: Lab, radio: str) -> Iterator[Fleet]:
    """Opens this radio alone, so the lab's others may be off or in use."""
    from testbed.on_air import open_radios

    with contextlib.closing(open_radios(lab, [radio])) as fleet:
        yield fleet


@contextlib.contextmanager
def _emulated(lab: Lab, radars: Sequence[str]) -> Iterator[Fleet]:
    """The air at time 0, with the lab's interferers and other people's radars as they are then."""
    always_on = {
        join_key(("incumbents", name, key)): None for name in radars for key in ("on_s", "enabled")
    }
    lab = lab.with_changes({"air.fidelity": "iq", **always_on})
    with open_bench(lab, transmits=False) as bench:
        assert bench.emulation is not None
        bench.emulation.start(bench.clock.now_s())
        fleet = bench.fleet
        for name in radars:
            incumbent = lab.incumbents[name]
            if incumbent.radio is not None:
                index = list(lab.radios).index(incumbent.radio)
                power_dbm = min(incumbent.power_dbm, fleet.nodes[index].max_power_dbm)
                fleet.assign({index: incumbent.signal()})
                fleet.transmit(np.array([index]), np.array([power_dbm]), _LEASE_S)
        yield fleet
