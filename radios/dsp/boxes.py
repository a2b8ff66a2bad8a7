"""Boxcars of every length over a residual's power: where might a pulse be?"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from radios.dsp.background import Background
from radios.dsp.spectrum import power_of
from radios.units import Array, Indices, Samples

# A score is minus the log of the chance that noise fills one box so well.
CANDIDATE_SCORE = 10.4  # a few in each capture of noise
STRONG_SCORE = 26.0  # about one in a million captures of noise
_SHORTEST_BOX_S = 0.25e-6
_LONGEST_BOX_S = 1e-3
_REFERENCE_SAMPLES = 32  # the least that the local noise is taken over, each side...
_REFERENCE_S = (8e-6, 100e-6)  # ...but kept within these times
_CELL = 4  # the local noise is summed in cells of this many samples
_PHASE_NOISE_S = 4e-6  # how long phase noise stays the same
_WANDER_S = 200e-6  # shorter boxes see the wander beside them too, as local noise
_LEVEL_DRIFT = 0.03  # of a receiver's gain and noise within a capture
_LOG_COUNTS = np.arange(-1, 18, 0.125)
_TRAIN_SPAN_S = 0.012  # a shorter piece may hold only a pulse or two of a train
_MOST_BOXES = 6000
_MOST_PULSES = 1000


@dataclass(frozen=True)
class Boxes:
    """A value per box, the best fit first. No two touch."""

    start: Indices
    length: Indices
    mean: Array
    noise: Array  # beside the box
    score: Array
    independent_share: Array  # of its samples


def find_boxes(
    power: Array,
    background: Background,
    sample_rate_hz: float,
    least_score: float,
    tones: Samples | None,
) -> Boxes | None:
    """Every stretch that stands over both the noise and its own surroundings.

    `tones` are the pilots that were taken out: their phase noise rises and falls with them.
    """
    lengths = _box_lengths(sample_rate_hz, len(power))
    independent = background.independent_samples(lengths.astype(float))
    needed = _thresholds(independent, least_score)
    level, start, mean, cells = _boxes_over(power, lengths, needed * background.noise)
    if len(start) == 0:
        return None
    if len(start) < 32 and len(power) >= _TRAIN_SPAN_S * sample_rate_hz:
        # The usual capture of noise: nothing strong, and too few places for a train.
        ranked = np.sort(start)
        places = 1 + np.count_nonzero(ranked[1:] - ranked[:-1] > 16)
        strong = _thresholds(independent, STRONG_SCORE - 1) * background.noise
        if places < 3 and (mean < strong[level]).all():
            return None

    length = lengths[level]
    noise = _local_noise(cells, start, length, background, sample_rate_hz)
    kept = np.flatnonzero(mean > needed[level] * noise)
    kept = kept[np.argsort(-((mean - noise) ** 2 * length)[kept])[:_MOST_BOXES]]
    kept = kept[apart(start[kept], length[kept], len(power))]
    if len(kept) == 0:
        return None
    level, start, length = level[kept], start[kept], length[kept]
    mean, noise = mean[kept], noise[kept]

    limit = noise * (1 + _LEVEL_DRIFT)
    if tones is not None:
        probes = start[:, None] + length[:, None] * np.arange(15) // 15
        pilot_power = power_of(tones[probes]).mean(axis=1)
        limit += pilot_power * _distortion(lengths, independent, background, sample_rate_hz)[level]
    score = _score(mean / limit, independent[level])
    kept = np.flatnonzero(score >= least_score - 1)
    if len(kept) == 0:
        return None
    share = independent[level] / length
    return Boxes(start[kept], length[kept], mean[kept], noise[kept], score[kept], share[kept])


@functools.lru_cache(maxsize=16)
def _box_lengths(sample_rate_hz: float, samples: int) -> Indices:
    first = max(0, math.floor(math.log2(_SHORTEST_BOX_S * sample_rate_hz)))
    last = math.floor(math.log2(max(4, min(_LONGEST_BOX_S * sample_rate_hz, samples / 8))))
    return 2 ** np.arange(min(first, last), last + 1)


def _thresholds(counts: Array, score: float) -> Array:
    """The mean power, over the noise's, that boxes of so many independent samples need."""
    return np.interp(np.log2(counts), _LOG_COUNTS, _threshold_table(score))


