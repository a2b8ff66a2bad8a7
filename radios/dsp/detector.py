"""Which trains are radars, and the verdict on a capture. See docs/sensing.md."""

import math
from dataclasses import dataclass

import numpy as np

from radios.dsp.pulses import Pulses
from radios.dsp.results import Detection, PulseTrain
from radios.dsp.shape import looks_like_radar
from radios.dsp.trains import Train, TrainSearch, like_width
from radios.units import Array, Indices, Samples, to_db

# Minus the log of how often a capture may hold such a train by chance.
_AGAINST_NOISE = 18.0
_AGAINST_TRAFFIC = 11.5
_AGAINST_TRAFFIC_WHEN_ALONE = 6.0
_AGAINST_TRAFFIC_WHEN_KNOWN = 7.0
_WORTH_REMEMBERING = 3.0

_LEAST_FILL = 0.4
_USUAL_RATE_HZ = 3200.0  # no certification type is faster, but packets often are
_PULSES_IF_FASTER = 16
_ECHO_S = 40e-6  # a parallel train as near as this is an echo, or a piece of the same pulses
_CAPTURES_REMEMBERED = {True: 200, False: 10}  # by whether the train was confirmed
_MOST_REMEMBERED = 8


@dataclass(frozen=True)
class FoundRadar:
    train: PulseTrain
    members: Indices  # its places in the capture's `Pulses`


@dataclass
class _Memory:
    interval: float
    width: float
    against_noise: float
    confirmed: bool
    capture: int

    def matches(self, train: Train) -> bool:
        slack = 1.5 + 0.03 * self.width
        return abs(train.interval - self.interval) <= slack and like_width(train.width, self.width)


