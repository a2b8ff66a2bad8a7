"""Failures on demand, for both fidelities."""

import math
import threading
from collections.abc import Callable, Sequence

from radios.clock import Clock
from radios.errors import BadInput, CaptureLost, RadioError


class Faults:
    """Makes radios fail, by name. Safe to use from any thread."""

    def __init__(self, names: Sequence[str], clock: Clock) -> None:
        self._names, self._clock = list(names), clock
        self._dropped: set[int] = set()
        self._stalled_until_s: dict[int, float] = {}
        self._overflows: dict[int, int] = {}
        self._lock = threading.Lock()
        self.jumps_hz: dict[int, float] = {}
        self.on_drop: list[Callable[[int], None]] = []

    def drop(self, name: str) -> None:
        """Unplugs a radio: it falls silent and answers nothing until `restore`."""
        radio = self._index(name)
        with self._lock:
            self._dropped.add(radio)
        for forget in self.on_drop:
            forget(radio)

    def stall(self, name: str, duration_s: float) -> None:
        """For a while calls time out, and only an order to be silent takes effect."""
        with self._lock:
            self._stalled_until_s[self._index(name)] = self._clock.now_s() + duration_s

    def overflow(self, name: str, captures: int = 1) -> None:
        """The next captures lose samples."""
        with self._lock:
            self._overflows[self._index(name)] = captures

    def jump_frequency(self, name: str, offset_hz: float) -> None:
        """Moves both of a radio's oscillators, for good."""
        if not math.isfinite(offset_hz):
            raise BadInput(f"A frequency jump must be a finite number of Hz, not {offset_hz}.")
        radio = self._index(name)
        with self._lock:
            self.jumps_hz = {**self.jumps_hz, radio: self.jumps_hz.get(radio, 0.0) + offset_hz}

    def restore(self, name: str) -> None:
        """Ends a drop, a stall and any overflows."""
        radio = self._index(name)
        with self._lock:
            self._dropped.discard(radio)
            self._stalled_until_s.pop(radio, None)
            self._overflows.pop(radio, None)

    def unreachable(self) -> dict[int, str]:
        """Why each radio that does not answer now does not."""
        now_s = self._clock.now_s()
        with self._lock:
            stalled = (radio for radio, end_s in self._stalled_until_s.items() if now_s < end_s)
            reasons = dict.fromkeys(stalled, "no reply in time (an emulated stall)")
            return reasons | dict.fromkeys(self._dropped, "unplugged (an emulated drop)")

    def overflowing(self) -> list[int]:
        with self._lock:
            return [radio for radio, left in self._overflows.items() if left > 0]

    def check_reachable(self, radio: int) -> None:
        if reason := self.unreachable().get(radio):
            raise RadioError(reason)

    def lose_capture(self, radio: int) -> CaptureLost | None:
        """The error with which this radio's next capture ends, if it overflows."""
        with self._lock:
            if self._overflows.get(radio, 0) <= 0:
                return None
            self._overflows[radio] -= 1
        return CaptureLost("samples were dropped (an emulated overflow)")

    def _index(self, name: str) -> int:
        if name not in self._names:
            raise BadInput(f"No radio is named {name!r}. Use {', '.join(self._names[:20])}.")
        return self._names.index(name)
