"""One run, on a thread of its own, told to the feed as it goes."""

import logging
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from controller.events import Event
from radios.errors import SilenceUnconfirmed, TestbedError
from testbed.experiment import Experiment
from testbed.runs.records import StepRecord
from testbed.runs.store import Store
from testbed.web.changes import in_words
from testbed.web.feed import Feed
from testbed.web.models import LastRun, Phase, Progress
from testbed.web.views import Seen

_log = logging.getLogger(__name__)


class LiveRun:
    def __init__(self, experiment: Experiment, until_stopped: bool, feed: Feed) -> None:
        self.experiment, self._feed = experiment, feed
        self.id = experiment.folder.name
        self.paused = False
        self.ending = False  # it has been told to stop, or has taken its last step
        self.time_s: float | None = None
        self.left_on: Mapping[str, str] = {}  # why radios may still be sending, now that it is over
        self._duration_s = None if until_stopped else experiment.lab.duration_s
        self._phase: Phase = "opening"
        self._steps = self._overruns = 0
        self._stepped_s: float | None = None
        self._clipped_steps = np.zeros(len(experiment.lab.radios), np.intp)
        self._waiting: dict[str, tuple[Any, int]] = {}
        self._waiting_lock = threading.Lock()
        self._told_to_stop = False

    def progress(self) -> Progress:
        stepped_s = self._stepped_s
        return Progress(
            id=self.id,
            phase="closing" if self.ending else self._phase,
            duration_s=self._duration_s,
            time_s=self.time_s,
            steps=self._steps,
            overruns=self._overruns,
            step_age_s=None if stepped_s is None else round(time.monotonic() - stepped_s, 3),
        )

    def change(self, changes: Mapping[str, Any]) -> None:
        self.experiment.change(changes)
        with self._waiting_lock:
            # The step that is under way may have begun before this change.
            self._waiting |= {key: (value, self._steps + 2) for key, value in changes.items()}

    def waiting(self) -> dict[str, Any]:
        """Changes that were accepted, and may not yet be in the experiment's lab."""
        with self._waiting_lock:
            self._waiting = {k: each for k, each in self._waiting.items() if each[1] > self._steps}
            return {key: value for key, (value, _) in self._waiting.items()}

    @property
    def holds_radios(self) -> bool:
        return self._phase != "opening" and not self.ending

    def stop(self, reason: str) -> None:
        self._told_to_stop = self.ending = True
        self._warn_of(self.experiment.stop(reason))

    def pause(self) -> None:
        self.paused = True
        if not self._warn_of(self.experiment.pause()):
            self._feed.log("info", "paused", "Paused: every transmitter is silent.", self.time_s)

    def resume(self) -> None:
        self.paused = False
        self._stepped_s = self._stepped_s and time.monotonic()
        self.experiment.resume()

    def _warn_of(self, unconfirmed: Mapping[str, str]) -> bool:
        if unconfirmed:
            text = str(SilenceUnconfirmed(unconfirmed))
            self._feed.log("alarm", "unconfirmed", text, self.time_s)
        return bool(unconfirmed)

    def go(self, on_silenced: Callable[[], object]) -> LastRun:
        """Returns when the radios are closed. `on_silenced` tells of somebody else's latch."""
        experiment, failure = self.experiment, None
        self._feed.begin(self.id)
        try:
            with experiment:
                self._phase = "surveying"
                self._feed.on_news(True)
                try:
                    for record in experiment.steps():
                        self._take(record)
                    if experiment.bench.fleet.halted and not (self._told_to_stop or self.paused):
                        on_silenced()
                finally:
                    self.ending = True
        except SilenceUnconfirmed as error:
            failure, self.left_on = str(error), error.reasons
        except TestbedError as error:
            failure = str(error)
        except Exception as error:
            _log.exception("The run failed.")
            failure = f"A fault in the testbed itself: {error!r}. The server's log has more."
        return self._outcome(failure)

    def _outcome(self, failure: str | None) -> LastRun:
        try:
            progress = Store(self.experiment.folder).progress()
        except TestbedError as error:
            return LastRun(id=None, state="failed", reason=failure or str(error))
        if failure is None and progress.state in ("finished", "stopped"):
            return LastRun(id=self.id, state=progress.state, reason=progress.reason)
        return LastRun(id=self.id, state="failed", reason=failure or progress.reason)

    def _take(self, record: StepRecord) -> None:
        fleet = self.experiment.bench.fleet
        if not self._steps:
            self._tell(self.experiment.start_up_events)
        if record.changes:
            self._feed.log("info", "changed", in_words(record.changes), record.time_s)
        self._tell(event for event in record.events if event.kind != "changed")
        self._clipped_steps = self._clipped_steps + record.radios.clipped
        self._feed.spectra.take(fleet, record.step)
        self._phase, self.time_s, self._stepped_s = "stepping", record.time_s, time.monotonic()
        self._steps += 1
        self._overruns += bool(record.overran)
        self._feed.add(Seen(record, fleet.nodes, dict(fleet.faults), self._clipped_steps))

    def _tell(self, events: Iterable[Event]) -> None:
        for event in events:
            self._feed.log(event.level, event.kind, event.text, event.time_s)
