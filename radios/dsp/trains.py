"""Grouping pulses into regular trains, and weighing each against chance. See docs/sensing.md."""

import bisect
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from radios.dsp.boxes import CANDIDATE_SCORE
from radios.dsp.pulses import Pulses
from radios.units import Indices, Mask

RATE_RANGE_HZ = (250.0, 10e3)  # LTE's synchronisation signals repeat at 200 Hz
LONGEST_PULSE_S = 130e-6  # longer steady bursts are GSM, DECT or Bluetooth
_ANCHORS = 24
_RAGGED_ANCHORS = 4
_ANCHOR_SCORE = CANDIDATE_SCORE + 1.5
_NEIGHBOURS = 64
_PEAK_RATIO = 6.0  # from one pulse to the next
_MISSES_IN_A_ROW = 3


@dataclass(frozen=True)
class Train:
    members: Indices
    interval: float  # in samples, as are the next three
    first_centre: float
    width: float
    jitter: float
    positions: int  # from the first member to the last, with those missed
    # Minus the log of the number of such trains that a capture holds by chance...
    against_noise: float  # ...if it is all noise
    against_traffic: float  # ...if pulses like these come at random times
    against_traffic_if_known: float  # ...and the interval was known beforehand


def like_width(one: float, other: float) -> bool:
    return abs(one - other) <= 2 + 0.4 * max(one, other)