@functools.cache
def _threshold_table(score: float) -> Array:
    table: Array = special.gammainccinv(2**_LOG_COUNTS, math.exp(-score)) / 2**_LOG_COUNTS
    return table


def _score(ratio: Array, count: Array) -> Array:
    """The tail of the gamma distribution, in a form that does not underflow."""
    ratio = np.maximum(ratio, 1 + 1e-6)
    rate = count * (ratio - 1 - np.log(ratio))
    score: Array = rate + np.log1p((ratio - 1) * np.sqrt(2 * np.pi * count))
    return score


def _boxes_over(
    power: Array, lengths: Indices, needed: Array
) -> tuple[Indices, Indices, Array, Array]:
    """Level, start and mean of each box over its threshold, and the sums of the cells.

    Boxes of a level overlap by half, and each level is made from the one below.
    """
    levels, starts, means = [], [], []
    sums = cells = power
    length = 1
    for level, wanted in enumerate(lengths.tolist()):
        while length < wanted:
            halves = sums if length == 1 else sums[::2]
            sums = halves[:-1] + halves[1:]
            length *= 2
            if length == _CELL:
                cells = sums[::2]
        hits = np.flatnonzero(sums > float(needed[level]) * length)
        if len(hits) > 8:  # of a run of boxes, only the crests can be the best fit
            over = sums[hits]
            hits = hits[
                (over >= sums.take(hits - 1, mode="clip"))
                & (over >= sums.take(hits + 1, mode="clip"))
            ]
        if len(hits):
            levels.append(np.full(len(hits), level))
            starts.append(hits * max(1, length // 2))
            means.append(sums[hits] / length)
    if not levels:
        return np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0), cells
    return np.concatenate(levels), np.concatenate(starts), np.concatenate(means, dtype=float), cells


def _local_noise(
    cells: Array, start: Indices, length: Indices, background: Background, sample_rate_hz: float
) -> Array:
    """The louder side of each box, where that is clearly over the noise; else the noise."""
    running = np.zeros(len(cells) + 1)
    np.cumsum(cells, dtype=float, out=running[1:])
    guard = np.maximum(length // 2, 2)
    shortest, longest = (round(time_s * sample_rate_hz) for time_s in _REFERENCE_S)
    least = max(min(_REFERENCE_SAMPLES, longest), shortest, _CELL)
    span = np.maximum(guard, least) // _CELL
    before = (start - guard) // _CELL
    after = -(-(start + length + guard) // _CELL)
    # Beyond the ends of the capture there is nothing, so the other side counts.
    louder = np.maximum(
        running.take(before, mode="clip") - running.take(before - span, mode="clip"),
        running.take(after + span, mode="clip") - running.take(after, mode="clip"),
    ) / (span * _CELL)
    chance = 3.5 * np.sqrt((1 + 2 * background.correlation.sum()) / (span * _CELL))
    return np.where(louder > background.noise * (1 + chance), louder, background.noise)


def apart(start: Indices, length: Indices, samples: int) -> list[int]:
    """The boxes, best first, that touch no better one."""
    taken = bytearray(samples + 8)
    chosen: list[int] = []
    for box, (first, count) in enumerate(zip(start.tolist(), length.tolist(), strict=True)):
        if taken.find(1, first, first + count) < 0:
            margin = 2 + count // 4
            low, high = max(first - margin, 0), min(first + count + margin, samples)
            taken[low:high] = b"\1" * (high - low)
            chosen.append(box)
            if len(chosen) == _MOST_PULSES:
                break
    return chosen


def _distortion(
    lengths: Indices, independent: Array, background: Background, sample_rate_hz: float
) -> Array:
    """The noise, as a share of the pilots, that would fill each box as high as they can.

    Phase noise is one real, slow process, so it peaks far higher than thermal noise does.
    """
    count = np.clip(lengths / (_PHASE_NOISE_S * sample_rate_hz), 1, 16) / 2
    most = background.phase_noise * _thresholds(count, STRONG_SCORE)
    most += background.wander * (lengths > _WANDER_S * sample_rate_hz)
    share: Array = most / _thresholds(independent, STRONG_SCORE)
    return share
