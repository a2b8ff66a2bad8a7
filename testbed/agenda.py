"""The changes that wait for their step: scheduled ones, and those asked for during the run."""

import threading
from collections import deque
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from testbed.lab.keys import split_key
from testbed.lab.sections import TIME_TOLERANCE_S, ScheduledChange

Changes: TypeAlias = Mapping[str, Any]


def _steers_a_decision(key: str) -> bool:
    path = split_key(key)
    return path[0] in ("control", "links") or path[-1] in ("threshold_dbm", "outage")


class Agenda:
    """A step's powers are decided in the step before, so keys that steer them are taken early."""

    def __init__(self, schedule: Iterable[ScheduledChange]) -> None:
        self._lock = threading.Lock()
        self._steering: deque[tuple[float, Changes]] = deque()
        self._others: deque[tuple[float, Changes]] = deque()
        self._asked: dict[bool, list[Changes]] = {True: [], False: []}
        for entry in schedule:
            steering, others = _split(entry.set)
            self._steering.append((entry.at_s, steering))
            self._others.append((entry.at_s, others))

    def ask(self, changes: Changes) -> None:
        with self._lock:
            for steers, part in zip((True, False), _split(changes), strict=True):
                self._asked[steers].append(part)

    def waiting(self) -> Changes:
        with self._lock:
            parts = [*self._asked[True], *self._asked[False]]
        return {key: value for part in parts for key, value in part.items()}

    def due(self, time_s: float) -> list[Changes]:
        """What must be in place for the capture at this time."""
        return _until(self._steering, time_s) + _until(self._others, time_s) + self._take(False)

    def to_decide_on(self, time_s: float) -> list[Changes]:
        """What the powers for the capture at this time must obey."""
        return _until(self._steering, time_s) + self._take(True)

    def _take(self, steers: bool) -> list[Changes]:
        with self._lock:
            parts, self._asked[steers] = self._asked[steers], []
        return [part for part in parts if part]


def _split(changes: Changes) -> tuple[Changes, Changes]:
    steering = {key: value for key, value in changes.items() if _steers_a_decision(key)}
    return steering, {key: value for key, value in changes.items() if key not in steering}


def _until(queue: deque[tuple[float, Changes]], time_s: float) -> list[Changes]:
    parts = []
    while queue and queue[0][0] <= time_s + TIME_TOLERANCE_S:
        parts.append(queue.popleft()[1])
    return [part for part in parts if part]
