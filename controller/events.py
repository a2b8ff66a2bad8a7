"""What happened in a run, in plain words."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Literal, TypeAlias

Level: TypeAlias = Literal["info", "warning", "alarm"]


@dataclass(frozen=True)
class Event:
    time_s: float  # negative during start-up
    level: Level
    kind: str  # a short fixed word for programs, such as "detected" or "node_lost"
    text: str  # a plain sentence for people


class EventLog:
    """Collects events until the step's record takes them."""

    def __init__(self) -> None:
        self._waiting: list[tuple[Level, str, str]] = []
        self._standing: dict[Hashable, str] = {}

    def add(self, level: Level, kind: str, text: str) -> None:
        self._waiting.append((level, kind, text))

    def begin(self, about: Hashable, level: Level, kind: str, text: str) -> None:
        """Logs a lasting condition once, and again only if its text changes."""
        if self._standing.get(about) != text:
            self._standing[about] = text
            self.add(level, kind, text)

    def end(self, about: Hashable, kind: str = "", text: str = "") -> None:
        """Closes a condition, if it stands, with an event if given a text."""
        if self._standing.pop(about, None) is not None and text:
            self.add("info", kind, text)

    def take(self, time_s: float) -> tuple[Event, ...]:
        waiting, self._waiting = self._waiting, []
        return tuple(Event(time_s, *event) for event in waiting)
