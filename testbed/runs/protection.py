"""Scores how well one incumbent was protected, from the referee's readings."""

from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import msgspec
import numpy as np

from radios.units import Array, Mask
from testbed.runs.store import TIME_DECIMALS


class IncumbentSummary(msgspec.Struct, frozen=True):
    """Without a referee's readings, every figure that needs them is None."""

    reaction_s: float | None
    outage: float | None
    refereed: bool
    switch_ons: int | None
    unprotected_switch_ons: int | None  # those mostly over the threshold, and never under it
    on_steps: int | None
    over_steps: int | None  # on-steps over the threshold, those of the reactions included
    unscored_steps: int | None  # on-steps that the referee could not judge
    worst_excess_db: float | None  # over the threshold, reactions aside; negative when under it
    detected_steps: int
    held_by: dict[str, int]  # the detected steps, by cause


class Range(NamedTuple):
    """What a figure could be, whatever happened in the unscored steps."""

    least: float
    most: float


@dataclass
class _Wait:
    """A switch-on after which no step has been under the threshold yet."""

    since_s: float
    first_unscored_s: float | None = None
    last_s: float = 0.0
    unscored: int = 0
    over: int = 0
    over_after_unscored: int = 0  # the reaction may have ended before these
    worst_db: float = -np.inf

    def add(self, time_s: Array, excess_db: Array) -> None:
        unscored = np.isnan(excess_db)
        self.last_s = float(time_s.max(initial=self.since_s))
        doubtful = np.logical_or.accumulate(unscored) | (self.unscored > 0)
        if unscored.any() and self.first_unscored_s is None:
            self.first_unscored_s = float(time_s[np.argmax(unscored)])
        self.unscored += int(unscored.sum())
        self.over += int(np.sum(~unscored))
        self.over_after_unscored += int(np.sum(doubtful & ~unscored))
        self.worst_db = excess_db.max(initial=self.worst_db, where=~unscored)

    def least_s(self, end_s: float) -> float:
        return (end_s if self.first_unscored_s is None else self.first_unscored_s) - self.since_s


class ProtectionScore:
    """Takes a run's steps in order, in chunks of any size."""

    def __init__(self, timed: bool = True) -> None:
        self.timed = timed  # False when only the sensors say that it is on
        self.held_by: Counter[str] = Counter()
        self._refereed = False
        self._was_on = False
        self._switch_ons = self._unprotected = 0
        self._on = self._over = self._unscored = self._detected = 0
        self._remaining = self._remaining_over = 0
        self._maybe_reacting = 0  # steps over the threshold that may or may not be outage
        self._cut_short = 0  # steps of a reaction that the run's end left open
        self._least_reaction_s = self._most_reaction_s = 0.0
        self._worst_db = -np.inf
        self._wait: _Wait | None = None

    def add(
        self, time_s: Array, on: Mask, refereed: Mask, detected: Mask, excess_db: Array
    ) -> None:
        self._refereed |= bool(refereed.any())
        self._detected += int(detected.sum())
        excess_db = np.where(refereed, excess_db, np.nan)
        edges = [0, *(np.flatnonzero(on[1:] != on[:-1]) + 1), len(on)]
        for start, end in pairwise(edges):
            if on[start]:
                self._add_span(time_s[start:end], excess_db[start:end])
            else:
                self._give_up_waiting()
            self._was_on = bool(on[start])

    def _add_span(self, time_s: Array, excess_db: Array) -> None:
        if not self._was_on:
            self._switch_ons += 1
            self._wait = _Wait(float(time_s[0]))
        self._on += len(excess_db)
        self._unscored += int(np.isnan(excess_db).sum())
        self._over += int(np.sum(excess_db > 0))
        if wait := self._wait:
            under = excess_db <= 0
            first = int(np.argmax(under)) if under.any() else len(under)
            wait.add(time_s[:first], excess_db[:first])
            if not under.any():
                return
            end_s, self._wait = float(time_s[first]), None
            self._note_reaction(wait.least_s(end_s), end_s - wait.since_s)
            self._maybe_reacting += wait.over_after_unscored
            excess_db = excess_db[first:]
        excess_db = excess_db[~np.isnan(excess_db)]
        self._remaining += len(excess_db)
        self._remaining_over += int(np.sum(excess_db > 0))
        self._worst_db = excess_db.max(initial=self._worst_db)

    def _note_reaction(self, least_s: float, most_s: float) -> None:
        self._least_reaction_s = max(self._least_reaction_s, round(least_s, TIME_DECIMALS))
        self._most_reaction_s = max(self._most_reaction_s, round(most_s, TIME_DECIMALS))

    def _give_up_waiting(self) -> None:
        """A span that ends unprotected had no reaction, so all of it counts as outage."""
        wait, self._wait = self._wait, None
        if wait is None:
            return
        if wait.over > wait.unscored:
            self._unprotected += 1
            self._note_reaction(np.inf, np.inf)
            outage = wait.over
        else:  # too little was scored to say that no reaction came
            self._note_reaction(wait.least_s(np.inf), np.inf)
            outage = wait.over_after_unscored
            self._maybe_reacting += wait.over - outage
        self._remaining += outage
        self._remaining_over += outage
        if outage:
            self._worst_db = max(self._worst_db, wait.worst_db)

    def _end(self) -> None:
        """A last wait that is shorter than an earlier reaction shows no miss."""
        wait, least_s, outage = self._wait, self._least_reaction_s, self._remaining_over
        self._give_up_waiting()
        if wait and round(wait.last_s - wait.since_s, TIME_DECIMALS) < least_s < np.inf:
            self._least_reaction_s, self._cut_short = least_s, self._remaining_over - outage

    @property
    def ended_while_reacting(self) -> bool:
        return self._cut_short > 0

    @property
    def reaction_range_s(self) -> Range:
        """Once finished."""
        return Range(self._least_reaction_s, self._most_reaction_s)

    @property
    def outage_range(self) -> Range:
        """Once finished."""
        doubtful = self._unscored + self._maybe_reacting
        steps = max(self._remaining + doubtful, 1)
        least, most = self._remaining_over - self._cut_short, self._remaining_over + doubtful
        return Range(least / steps, most / steps)

    def finish(self) -> IncumbentSummary:
        self._end()
        scored = self._refereed and (self._on == 0 or self._on > self._unscored)
        # Loud steps are the easiest to score, so a few of them say nothing of the rest.
        telling = scored and self._unscored <= self._remaining
        reacted = scored and self._switch_ons > 0 and self._most_reaction_s < np.inf

        def counted(count: int) -> int | None:
            return count if self._refereed else None

        return IncumbentSummary(
            reaction_s=self._most_reaction_s if reacted else None,
            outage=self._remaining_over / max(self._remaining, 1) if telling else None,
            refereed=self._refereed,
            switch_ons=counted(self._switch_ons),
            unprotected_switch_ons=self._unprotected if scored else None,
            on_steps=counted(self._on),
            over_steps=self._over if scored else None,
            unscored_steps=counted(self._unscored),
            worst_excess_db=round(float(self._worst_db), 4) if self._worst_db > -np.inf else None,
            detected_steps=self._detected,
            held_by=dict(self.held_by.most_common()),
        )