class TrainSearch:
    """Yields the most regular train through each likely pulse, loudest first.

    The caller `take`s those that it accepts, and their pulses are left out from then on.
    """

    def __init__(self, pulses: Pulses, samples: int, sample_rate_hz: float) -> None:
        self._pulses = pulses
        self._samples = samples
        self._shortest = max(sample_rate_hz / RATE_RANGE_HZ[1], 8.0) - 1
        self._longest = sample_rate_hz / RATE_RANGE_HZ[0] + 1
        self._centre = (pulses.start + pulses.stop) / 2
        self._free = pulses.width <= LONGEST_PULSE_S * sample_rate_hz + 2

    def take(self, train: Train) -> Indices:
        """Returns the train's pulses, with those on its beat that noise or traffic misshaped."""
        since = self._centre - train.first_centre
        step = np.rint(since / train.interval)
        on_beat = np.abs(since - step * train.interval) <= 3 + train.width / 2
        beyond = self._pulses.strong.astype(int)  # one step, for a pulse that the capture cuts
        mine = on_beat & self._free & (step >= -beyond) & (step < train.positions + beyond)
        mine[train.members] = True
        self._free &= ~mine
        return np.flatnonzero(mine)

    def trains(self, known_intervals: Sequence[float] = ()) -> Iterator[Train]:
        tried = np.zeros(len(self._pulses), bool)
        for anchor in self._anchors(tried):
            alike = self._alike(float(self._pulses.width[anchor]))
            if len(alike) < (2 if known_intervals else 3):
                continue
            for interval in self._intervals(anchor, alike, known_intervals):
                found = self._grow(anchor, alike, interval)
                if len(found) >= 2 and (train := self._complete(anchor, alike, found)):
                    yield train
                    if not self._free[anchor]:
                        break
                    tried[train.members] |= len(train.members) >= 6

    def _anchors(self, tried: Mask) -> Iterator[int]:
        pulses = self._pulses
        order = np.argsort(-pulses.peak)
        order = order[(self._free & (pulses.score >= _ANCHOR_SCORE))[order]]
        shaped = pulses.could_be_radar[order]
        for group, most in ((order[shaped], _ANCHORS), (order[~shaped], _RAGGED_ANCHORS)):
            fresh = (pulse for pulse in group.tolist() if self._free[pulse] and not tried[pulse])
            yield from itertools.islice(fresh, most)

    def _alike(self, width: float) -> Indices:
        """The free pulses of about this width, in order of time."""
        widths = self._pulses.width
        alike = np.flatnonzero(
            self._free & (np.abs(widths - width) <= 2 + 0.4 * np.maximum(widths, width))
        )
        return alike[np.argsort(self._centre[alike], kind="stable")]

    def _tolerance(self, anchor: int, interval: float) -> float:
        return min(2 + 0.12 * float(self._pulses.width[anchor]), 0.1 * interval)

    def _intervals(self, anchor: int, alike: Indices, known: Sequence[float]) -> Iterator[float]:
        """Intervals worth following: known ones, then those that most neighbours agree with."""
        ratio = self._pulses.peak[alike] / self._pulses.peak[anchor]
        apart = self._centre[alike[(ratio < _PEAK_RATIO) & (ratio > 1 / _PEAK_RATIO)]]
        apart = apart - self._centre[anchor]
        apart = apart[np.argsort(np.abs(apart))[1:_NEIGHBOURS]]
        distance = np.abs(apart)
        trials = distance[(distance >= self._shortest) & (distance <= self._longest)]
        tolerance = self._tolerance(anchor, math.inf)
        # A pulse may be missing on both sides, so a known interval needs no neighbour at it.
        trials = np.concatenate([trials, known])
        if len(trials) == 0:
            return
        steps = np.rint(distance / trials[:, None])
        error = np.abs(distance - steps * trials[:, None])
        slack = np.minimum(tolerance * (1 + steps) / 2, 0.1 * trials[:, None])
        agree = (steps >= 1) & (steps <= 4) & (error <= slack)
        votes = agree.sum(axis=1) - (error * agree).sum(axis=1) / (100 * tolerance)
        # A multiple of the true interval gets as many votes: the shorter wins the tie.
        votes -= 0.5 * trials / self._longest
        least = 0.4 if known else 1.4
        last = math.inf
        for best in np.argsort(-votes)[:3].tolist():
            if votes[best] >= least and abs(trials[best] - last) > tolerance:
                last = float(trials[best])
                yield last

    def _grow(self, anchor: int, alike: Indices, guess: float, trust: int = 0) -> dict[int, int]:
        """Steps outward from the anchor, refining the interval, until the pulses stop.

        The `guess` counts as if measured over `trust` steps. Gives the pulse at each step with one.
        """
        numbers = alike.tolist()
        centres, peaks = self._centre[alike].tolist(), self._pulses.peak[alike].tolist()
        interval, tolerance = guess, self._tolerance(anchor, guess)
        found = {0: numbers.index(anchor)}
        ends = {1: 0, -1: 0}
        for direction in (1, -1):
            step = misses = 0
            while misses <= _MISSES_IN_A_ROW:
                step += direction
                last = found[ends[direction]]
                expected = centres[last] + (step - ends[direction]) * interval
                reach = tolerance * (1 + misses / max(ends[1] - ends[-1], 1))
                near = bisect.bisect_left(centres, expected - reach)
                if (
                    near < len(centres)
                    and centres[near] <= expected + reach
                    and 1 / _PEAK_RATIO < peaks[near] / peaks[last] < _PEAK_RATIO
                ):
                    found[step], ends[direction], misses = near, step, 0
                    span = centres[found[ends[1]]] - centres[found[ends[-1]]]
                    interval = (span + trust * guess) / (ends[1] - ends[-1] + trust)
                else:
                    misses += 1
        # If every other step is empty, the true interval is twice the one tried.
        stride = math.gcd(*found) or 1
        return {step // stride: numbers[found[step]] for step in sorted(found)}

    def _interval(self, found: dict[int, int]) -> float:
        first, last = min(found), max(found)
        return float(self._centre[found[last]] - self._centre[found[first]]) / (last - first)

    def _complete(self, anchor: int, alike: Indices, found: dict[int, int]) -> Train | None:
        """Mends a poor start: an anchor of odd width, or a multiple of the true interval."""
        for _ in range(2):
            if len(found) < 3 or np.count_nonzero(self._free) == len(found):
                break
            typical = sorted(found.values(), key=self._pulses.width.item)[len(found) // 2]
            wider = self._alike(self._pulses.width.item(typical))
            if len(wider) <= len(alike):
                break
            regrown = self._grow(typical, wider, self._interval(found), len(found))
            if len(regrown) >= len(found):
                anchor, alike, found = typical, wider, regrown
        for divisor in (2, 2, 3, 5):
            interval = self._interval(found) / divisor
            if len(alike) == len(found) or interval < self._shortest:
                continue
            finer = self._grow(anchor, alike, interval, divisor * len(found))
            gained, positions = len(finer) - len(found), max(finer) - min(finer) + 1
            opening = 2 * self._tolerance(anchor, interval)
            by_chance = (len(alike) - len(found)) * opening * positions / self._samples
            needed = max(min(100 * by_chance, 0.15 * positions), len(found) // 9)
            if len(finer) >= positions / 2 and gained > needed:
                found = finer
        if not self._shortest <= self._interval(found) <= self._longest:
            return None
        return self._weigh(
            np.array(list(found.values())), np.array(list(found)) - min(found), alike
        )

    def _weigh(self, members: Indices, steps: Indices, alike: Indices) -> Train:
        pulses, count = self._pulses, len(members)
        positions = int(steps[-1]) + 1
        centres = self._centre[members]
        step, centre = steps - steps.mean(), centres - centres.mean()
        interval = float(step @ centre / (step @ step))
        error = centre - interval * step
        jitter = math.sqrt(error @ error / max(count - 2, 1))
        opening = 2 + 4 * jitter  # the span of times that would have fitted as well
        choices = math.log(math.comb(positions - 2, count - 2) * (positions - count + 1))

        # Fisher's method on the scores, each of which was already over the threshold.
        over = float(np.clip(pulses.score[members] - CANDIDATE_SCORE, 0, 15).sum())
        evidence = count * CANDIDATE_SCORE - math.log(max(special.gammaincc(count, over), 1e-300))
        trials = math.log(10 * self._samples * self._longest) + (count - 2) * math.log(2 * opening)

        weakest = np.sort(pulses.peak[members])[count // 4]
        rivals = self._centre[alike[pulses.peak[alike] >= 0.7 * weakest]]
        others = max(len(rivals) - count, 0) + 1
        # Traffic comes in bunches, so its density is also taken over the train's own span.
        among = np.count_nonzero((rivals >= centres[0]) & (rivals <= centres[-1])) - count
        density = max(others / self._samples, (among - 1) / (centres[-1] - centres[0]))
        hit = -math.log(min(opening * density, 1))
        partners = max(1.0, (others + count) * min(1.0, self._longest / self._samples))
        starts = math.log(others + count) + choices
        return Train(
            members=members,
            interval=interval,
            first_centre=float(centres.mean() + interval * step[0]),
            width=float(np.sort(pulses.width[members])[count // 2]),
            jitter=jitter,
            positions=positions,
            against_noise=evidence - trials - choices,
            against_traffic=(count - 2) * hit - starts - math.log(partners),
            against_traffic_if_known=(count - 1) * hit - starts,
        )
