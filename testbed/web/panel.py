"""What the operator can do with the served lab. Any thread may call any method."""

import contextlib
import gc
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from controller.events import Level
from radios.errors import BadInput, SilenceUnconfirmed, TestbedError
from testbed.bench import require_permit
from testbed.experiment import Experiment
from testbed.lab import Lab
from testbed.on_air import require_uris, silence_lab
from testbed.runs.folder import new_run_folder
from testbed.web.changes import AllowList, in_words
from testbed.web.feed import Feed
from testbed.web.layout import describe
from testbed.web.live_run import LiveRun
from testbed.web.models import LastRun, Settings, State, Status
from testbed.wiring import unconfirmed


class NotNow(TestbedError):
    """The request is sound, but not in this state."""


class Panel:
    """`on_recorded` gets each run's folder once it is closed, and must return at once."""

    def __init__(
        self,
        lab: Lab,
        runs: Path,
        *,
        on_air: bool = False,
        on_recorded: Callable[[Path], None] = lambda folder: None,
    ) -> None:
        if on_air:
            require_permit(lab)
            require_uris(lab)
        self._served = self._next = lab
        self._runs, self._on_air, self._on_recorded = runs, on_air, on_recorded
        self._allowed = AllowList(lab, on_air)
        self._served_values = self._allowed.values(lab)
        self.layout = describe(lab, on_air, self._allowed)
        self.feed = Feed(self.layout)
        self.run: LiveRun | None = None
        self._last_run: LastRun | None = None
        self._latched = self._closed = False
        self._stops = 0
        self._settings: tuple[object, Settings] | None = None
        # Stop all takes only `_state`, which is never held over anything slow.
        self._state, self._orders = threading.Lock(), threading.Lock()
        # One thread, so that a run opens the radios only when the one before has let them go.
        self._bench = ThreadPoolExecutor(1, "run")
        self._stopper = ThreadPoolExecutor(1, "silence")
        self._silencing = False
        self._left_on: Mapping[str, str] = {}

    def _going(self) -> LiveRun | None:
        run = self.run
        return run if run and not run.ending else None

    def _needs_run(self) -> LiveRun:
        if run := self._going():
            return run
        raise NotNow("No run is going on. Start one first.")

    def _log(self, level: Level, kind: str, text: str) -> None:
        run = self.run
        self.feed.log(level, kind, text, run.time_s if run else None)
        self.feed.on_news(True)

    def status(self) -> Status:
        with self._state:
            run, going = self.run, self._going()
            state: State = "idle" if going is None else "paused" if going.paused else "running"
            return Status(
                state="stopped" if self._latched else state,
                on_air=self._on_air,
                lab=self._served.name,
                run=run.progress() if run else None,
                last_run=self._last_run,
            )

    def settings(self) -> Settings:
        """The same object for as long as nothing changes."""
        run, upcoming = self._going(), self._next
        lab, waiting = (run.experiment.lab, run.waiting()) if run else (upcoming, {})
        source, kept = (lab, upcoming, waiting), self._settings
        if kept and kept[0] == source:
            found = kept[1]
        else:
            values = self._allowed.values(upcoming)
            changed = [key for key, value in values.items() if value != self._served_values[key]]
            found = Settings(values=self._allowed.values(lab, waiting), changed=changed)
        self._settings = source, found
        return found

    def new_folder(self) -> Path:
        try:
            return new_run_folder(None, self._served.name, self._runs)
        except BadInput as error:
            raise BadInput(str(error).replace("Give --out", "Give --runs")) from error

    def start(self, until_stopped: bool = False) -> None:
        stops = self._stops
        with self._orders:
            self._refuse_start(stops)
            folder = self.new_folder()
            experiment = Experiment(
                self._next, folder, on_air=self._on_air, real_time=True, endless=until_stopped
            )
            with self._state:
                self._refuse_start(stops)
                self.run = run = LiveRun(experiment, until_stopped, self.feed)
                self._last_run = None
                where = "ON AIR" if self._on_air else "in the emulator"
                self._log("info", "started", f"Run {run.id} starts {where}.")
                self._bench.submit(self._go, run)

    def _refuse_start(self, stops: int) -> None:
        if self._closed:
            raise NotNow("The server is stopping.")
        if self._latched or stops != self._stops:
            raise NotNow("Stop all is latched. Re-arm first.")
        if self._going():
            raise NotNow("A run is going on. End it first.")

    def _go(self, run: LiveRun) -> None:
        gc.collect()  # earlier runs hold their samples in cycles, and would pile up for minutes
        outcome = run.go(self._latch)
        if outcome.id:
            self._left_on = run.left_on
            self._on_recorded(run.experiment.folder)
        level: Level = "alarm" if outcome.state == "failed" else "info"
        text = f"Run {run.id} {outcome.state}. {outcome.reason}".strip()
        self.feed.log(level, outcome.state, text, run.time_s)
        with self._state:
            if self.run is run:
                self.run, self._last_run = None, outcome
        self.feed.on_news(True)

    def _latch(self) -> LiveRun | None:
        with self._state:
            self._latched, self._stops = True, self._stops + 1
            return self.run

    def stop_all(self) -> None:
        """Silences every node before it returns, and refuses to start until `rearm`."""
        fresh = not self._latched
        run = self._latch()
        ours = run is not None and run.holds_radios
        if run:
            run.stop("Stop all was pressed.")
        if fresh:
            self._log("warning", "stop_all", "Stop all: nothing starts until it is re-armed.")
        with self._state:
            if self._on_air and not (ours or self._closed or self._silencing):
                self._silencing = True
                # It waits for no run, and the next run waits for it.
                self._bench.submit(self._stopper.submit(self._silence_others).result)

    def _silence_others(self) -> None:
        """Radios that no run of ours holds may be sending for somebody else."""
        try:
            self._left_on = unconfirmed(silence_lab(self._served))
        finally:
            self._silencing = False
        if self._left_on:
            self._log("alarm", "unconfirmed", str(SilenceUnconfirmed(self._left_on)))
        else:
            self._log("info", "silenced", "Every radio of the lab confirms that it is silent.")

    def rearm(self) -> None:
        with self._state:
            was_latched, self._latched = self._latched, False
        if was_latched:
            self._log("info", "rearmed", "Re-armed. Nothing transmits until a run is started.")

    def end(self) -> None:
        self._needs_run().stop("Ended by the operator.")
        self.feed.on_news(True)

    def pause(self) -> None:
        with self._orders:
            if not (run := self._needs_run()).paused:
                run.pause()
                self.feed.on_news(True)

    def resume(self) -> None:
        with self._orders:
            if (run := self._needs_run()).paused:
                run.resume()
                self.feed.on_news(True)

    def sound_now(self) -> None:
        run = self._needs_run()
        if run.paused or run.time_s is None:
            raise NotNow("Sounding needs a run that is taking steps.")
        run.experiment.sound_now()
        self._log("info", "sounding", "Sounding: every link is probed, under the guard.")

    def change(self, asked: Mapping[str, Any]) -> None:
        """For the run that is going on, from its next step, and for later runs."""
        changes = self._allowed.checked(asked)
        with self._orders:
            if run := self._going():
                run.change(changes)
                # The run's schedule may have made room for a change that a new run has not.
                with contextlib.suppress(BadInput):
                    self._next = self._next.live_change(changes)
            else:
                self._next = self._next.live_change(changes)
                self._log("info", "changed", in_words(changes))
        self.feed.on_news(True)

    def reset(self) -> None:
        with self._orders:
            if self._going():
                raise NotNow("Settings go back to the lab file only between runs. End this one.")
            self._next = self._served
        self._log("info", "reset", "Every setting is as in the lab file again.")

    def close(self) -> Mapping[str, str]:
        """Silences the radios at once, then waits until the run's record is closed.

        Returns, by radio, why some may still be transmitting.
        """
        with self._state:
            self._closed, run = True, self.run
        if run:
            run.stop("The server was stopped.")
        self._bench.shutdown()
        self._stopper.shutdown()
        return self._left_on
