"""The best number of users in each sector (problems 17 and 18).

More users never lower the outage, and up to each sector's limit they always raise the
objective. Every search here leans on those two facts.
"""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import permutations
from typing import TypeAlias

import numpy as np

from controller.algorithms.mipz.law import seems_safe
from controller.algorithms.mipz.sector import Room
from controller.algorithms.mipz.tail import FEWEST_POINTS, Lattice, Spectrum, combined
from radios.errors import BadInput

Counts: TypeAlias = tuple[int, ...]

MOST_USERS = 1_000_000
_MOST_SECTORS_PROVED = 6
_EFFORT = 150_000  # in tests of the tail; work is counted, not timed, so answers repeat
_VARIANCE_PRICES = (0, 0.3, 1, 3, 10, 30, 100)
_EXCHANGES = (1, 2, 3, 5, 8)
_MOST_STEPS = 4000  # per sector, in the greedy order; beyond that users join in batches


def largest(passes: Callable[[int], bool], guess: int, most: int, least: int = 0) -> int:
    """The largest number that passes, given that `least` does. Quick if the guess is near."""
    good, bad, step = least, most + 1, 1
    trial = min(max(guess, least + 1), most)
    while good < trial < bad:
        good, bad, trial = (
            (trial, bad, trial + step) if passes(trial) else (good, trial, trial - step)
        )
        step *= 2
    while bad - good > 1:
        trial = (good + bad) // 2
        good, bad = (trial, bad) if passes(trial) else (good, trial)
    return good


