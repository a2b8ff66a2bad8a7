"""The recent past, in bounded memory: written by the run's thread, and read by any."""

import itertools
import threading
from collections import deque
from collections.abc import Callable
from datetime import UTC, datetime

from controller.events import Level
from testbed.web.models import Layout, LogEntry, Sample
from testbed.web.spectra import Spectra
from testbed.web.views import Seen, sample_of

_HISTORY_S = 30.0
_MOST_SAMPLES = 3000
_MOST_VALUES = 120_000
_MOST_EVENTS = 300


class Feed:
    def __init__(self, layout: Layout) -> None:
        values = 3 * len(layout.links) + 4 * len(layout.incumbents) + 3
        kept = min(int(_HISTORY_S / layout.period_s) + 1, _MOST_SAMPLES, _MOST_VALUES // values)
        self._samples: deque[Sample] = deque(maxlen=max(kept, 2))
        self._events: deque[LogEntry] = deque(maxlen=_MOST_EVENTS)
        self._ids = itertools.count()
        self._lock = threading.Lock()
        self._run: str | None = None
        self._seen: Seen | None = None
        self.spectra = Spectra()
        self.on_news: Callable[[bool], None] = lambda urgent: None

    def begin(self, run: str) -> None:
        with self._lock:
            self._run, self._seen = run, None
            self._samples.clear()
            self.spectra.latest = {}

    def add(self, seen: Seen) -> None:
        sample = sample_of(seen.record)
        with self._lock:
            self._samples.append(sample)
            self._seen = seen
        self.on_news(False)

    def log(self, level: Level, kind: str, text: str, time_s: float | None = None) -> None:
        utc = datetime.now(UTC).isoformat(timespec="milliseconds")
        with self._lock:
            self._events.append(
                LogEntry(
                    id=next(self._ids), utc=utc, time_s=time_s, level=level, kind=kind, text=text
                )
            )

    @property
    def seen(self) -> Seen | None:
        return self._seen

    def since(self, run: str | None, step: int) -> tuple[str | None, list[Sample], Seen | None]:
        """The current run, its samples after that step of that run, and its latest step."""
        with self._lock:
            step = step if run == self._run else -1
            new = itertools.takewhile(lambda sample: sample.step > step, reversed(self._samples))
            return self._run, list(new)[::-1], self._seen

    def events(self, after: int = -1) -> list[LogEntry]:
        with self._lock:
            return list(itertools.takewhile(lambda e: e.id > after, reversed(self._events)))[::-1]
