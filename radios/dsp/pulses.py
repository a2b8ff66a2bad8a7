"""Finding single pulses in what is left of a capture. See docs/sensing.md."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from radios.dsp.background import Background
from radios.dsp.boxes import CANDIDATE_SCORE, STRONG_SCORE, apart, find_boxes
from radios.units import Array, Indices, Mask, Samples

SHAPE_SAMPLES = 12  # a pulse with fewer independent samples has no shape to judge
_RIPPLE = 0.3  # how much of an envelope's variance filters and phase codes may explain


@dataclass(frozen=True)
class Pulses:
    """A value per pulse. Powers have the local noise taken off."""

    start: Indices
    stop: Indices
    width: Array  # energy over peak, in samples
    peak: Array
    score: Array
    ripple: Array  # the variance of the power over its squared mean: 0 if steady, 1 if like noise
    noise_ripple: Array  # what the local noise alone would give a steady pulse
    shape_samples: Array  # the independent samples behind `ripple`

    @classmethod
    def none(cls) -> "Pulses":
        places, values = np.zeros(0, np.intp), np.zeros(0)
        return cls(places, places, values, values, values, values, values, values)

    @classmethod
    def join(cls, parts: Sequence["Pulses"], offsets: Sequence[int]) -> "Pulses":
        shift = np.repeat(offsets, [len(part) for part in parts])
        start, stop, *rest = (
            np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)
        )
        return cls(start + shift, stop + shift, *rest)

    def select(self, which: Indices) -> "Pulses":
        return Pulses(*(getattr(self, field.name)[which] for field in fields(self)))

    def __len__(self) -> int:
        return len(self.start)

    @property
    def strong(self) -> Mask:
        return self.score >= STRONG_SCORE

    @property
    def could_be_radar(self) -> Mask:
        """Steady, as a radar's saturated amplifier makes a pulse, or too short to tell."""
        unlike_noise = 1 - np.minimum(4 / np.sqrt(self.shape_samples), 0.5)
        steady: Mask = self.ripple < np.minimum(self.noise_ripple + _RIPPLE, unlike_noise)
        return steady | (self.shape_samples < SHAPE_SAMPLES)

    def steady_together(self, which: Indices) -> bool:
        """The same test on a train's pulses pooled, which holds at a much lower level."""
        counts = self.shape_samples[which]
        if np.median(counts) < SHAPE_SAMPLES:
            return True
        ripple = self.ripple[which] @ counts / counts.sum()
        allowed = self.noise_ripple[which] @ counts / counts.sum() + _RIPPLE
        return bool(ripple < min(allowed, 1 - min(8 / math.sqrt(counts.sum()), 0.5)))


def find_pulses(
    power: Array,
    background: Background,
    sample_rate_hz: float,
    least_score: float = CANDIDATE_SCORE,
    tones: Samples | None = None,
) -> Pulses:
    """Fits a rectangle round each box that stands out, and measures what is inside it."""
    boxes = find_boxes(power, background, sample_rate_hz, least_score, tones)
    if boxes is None:
        return Pulses.none()
    start, stop, noise = boxes.start.copy(), boxes.start + boxes.length, boxes.noise
    # Boxes of like length are fitted together, in windows of one size.
    size_class = np.log2(np.maximum(boxes.length, 8)).astype(int) // 2
    sums = np.zeros((6, len(start)))
    for size in set(size_class.tolist()):
        group = np.flatnonzero(size_class == size)
        start[group], stop[group], sums[:, group] = _fit_rectangles(
            power, start[group], boxes.length[group], boxes.mean[group], noise[group]
        )
    energy, top, middle, inner, inner_squared, inner_count = sums
    length = stop - start
    peak = np.maximum(np.where(length < 4, top, middle) - noise, 0.01 * noise)
    width = np.clip((energy - (length + 2) * noise) / peak, length - 1, length + 1)
    ripple = (inner_squared / inner**2 - 1) * inner_count / np.maximum(inner_count - 1, 1)
    noise_ripple = 1 - np.maximum(1 - noise / inner, 0) ** 2

    # A box on a pulse's ringing may have grown into the pulse, which a better box already has.
    order = np.array(apart(start, length, len(power)))
    order = order[np.argsort(start[order])]
    return Pulses(
        start=start[order],
        stop=stop[order],
        width=np.maximum(width, 1)[order],
        peak=peak[order],
        score=boxes.score[order],
        ripple=ripple[order],
        noise_ripple=noise_ripple[order],
        shape_samples=(inner_count * boxes.independent_share)[order],
    )


def _fit_rectangles(
    power: Array, start: Indices, length: Indices, mean: Array, noise: Array
) -> tuple[Indices, Indices, Array]:
    """Least-squares edges, and the sums that `find_pulses` unpacks."""
    reach = 3 * int(length.max()) // 2 + 3
    each = np.arange(len(start))
    first = start + length // 2 - reach
    places = first[:, None] + np.arange(2 * reach + 1)
    window = power.take(places, mode="clip").astype(float)
    window[(places < 0) | (places >= len(power))] = 0
    running = np.zeros((len(start), 2 * reach + 2))
    np.cumsum(window, axis=1, out=running[:, 1:])

    def mean_of(sums: Array, low: Indices, high: Indices) -> Array:
        between: Array = (sums[each, high] - sums[each, low]) / (high - low)
        return between

    # The centre of a short box may miss its pulse, so the fit is anchored on the loudest sample.
    inside = np.abs(np.arange(2 * reach + 1) - reach) <= np.maximum(length // 4, 2)[:, None]
    anchor = np.argmax(window * inside, axis=1)
    edges = np.arange(2 * reach + 2)
    left = edges <= anchor[:, None]
    for _ in range(2):
        excess = running - np.outer((mean + noise) / 2, edges)
        low = np.argmin(np.where(left, excess, np.inf), axis=1)
        high = np.argmax(np.where(left, -np.inf, excess), axis=1)
        mean = mean_of(running, low, high)

    quarter, eighth = (high - low) // 4, (high - low + 4) // 8
    squares = np.zeros_like(running)
    np.cumsum(window**2, axis=1, out=squares[:, 1:])
    sums = [
        running[each, np.minimum(high + 1, edges[-1])] - running[each, np.maximum(low - 1, 0)],
        window[each, anchor],
        mean_of(running, low + quarter, high - quarter),
        np.maximum(mean_of(running, low + eighth, high - eighth), 1e-30),
        mean_of(squares, low + eighth, high - eighth),
        high - low - 2 * eighth,
    ]
    return np.maximum(first + low, 0), np.minimum(first + high, len(power)), np.array(sums)
