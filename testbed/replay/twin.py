"""Turns a run into an experiment in the emulator, and compares the two when it is done."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import msgspec

from radios.clock import VirtualClock
from radios.errors import BadInput
from testbed.experiment import Experiment
from testbed.lab import Lab
from testbed.lab.keys import flatten, join_key
from testbed.lab.sections import MAX_NAME
from testbed.replay.agreement import Agreement, compare
from testbed.replay.channel import RecordedChannel
from testbed.replay.noise import extra_noise_db
from testbed.running import complete
from testbed.runs.folder import write_whole
from testbed.runs.records import StepRecord
from testbed.runs.run import Run
from testbed.runs.store import Store

AGREEMENT = "replay.json"
_SUFFIX = " replay"
_PROPAGATION = {
    f"air.{key}"
    for key in (
        *("gains", "loss_at_1m_db", "path_loss_exponent", "shadowing_db", "fading_db"),
        *("nakagami_m", "coherence_s", "nakagami_coherence_s", "correlation_distance_m"),
    )
}


class ReplayResult(msgspec.Struct, frozen=True):
    run: Run  # the replay's own record
    agreement: Agreement


class Replay:
    """A run's lab, with its recorded changes and any overrides, on the gains that it measured."""

    def __init__(
        self,
        original: Run,
        overrides: Mapping[str, Any] | None = None,
        out: Path | str | None = None,
    ) -> None:
        self._original, self._store = original, Store(original.folder)
        self._summary = original.summary()
        if not self._summary.steps:
            raise BadInput(f"{original.folder} has no steps, so it measured nothing to replay.")
        overrides = overrides or {}
        self.lab = self._as_it_ran().with_changes(overrides)
        _check_same_bench(original.lab, self.lab)
        clock = VirtualClock()
        channel = RecordedChannel(self._store, original.lab, clock)
        self.notices = self._notices(set(flatten(overrides)), channel.measured_share)
        self._experiment = Experiment(self.lab, out, gains=channel, clock=clock)

    def run(self, on_step: Callable[[StepRecord], None] = lambda step: None) -> ReplayResult:
        """Writes a run folder as any run does, with replay.json beside the summary."""
        run = complete(self._experiment, on_step)
        agreement = compare(self._store, Store(run.folder), self._summary, run.summary())
        fields = {"format": 1, "original": str(self._original.folder.absolute())}
        text = msgspec.json.encode(fields | msgspec.structs.asdict(agreement))
        write_whole(run.folder / AGREEMENT, msgspec.json.format(text) + b"\n")
        return ReplayResult(run, agreement)

    def _as_it_ran(self) -> Lab:
        lab = self._original.lab
        changes: dict[str, Any] = {
            "name": lab.name.removesuffix(_SUFFIX)[: MAX_NAME - len(_SUFFIX)] + _SUFFIX,
            "duration_s": self._summary.duration_s,
            "schedule": self._original.schedule(),
            "air.calibration_error_db": 0,  # the measured gains hold it already
            "air.taps": 1,  # and what multipath did to them
        }
        for name, radio in lab.radios.items():
            if radio.calibration:  # it describes the run's unit, and the emulator's is exact
                changes[join_key(("radios", name, "calibration"))] = None
        # Otherwise the emulator has the run's floors already, or would add an interferer twice.
        if (self._summary.on_air or lab.air.calibration_error_db) and not lab.interferers:
            for name, extra_db in extra_noise_db(self._store, lab).items():
                changes[join_key(("radios", name, "extra_noise_db"))] = extra_db
        if lab.generate:  # another seed must not draw another layout
            seed = lab.generate.seed
            changes["generate.seed"] = lab.seed if seed is None else seed
        if self._summary.on_air:
            for name, spans in self._foreign_spans().items():
                changes[join_key(("incumbents", name, "on_s"))] = spans
        return lab.with_changes(changes)

    def _foreign_spans(self) -> dict[str, list[list[float]]]:
        """Somebody else's radar is taken to have been on from its first pulses to its last."""
        header = self._store.header
        spans: dict[str, list[list[float]]] = {e.name: [] for e in header.incumbents if not e.radio}
        lasting: set[str] = set()
        for row in self._original.table("incumbents") if spans else ():
            name = row["incumbent"]
            if name in spans and row["cause"] in ("radar", "pulses"):
                if name not in lasting:
                    spans[name].append([row["time_s"], row["time_s"]])
                    lasting.add(name)
                spans[name][-1][1] = round(row["time_s"] + header.period_s, 6)
            elif not row["detected"]:
                lasting.discard(name)
        return spans

    def _notices(self, overridden: set[str], measured_share: float) -> list[str]:
        notices = []
        if measured_share < 1 and self.lab.links:
            notices.append(
                f"The run measured {int(100 * measured_share)}% of the paths from its links' "
                "transmitters. The rest come from the lab's [air]."
            )
        if idle := sorted(overridden & _PROPAGATION):
            notices.append(f"{', '.join(idle)}: this changes no path that the run measured.")
        scheduled = {key for entry in self.lab.schedule for key in entry.set}
        if undone := sorted(overridden & scheduled):
            notices.append(
                f"{', '.join(undone)}: a change made during the run sets this again. "
                "--set 'schedule=[]' leaves the run's changes out."
            )
        if self.lab.duration_s > self._summary.duration_s:
            notices.append(f"After {self._summary.duration_s:g} s the run's last gains hold.")
        if abs(self.lab.duration_s - self._summary.duration_s) > 2 * self.lab.control.period_s:
            notices.append(
                "The two runs differ in length, so their means cover different spans. The rms "
                "differences in replay.json cover only the steps that both have."
            )
        return notices


def _check_same_bench(original: Lab, changed: Lab) -> None:
    def bench(lab: Lab) -> dict[str, list[Any]]:
        return {
            "radios": list(lab.radios),
            "links": [(name, link.tx, link.rx) for name, link in lab.links.items()],
            "incumbents": [(name, each.radio) for name, each in lab.incumbents.items()],
        }

    before, after = bench(original), bench(changed)
    for table in before:
        if before[table] != after[table]:
            raise BadInput(
                f"A replay cannot add, remove or move the roles of {table}: the run measured only "
                "the paths that it used. Turn one off with `enabled = false`, or build a new lab "
                "on the table from `testbed sound`."
            )
