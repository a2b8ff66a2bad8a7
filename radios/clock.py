"""Time as a dependency: emulated runs use a virtual clock, real ones the wall clock."""

import time
from typing import Protocol


class Clock(Protocol):
    def now_s(self) -> float:
        """Seconds since an arbitrary start. Never goes back."""

    def wait_until(self, time_s: float) -> None:
        """Returns at once if that time has passed."""


class WallClock:
    """Monotonic, so a step of the time of day changes no lease and no period."""

    def __init__(self) -> None:
        self._start_s = time.monotonic()

    def now_s(self) -> float:
        return time.monotonic() - self._start_s

    def wait_until(self, time_s: float) -> None:
        time.sleep(max(0.0, time_s - self.now_s()))


class VirtualClock:
    """Moves only when told to, so a run repeats exactly and as fast as the machine allows."""

    def __init__(self) -> None:
        self._now_s = 0.0

    def now_s(self) -> float:
        return self._now_s

    def wait_until(self, time_s: float) -> None:
        self._now_s = max(self._now_s, time_s)

    def advance(self, duration_s: float) -> None:
        self.wait_until(self._now_s + duration_s)
