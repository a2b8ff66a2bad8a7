"""Which trains are radars, and the verdict on a capture. See docs/sensing.md."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from radios.dsp.pulses import Pulses
from radios.dsp.results import Detection, PulseTrain
from radios.dsp.spectrum import power_of
from radios.dsp.trains import RATE_RANGE_HZ, Train, TrainSearch, like_width
from radios.units import Indices, Samples, to_db

# Minus the log of how often a capture may hold such a train by chance.
_AGAINST_NOISE = 18.0
_AGAINST_TRAFFIC = 11.5
_AGAINST_TRAFFIC_WHEN_ALONE = 6.0
_AGAINST_TRAFFIC_WHEN_KNOWN = 7.0
_WORTH_REMEMBERING = 3.0

_LEAST_FILL = 0.4
_LEAST_LIKENESS = 0.6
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
        search = TrainSearch(pulses, len(residual), self._sample_rate_hz)
        groups: list[list[Train]] = []
        for train in search.trains([m.interval for m in self._memories if m.confirmed]):
            if not self._confirms(train, pulses, residual):
                continue
            search.take(train)
            same = next((group for group in groups if self._one_radar(group[0], train)), None)
            if same is None:
                groups.append([train])
            else:
                same.append(train)
        radars = [self._describe(group, pulses) for group in groups]
        return sorted(radars, key=lambda radar: -radar.train.peak_dbfs)

    def _confirms(self, train: Train, pulses: Pulses, residual: Samples) -> bool:
        count = len(train.members)
        if count < _LEAST_FILL * train.positions:
            return False
        if train.interval > self._sample_rate_hz / RATE_RANGE_HZ[0] + 1:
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
        if not regular:
            return False
        if not (pulses.steady_together(train.members) or _repeats(train, pulses, residual)):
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

    def _describe(self, group: list[Train], pulses: Pulses) -> FoundRadar:
        longest = max(group, key=lambda train: train.positions)
        peaks = np.sort(pulses.peak[group[0].members])[::-1]
        # Under a rotating antenna, the peak is that of the passing beam.
        in_beam = peaks[peaks >= peaks[min(1, len(peaks) - 1)] / 4]
        train = PulseTrain(
            rate_hz=self._sample_rate_hz / longest.interval,
            width_s=group[0].width / self._sample_rate_hz,
            peak_dbfs=float(to_db(in_beam[len(in_beam) // 2])),
        )
        return FoundRadar(train, np.concatenate([train.members for train in group]))


def _repeats(train: Train, pulses: Pulses, residual: Samples) -> bool:
    """True if each pulse is the same waveform as the next, as a chirp is even after multipath."""
    half = int(train.width / 2) + 3
    chosen = train.members[:9]
    centres = (pulses.start[chosen] + pulses.stop[chosen]) // 2
    cuts = residual.take(centres[:, None] + np.arange(-half, half), mode="clip")
    cuts /= np.linalg.norm(cuts, axis=1, keepdims=True)
    size = fft.next_fast_len(4 * half)
    spectra = fft.fftshift(fft.fft(cuts, size), axes=1)
    # Twice oversampled, as the pulses fall anywhere between samples.
    likeness = 4 * power_of(fft.ifft(spectra[1:] * spectra[:-1].conj(), 2 * size)).max(axis=1)
    return bool(np.median(likeness) >= _LEAST_LIKENESS)


def verdict(pulses: Pulses, radars: list[FoundRadar], unexplained_peak: float) -> Detection:
    """`unexplained_peak` is the level of anything loud that fitted no pulse's shape, or 0."""
    if radars:
        return Detection("radar", tuple(r.train for r in radars), radars[0].train.peak_dbfs)
    peaks = pulses.peak[pulses.strong]
    if len(peaks):
        loudest = peaks[peaks >= peaks.max() / 4]
        return Detection("pulses", (), float(to_db(np.median(loudest))))
    if unexplained_peak > 0:
        return Detection("pulses", (), float(to_db(unexplained_peak)))
    return Detection("clear")
