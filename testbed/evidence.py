"""Keeps the sensors' captures round each detection of a run."""

import contextlib
from pathlib import Path

from controller.events import EventLog, Level
from radios.errors import RadioError
from radios.fleet import Fleet
from testbed.lab import Lab
from testbed.runs.records import StepRecord
from testbed.sensing.keeper import CaptureKeeper


class Evidence:
    def __init__(self, folder: Path, lab: Lab, fleet: Fleet, on_air: bool, log: EventLog) -> None:
        self._fleet, self._log = fleet, log
        self._slots = min(len(lab.links), fleet.max_slots)
        names = {sensor.radio for sensor in lab.sensors.values()}
        self._keeper = CaptureKeeper(
            folder / "captures",
            round(lab.record.captures_mb * 1e6),
            fleet.band,
            {radio: node for radio, node in enumerate(fleet.nodes) if node.name in names},
            lab.name,
            on_air,
            before=0 if on_air else 1,  # a capture before each would cost IQ on the wire every step
        )

    def add(self, step: StepRecord) -> None:
        for radio, detection in step.radios.detections.items():
            recording = None
            if self._keeper.wants(radio, detection):
                with contextlib.suppress(RadioError):
                    recording = self._fleet.record(radio)
            self._keeper.add(radio, step.time_s, detection, recording, self._slots)

    def close(self) -> None:
        tally = self._keeper.close()
        text = f"Kept {len(tally.kept)} recordings of detections, and dropped {tally.dropped}."
        level: Level = "warning" if tally.problem else "info"
        self._log.add(level, "captures", f"{text} {tally.problem or ''}".strip())