class Search:
    def __init__(self, rooms: Sequence[Room], outage: float) -> None:
        self.rooms = rooms
        self.limit = outage
        self.nobody: Counts = (0,) * len(rooms)
        self._useful = [_most_useful(room) for room in rooms]
        self._guesses = [self._guess(*pair) for pair in zip(rooms, self._useful, strict=True)]
        if sum(self._guesses) > MOST_USERS:
            raise BadInput(
                f"the sectors could take more than {MOST_USERS} users, which is too many to "
                "solve for. Lower requests, or raise cell_radius_m."
            )
        self._lattice = Lattice.to_suit(
            (room.law(guess), guess) for room, guess in zip(rooms, self._guesses, strict=True)
        )
        self._spectra: dict[tuple[int, int], Spectrum] = {}
        self._stored = 0
        self._work = 0.0

    def best(self) -> tuple[Counts, bool]:
        """The counts, and whether they are proved to be the best."""
        self._most = [
            self._filled(self.nobody, index, guess, self._useful[index])[index]
            for index, guess in enumerate(self._guesses)
        ]
        self._open = [index for index, most in enumerate(self._most) if most]
        if len(self._open) <= 1 or self.passes(tuple(self._most)):
            return tuple(self._most), True
        self._values = [
            [room.value(count) for count in range(most + 1)]
            for room, most in zip(self.rooms, self._most, strict=True)
        ]
        counts = self._greedy()
        if len(self._open) > _MOST_SECTORS_PROVED:
            return counts, False
        return self._branched(self._exchanged(counts))

    def outage(self, counts: Counts) -> float:
        parts = [self._spectrum(index, count) for index, count in enumerate(counts) if count]
        if not parts:
            return 0.0
        total = reduce(combined, sorted(parts, key=len))
        self._work += 1 + len(total) / FEWEST_POINTS
        return self._lattice.outage(total)

    def passes(self, counts: Counts) -> bool:
        return self.outage(counts) <= self.limit

    def _spectrum(self, index: int, count: int) -> Spectrum:
        if (index, count) not in self._spectra:
            if self._stored > 2**23:  # 128 MB
                self._spectra.clear()
                self._stored = 0
            spectrum = self._lattice.spectrum(self.rooms[index].law(count), count)
            self._spectra[index, count] = spectrum
            self._stored += len(spectrum)
            self._work += 10 + 5 * self._lattice.points / FEWEST_POINTS
        return self._spectra[index, count]

    def _guess(self, room: Room, most: int) -> int:
        return largest(lambda count: seems_safe(*_moments(room, count), self.limit), 32, most)

    def _value(self, counts: Sequence[int]) -> float:
        return sum(values[count] for values, count in zip(self._values, counts, strict=True))

    def _filled(self, counts: Counts, index: int, guess: int, most: int) -> Counts:
        """`counts`, which pass, with as many as will fit in one sector."""
        count = largest(lambda n: self.passes(_with(counts, index, n)), guess, most, counts[index])
        return _with(counts, index, count)

    def _topped_up(self, counts: Counts) -> Counts:
        while True:
            fuller = (self._filled(counts, index, 0, self._most[index]) for index in self._open)
            best = max(fuller, key=self._value)
            if best == counts:
                return counts
            counts = best

    def _greedy(self) -> Counts:
        """Adds users in order of interference per unit of objective, while the tail allows."""
        tables = []
        for index in self._open:
            most = self._most[index]
            counts = np.linspace(0, most, min(most, _MOST_STEPS) + 1).astype(int).tolist()
            rows = [(n, self._values[index][n], *_moments(self.rooms[index], n)) for n in counts]
            steps = np.diff(rows, axis=0)
            tables.append(np.column_stack([np.full(len(steps), index), steps]))
        sector, added, worth, mean, variance = np.concatenate(tables).T

        def plan(price: float) -> tuple[float, int, list[int]]:
            cost = (mean + price * variance) / np.maximum(worth, 1e-100)
            order = np.argsort(cost, kind="stable")
            totals = np.cumsum([worth[order], mean[order], variance[order]], axis=1).T
            length = largest(
                lambda n: seems_safe(totals[n - 1, 1], totals[n - 1, 2], self.limit), 32, len(order)
            )
            return totals[length - 1, 0] if length else 0.0, length, order.tolist()

        _, guess, order = max(map(plan, _VARIANCE_PRICES))

        def first(length: int) -> Counts:
            taken = order[:length]
            sums = np.bincount(sector[taken].astype(int), added[taken], len(self.rooms))
            return tuple(sums.astype(int).tolist())

        return self._topped_up(first(largest(lambda n: self.passes(first(n)), guess, len(order))))

    def _needed(self, counts: Counts, index: int, to_beat: float) -> int:
        """The fewest in one sector with which the others' counts beat a value."""
        others = self._value(counts) - self._values[index][counts[index]]
        return bisect_right(self._values[index], to_beat + 1e-12 * abs(to_beat) - others)

    def _exchanged(self, counts: Counts) -> Counts:
        """Moves a few users from one sector to another, for as long as that gains."""
        before = None
        while counts != before and self._work < _EFFORT:
            before = counts
            for giver, taker in permutations(self._open, 2):
                for removed in _EXCHANGES:
                    fewer = _with(counts, giver, max(counts[giver] - removed, 0))
                    needed = self._needed(fewer, taker, self._value(counts))
                    trial = _with(fewer, taker, needed)
                    if needed <= self._most[taker] and self.passes(trial):
                        counts = self._filled(trial, taker, 0, self._most[taker])
        return counts

    def _branched(self, best: Counts) -> tuple[Counts, bool]:
        """Branch and bound on boxes of counts.

        To beat the best so far, each count must reach what it needs with all the others at the
        top of the box. If that corner fails the tail, the whole box does.
        """
        last = max(self._open, key=lambda index: self._most[index])
        others = [index for index in self._open if index != last]
        boxes = [(self.nobody, tuple(self._most))]
        while boxes and self._work < _EFFORT:
            low, high = boxes.pop()
            to_beat = self._value(best)
            if self._value(high) <= to_beat:
                continue
            low = tuple(max(n, self._needed(high, index, to_beat)) for index, n in enumerate(low))
            if any(a > b for a, b in zip(low, high, strict=True)) or not self.passes(low):
                continue
            widest = max(others, key=lambda index: high[index] - low[index])
            if low[widest] == high[widest]:
                best = self._filled(low, last, 0, high[last])
                continue
            middle = (low[widest] + high[widest]) // 2
            halves = [(low, _with(high, widest, middle)), (_with(low, widest, middle + 1), high)]
            boxes += halves if best[widest] > middle else halves[::-1]
        return best, not boxes


def _with(counts: Counts, index: int, count: int) -> Counts:
    return (*counts[:index], count, *counts[index + 1 :])


def _most_useful(room: Room) -> int:
    """Beyond this many, a further user costs more in ring depth than it is worth."""
    most = min(room.capacity, MOST_USERS + 1)
    return largest(lambda count: room.value(count) > room.value(count - 1), most, most)


def _moments(room: Room, count: int) -> tuple[float, float]:
    """The mean and variance of the sum over a sector's users."""
    law = room.law(count)
    mean = law.moment(1)
    return count * mean, count * (law.moment(2) - mean**2)
