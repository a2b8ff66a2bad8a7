"""Time as a dependency: emulated runs use a virtual clock, real ones the wall clock."""

import threading
import time
from collections.abc import Callable
from typing import Protocol

_WATCH_PERIOD_S = 0.01


class Clock(Protocol):
    def now_s(self) -> float:
        """Seconds since an arbitrary start. Never goes back."""

    def wait_until(self, time_s: float) -> None:
        """Returns at once if that time has passed."""

    def watch(self, check: Callable[[], None]) -> Callable[[], None]:
        """Calls `check` as time passes, until the returned function is called."""


class WallClock:
    """Monotonic, so a step of the time of day changes no lease and no period."""

    def __init__(self) -> None:
        self._start_s = time.monotonic()

    def now_s(self) -> float:
        return time.monotonic() - self._start_s

    def wait_until(self, time_s: float) -> None:
        time.sleep(max(0.0, time_s - self.now_s()))

    def watch(self, check: Callable[[], None]) -> Callable[[], None]:
        done = threading.Event()

        def keep_checking() -> None:
            while not done.wait(_WATCH_PERIOD_S):
                check()

        threading.Thread(target=keep_checking, name="clock-watch", daemon=True).start()
        return done.set


class VirtualClock:
    """Moves only when told to, so a run repeats exactly and as fast as the machine allows."""

    def __init__(self) -> None:
        self._now_s = 0.0
        self._checks: dict[object, Callable[[], None]] = {}

    def now_s(self) -> float:
        return self._now_s

    def wait_until(self, time_s: float) -> None:
        self._now_s = max(self._now_s, time_s)
        for check in list(self._checks.values()):
            check()

    def watch(self, check: Callable[[], None]) -> Callable[[], None]:
        key = object()
        self._checks[key] = check

        def forget() -> None:
            self._checks.pop(key, None)

        return forget

    def advance(self, duration_s: float) -> None:
        self.wait_until(self._now_s + duration_s)