class Detector:
    """Remembers trains from one capture to the next.

    A radar that was confirmed is known again by two pulses, and weak trains add up their evidence
    against noise. Evidence against traffic never adds up, since traffic repeats itself too.
    """

    def __init__(self, sample_rate_hz: float) -> None:
        self._sample_rate_hz = sample_rate_hz
        self._memories: list[_Memory] = []
        self._capture = 0

    def radars(self, pulses: Pulses, residual: Samples) -> list[FoundRadar]:
        """The radars in the next capture, strongest first."""
        self._capture += 1
        self._memories = [
            memory
            for memory in self._memories[-_MOST_REMEMBERED:]
            if self._capture - memory.capture <= _CAPTURES_REMEMBERED[memory.confirmed]
        ]
        if len(pulses) < 2:
            return []
        if followed := self._follow(pulses):
            return [followed]
        search = TrainSearch(pulses, len(residual), self._sample_rate_hz)
        groups: list[tuple[list[Train], list[Indices]]] = []
        for train in search.trains([m.interval for m in self._memories if m.confirmed]):
            if not self._confirms(train, pulses, residual):
                continue
            group = next((g for g in groups if self._one_radar(g[0][0], train)), None)
            if group is None:
                groups.append(group := ([], []))
            group[0].append(train)
            group[1].append(search.take(train))
        radars = [
            FoundRadar(
                self._describe(
                    max(trains, key=lambda train: train.positions).interval,
                    trains[0].width,
                    pulses.peak[trains[0].members],
                ),
                np.concatenate(members),
            )
            for trains, members in groups
        ]
        return sorted(radars, key=lambda radar: -radar.train.peak_dbfs)

    def _follow(self, pulses: Pulses) -> FoundRadar | None:
        """The last capture's radar, if the strong pulses are one unbroken train of it."""
        memory = self._memories[-1] if self._memories else None
        members = np.flatnonzero(pulses.strong)
        if memory is None or not memory.confirmed or len(members) < 4:
            return None
        if len(pulses) - len(members) > 2:  # enough for a second, weaker radar
            return None
        centres = (pulses.start[members] + pulses.stop[members]) / 2
        slack = 1.5 + 0.03 * memory.width
        if np.abs(centres[1:] - centres[:-1] - memory.interval).max() > slack:
            return None
        width = float(np.sort(pulses.width[members])[len(members) // 2])
        if not like_width(width, memory.width):
            return None
        memory.capture = self._capture
        interval = float(centres[-1] - centres[0]) / (len(members) - 1)
        return FoundRadar(self._describe(interval, width, pulses.peak[members]), members)

    def _confirms(self, train: Train, pulses: Pulses, residual: Samples) -> bool:
        count = len(train.members)
        if count < _LEAST_FILL * train.positions:
            return False
        if self._sample_rate_hz / train.interval > _USUAL_RATE_HZ and count < _PULSES_IF_FASTER:
            return False
        memory = next((m for m in self._memories if m.matches(train)), None)
        known = memory is not None and memory.confirmed
        strong = pulses.strong
        all_strong = bool(strong[train.members].all())
        if known and train.against_traffic_if_known >= _AGAINST_TRAFFIC_WHEN_KNOWN:
            regular = count >= 3 or (all_strong and train.positions == 2)
        elif all_strong and train.positions == count == np.count_nonzero(strong):
            regular = count >= 3 and train.against_traffic >= _AGAINST_TRAFFIC_WHEN_ALONE
        else:
            regular = count >= 4 and train.against_traffic >= _AGAINST_TRAFFIC
        if not (regular and looks_like_radar(train, pulses, residual, self._sample_rate_hz)):
            return False

        evidence = train.against_noise
        if memory is not None and memory.capture < self._capture:
            # The interval was given, so it need not be paid for again.
            evidence += memory.against_noise + math.log(train.interval / 10)
        confirmed = all_strong or evidence >= _AGAINST_NOISE
        if confirmed or (not known and evidence >= _WORTH_REMEMBERING):
            if memory is not None:
                self._memories.remove(memory)
            # A cap, so that a radar that has stopped lends little to chance pulses.
            kept = min(evidence, _AGAINST_NOISE / 2) if not all_strong else _AGAINST_NOISE / 2
            self._memories.append(
                _Memory(train.interval, train.width, kept, confirmed, self._capture)
            )
        return confirmed

    def _one_radar(self, one: Train, other: Train) -> bool:
        """True for two bursts of one radar, or for a train and its echo."""
        if abs(one.interval - other.interval) > 1.5 + 0.002 * one.interval:
            return False
        early, late = sorted((one, other), key=lambda train: train.first_centre)
        apart = late.first_centre - early.first_centre
        if apart > (early.positions - 1) * early.interval:
            return like_width(one.width, other.width) or min(one.width, other.width) < 4
        offset = abs(apart - round(apart / early.interval) * early.interval)
        return offset <= _ECHO_S * self._sample_rate_hz + max(one.width, other.width) / 2

    def _describe(self, interval: float, width: float, peaks: Array) -> PulseTrain:
        # Under a rotating antenna, the peak is that of the passing beam.
        in_beam = np.sort(peaks)
        if len(peaks) > 4 and in_beam[-2] > 3 * in_beam[len(peaks) // 4]:
            # The median of each three leaves out a pulse that met another radar's.
            top = np.sort([peaks[:-2], peaks[1:-1], peaks[2:]], axis=0)[1].max()
            if top > 3 * in_beam[len(peaks) // 4]:
                in_beam = in_beam[in_beam >= 0.7 * top]
        return PulseTrain(
            rate_hz=self._sample_rate_hz / interval,
            width_s=width / self._sample_rate_hz,
            peak_dbfs=10 * math.log10(in_beam[len(in_beam) // 2]),
        )


def verdict(
    pulses: Pulses, radars: list[FoundRadar], unexplained_peak: float, sample_rate_hz: float
) -> Detection:
    """`unexplained_peak` is the level of anything loud that fitted no pulse's shape, or 0."""
    if radars:
        theirs = np.concatenate([radar.members for radar in radars])
        others = pulses.strong
        others[theirs] = False
        echo = _ECHO_S * sample_rate_hz
        apart = (pulses.start[others, None] > pulses.stop[theirs] + echo) | (
            pulses.stop[others, None] < pulses.start[theirs] - echo
        )
        trains = tuple(radar.train for radar in radars)
        loudest_dbfs = max(train.peak_dbfs for train in trains)
        return Detection("radar", trains, loudest_dbfs, bool(apart.all(axis=1).any()))
    peaks = pulses.peak[pulses.strong]
    if len(peaks):
        loudest = peaks[peaks >= peaks.max() / 4]
        return Detection("pulses", (), float(to_db(np.median(loudest))))
    if unexplained_peak > 0:
        return Detection("pulses", (), float(to_db(unexplained_peak)))
    return Detection("clear")
