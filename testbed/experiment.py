"""A lab run from start to end: the bench, the loop, the schedule and the recorder."""

import contextlib
import math
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import TracebackType
from typing import Any, Self

from controller.events import Event, EventLog
from controller.patience import Halted
from controller.pipeline import chosen_stages
from controller.runners import InlineRunner, ProcessRunner, Runner
from radios.clock import Clock, WallClock
from radios.emulator.channel import GainSource
from radios.errors import BadInput, SilenceUnconfirmed, TestbedError
from testbed.agenda import Agenda
from testbed.bench import Bench, open_bench
from testbed.evidence import Evidence
from testbed.lab import Lab
from testbed.lab.keys import flatten
from testbed.lab.sections import TIME_TOLERANCE_S
from testbed.roles import Roles
from testbed.runs.format import Ending
from testbed.runs.recorder import Recorder, new_run_folder
from testbed.runs.records import StepRecord
from testbed.stepper import Stepper


class Experiment:
    """Enter it to open the radios, and iterate over `steps()`. Leaving it silences them.

    `change`, `pause`, `resume`, `stop` and `sound_now` may be called from any thread.
    """

    def __init__(
        self,
        lab: Lab,
        out: Path | str | None = None,
        *,
        on_air: bool = False,
        real_time: bool = False,
        endless: bool = False,
        gains: GainSource | None = None,
        clock: Clock | None = None,
    ) -> None:
        if not isinstance(lab, Lab):
            raise BadInput(f"An Experiment takes a Lab. Give it testbed.load_lab({lab!r}).")
        self.lab, self.on_air = lab, on_air
        self._endless, self._gains = endless, gains
        self._clock = clock or (WallClock() if on_air or real_time else None)
        self._foreseen = list(self._scheduled_labs(lab))
        if not all(each.control.all_built_in for each in self._foreseen):
            homes = dict.fromkeys(map(str, (lab.file.parent, Path.cwd())))  # of a user's stage
            sys.path.extend([home for home in homes if home not in sys.path])
        try:
            for each in self._foreseen:
                chosen_stages(each.control)
        except BadInput as error:
            raise BadInput(f"{lab.file.name}: {error}") from error.__cause__
        self.folder = new_run_folder(None if out is None else Path(out), lab.name)
        self.start_up_events: tuple[Event, ...] = ()
        self._log = EventLog()
        self._turn = threading.Condition()
        self._agenda = Agenda(lab.schedule)
        self._silent = True  # the links are yet to start, or to start again after a pause
        self._bench: Bench | None = None
        self._stepper: Stepper | None = None
        self._paused = self._resuming = self._finished = False
        self._stop_reason: str | None = None
        self._time_s = 0.0

    @staticmethod
    def _scheduled_labs(lab: Lab) -> Iterator[Lab]:
        """The lab, and the lab after each scheduled change of its control or of a power."""
        yield lab
        for entry in lab.schedule:
            lab = lab.live_change(entry.set)
            if any(key.startswith("control.") or key.endswith("power_dbm") for key in entry.set):
                yield lab

    @property
    def bench(self) -> Bench:
        """The nodes. Use them only from the thread that takes the steps."""
        if self._bench is None:
            raise BadInput("The experiment is not open. Use it as `with Experiment(lab) as ...`.")
        return self._bench

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            self._runner: Runner = InlineRunner(self.lab.seed)
            if isinstance(self._clock, WallClock):
                self._runner = ProcessRunner(self.lab.seed, self.lab.control)
            stack.callback(self._runner.close)
            bench = stack.enter_context(
                open_bench(self.lab, on_air=self.on_air, clock=self._clock, gains=self._gains)
            )
            for lab in self._foreseen:
                roles = Roles(lab, bench.fleet.nodes)
                roles.check_powers()
                roles.check(bench.positions_m(lab))
            self._recorder = Recorder(self.folder, self.lab, bench.fleet.nodes, self.on_air)
            if bench.scale_conflict:
                self._log.add("warning", "mixed_scales", bench.scale_conflict)
            self._evidence = None
            if self.lab.record.captures_mb:
                self._evidence = Evidence(
                    self.folder, self.lab, bench.fleet, self.on_air, self._log
                )
                stack.callback(self._evidence.close)
                stack.callback(bench.fleet.close)  # silence comes before waiting for the disk
            with self._turn:
                self._bench = bench
                if self._paused or self._stop_reason:
                    bench.fleet.halt()
            self._open = stack.pop_all()
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        with self._turn:
            self._bench = None
        state, reason = self._ending(error)
        try:
            self._open.close()
        except SilenceUnconfirmed as doubt:
            self._log.add("alarm", "unconfirmed", str(doubt))
            state, reason = "failed", f"{reason or 'The run took all its steps.'} {doubt}"
            raise
        finally:
            self._recorder.add_events(self._log.take(self._time_s))
            self._recorder.close(state, reason)

    def _ending(self, error: BaseException | None) -> tuple[Ending, str]:
        if isinstance(error, Exception):
            return "failed", str(error) if isinstance(error, TestbedError) else repr(error)
        if self._finished:
            return "finished", ""
        return "stopped", self._stop_reason or "Interrupted."

    def steps(self) -> Iterator[StepRecord]:
        """Surveys, then yields each step once it is recorded. It blocks while paused."""
        changes: dict[str, Any] = {}
        stepper = self._survey(changes)
        if stepper is None:
            return
        clock, period_s = self.bench.clock, self.lab.control.period_s
        slots = math.inf if self._endless else self.lab.duration_s / period_s - TIME_TOLERANCE_S
        slot, origin_s, recording_s = 0, 0.0, 0.0
        while slot < slots:
            if not self._silent:
                clock.wait_until(origin_s + slot * period_s)
                # Periods that a long step or a freeze used up are skipped, so that times stay true.
                if (now := math.floor((clock.now_s() - origin_s) / period_s)) > slot:
                    slot = now
                    continue
            self._time_s = time_s = round(slot * period_s, 9)
            if not self._may_go_on():
                return
            changes |= self._take_up(self._agenda.due(time_s))
            if self._silent:
                changes |= self._take_up(self._agenda.to_decide_on(time_s))
                self._silent, origin_s = False, clock.now_s() - time_s
                if self.bench.emulation:
                    self.bench.emulation.start(origin_s)
                stepper.start(time_s)
            ahead = self._take_up(self._agenda.to_decide_on(time_s + period_s))
            record = stepper.step(time_s, changes, recording_s)
            if record is None:
                changes |= ahead
                continue
            began_s = time.perf_counter()
            self._recorder.add(record)
            if self._evidence:
                self._evidence.add(record)
            changes, recording_s = ahead, time.perf_counter() - began_s
            yield record
            slot += 1
        self._finished = True

    def _survey(self, changes: dict[str, Any]) -> Stepper | None:
        """Obeys the changes that are due at time 0 already, and adds them to `changes`."""
        began_s = self.bench.clock.now_s()
        if isinstance(self._runner, ProcessRunner):
            self._runner.wait_until_ready()
        while self._stepper is None:
            if not self._may_go_on():
                return None
            changes |= self._take_up(self._agenda.due(0) + self._agenda.to_decide_on(0))
            with contextlib.suppress(Halted):
                self._stepper = Stepper(self.bench, self.lab, self._runner, self._log)
        if changes:
            self._stepper.configure(self.lab)
        for lab in self._foreseen:
            self._stepper.check(lab)
        for name, snapshots_db in self._stepper.loop.survey.snapshots_db.items():
            self._recorder.add_survey(name, snapshots_db)
        self.start_up_events = self._log.take(round(began_s - self.bench.clock.now_s(), 6))
        self._recorder.add_events(self.start_up_events)
        return self._stepper

    def _may_go_on(self) -> bool:
        """Waits out a pause. False once the run is stopped, here or by `testbed silence`."""
        fleet = self.bench.fleet
        with self._turn:
            if self._paused and not self._stop_reason:
                self._log.add("info", "paused", "Paused: the transmitters are told to be silent.")
                self._recorder.add_events(self._log.take(self._time_s))
                self._turn.wait_for(lambda: self._resuming or self._stop_reason)
                if not self._stop_reason:
                    self._paused, self._silent = False, True
                    fleet.rearm()
                    self._log.add("info", "resumed", "Resumed, from the lowest powers.")
            if fleet.halted and not self._stop_reason:
                self._stop_reason = "The radios were silenced from outside."
            if self._stop_reason:
                self._log.add("warning", "stopped", self._stop_reason)
            return not self._stop_reason

    def _take_up(self, batches: list[Mapping[str, Any]]) -> dict[str, Any]:
        made: dict[str, Any] = {}
        for changes in batches:
            try:
                self.lab = self._checked(self.lab, changes)
            except BadInput as error:
                self._log.add("warning", "change_refused", f"A change was refused: {error}")
                continue
            if self._stepper:
                self._stepper.configure(self.lab)
            text = ", ".join(f"{key} = {value!r}" for key, value in changes.items())
            self._log.add("info", "changed", f"Changed: {text}.")
            made |= changes
        return made

    def _checked(self, lab: Lab, changes: Mapping[str, Any]) -> Lab:
        lab, bench = lab.live_change(changes), self._bench
        if bench is None:  # the radios are still opening, and it is checked again when it is due
            return lab
        if any(key.startswith("control.") for key in changes):
            Roles(lab, bench.fleet.nodes).check(bench.positions_m(lab))
        if any(key.endswith("power_dbm") for key in changes):
            Roles(lab, bench.fleet.nodes).check_powers()
        if self._stepper:
            self._stepper.check(lab)
        return lab

    def change(self, changes: Mapping[str, Any]) -> None:
        """Sets dotted lab keys from the next step on. Raises `BadInput` if they cannot be."""
        changes = flatten(changes)
        self._checked(self.lab, {**self._agenda.waiting(), **changes})
        self._agenda.ask(changes)

    def pause(self) -> Mapping[str, str]:
        """Silences the radios, as `stop` does. The run's time stands still."""
        with self._turn:
            self._paused, self._resuming = True, False
            return self._halt()

    def resume(self) -> None:
        with self._turn:
            self._resuming = True
            self._turn.notify_all()

    def stop(self, reason: str = "Stopped by the operator.") -> Mapping[str, str]:
        """Silences the radios and ends the run. Returns, by radio, why some did not confirm."""
        with self._turn:
            self._stop_reason = self._stop_reason or reason
            self._turn.notify_all()
            return self._halt()

    def _halt(self) -> Mapping[str, str]:
        unconfirmed = self._bench.fleet.halt() if self._bench else {}
        if unconfirmed:
            self._log.add("alarm", "unconfirmed", str(SilenceUnconfirmed(unconfirmed)))
        return unconfirmed

    def sound_now(self) -> None:
        """At the next step, finds the frequencies again and probes every link, under the guard."""
        if self._stepper:
            self._stepper.loop.sound_now()
