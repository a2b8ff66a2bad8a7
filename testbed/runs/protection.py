"""Scores how well one incumbent was protected, from the referee's readings."""

from collections import Counter
from itertools import pairwise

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
    unprotected_switch_ons: int | None  # those after which no step was under the threshold
    on_steps: int | None
    over_steps: int | None  # on-steps over the threshold, those of the reactions included
    unscored_steps: int | None  # on-steps for which the referee gave no reading
    worst_excess_db: float | None  # over the threshold, reactions aside; negative when under it
    detected_steps: int
    held_by: dict[str, int]  # the detected steps, by cause


class ProtectionScore:
    """Takes a run's steps in order, in chunks of any size."""

    def __init__(self) -> None:
        self.held_by: Counter[str] = Counter()
        self._refereed = False
        self._was_on = False
        self._switch_ons = self._unprotected = 0
        self._on = self._over = self._unscored = self._detected = 0
        self._remaining = self._remaining_over = 0
        self._reaction_s = 0.0
        self._worst_db = -np.inf
        self._waiting_since_s: float | None = None  # a switch-on that is not yet protected
        self._waiting_over = 0
        self._waiting_worst_db = -np.inf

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
            self._waiting_since_s = float(time_s[0])
            self._waiting_over, self._waiting_worst_db = 0, -np.inf
        scored = ~np.isnan(excess_db)
        self._on += len(scored)
        self._unscored += int(np.sum(~scored))
        time_s, excess_db = time_s[scored], excess_db[scored]
        over = excess_db > 0
        self._over += int(over.sum())
        if self._waiting_since_s is not None:
            if over.all():
                self._waiting_over += len(over)
                self._waiting_worst_db = excess_db.max(initial=self._waiting_worst_db)
                return
            first = int(np.argmin(over))
            self._reaction_s = max(self._reaction_s, float(time_s[first]) - self._waiting_since_s)
            self._waiting_since_s = None
            over, excess_db = over[first:], excess_db[first:]
        self._remaining += len(over)
        self._remaining_over += int(over.sum())
        self._worst_db = excess_db.max(initial=self._worst_db)

    def _give_up_waiting(self) -> None:
        """A span that ends unprotected had no reaction, so all of it counts as outage."""
        if self._waiting_since_s is not None:
            self._waiting_since_s = None
            self._unprotected += 1
            self._remaining += self._waiting_over
            self._remaining_over += self._waiting_over
            self._worst_db = max(self._worst_db, self._waiting_worst_db)

    def finish(self) -> IncumbentSummary:
        self._give_up_waiting()
        scored = self._refereed and (self._on == 0 or self._on > self._unscored)
        reacted = scored and self._switch_ons > 0 and self._unprotected == 0

        def counted(count: int) -> int | None:
            return count if self._refereed else None

        return IncumbentSummary(
            reaction_s=round(self._reaction_s, TIME_DECIMALS) if reacted else None,
            outage=self._remaining_over / max(self._remaining, 1) if scored else None,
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
