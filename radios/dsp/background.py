"""What lies under any pulses: the noise's level and bandwidth, and the pilots' phase noise."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from radios.dsp.spectrum import power_of
from radios.units import Array, Indices, Samples

_BLOCK = 32
_SEGMENT = 64
_CORRELATED_SAMPLES = 3072
_QUIET_S = 80e-6  # every radar leaves at least two stretches of this between its pulses
_STRIDE = 13  # shares no factor with a comb's period of 8 samples
PILOTS_THAT_DISTORT = 30.0  # over the noise; the phase noise of weaker ones does not show
_WANDER, _WANDER_LEFT = 0.03, 1e-3
_LEAST_NOISE = 1e-18
_MOST_OVER_SHORT_BLOCKS = 6.0  # in short blocks, the narrowest noise reads about 3 times too low


@dataclass(frozen=True)
class Background:
    noise: float  # the mean power where it is quiet
    correlation: Array  # the squared magnitude of the noise's autocorrelation, from lag 1
    phase_noise: float  # the share of the pilots' power that turns up in the residual
    wander: float  # the most that the oscillators' slow wander adds to that
    block: int  # the samples in which the noise's power averages out
    short_block: int  # which fits between any radar's pulses

    @classmethod
    def of(
        cls,
        residual: Samples,
        power: Array,
        sample_rate_hz: float,
        tones: Samples | None = None,
        pilot_power: float = 0.0,
        followed: bool = False,
    ) -> "Background":
        """`followed` tells whether the `tones` that were taken out followed the wander."""
        longest = 2 ** max(3, math.floor(math.log2(_QUIET_S * sample_rate_hz)))
        correlation = _correlation(residual, power, min(_SEGMENT, longest))
        short_block = min(_BLOCK, longest)
        block = short_block << round(math.log2(1 + 2 * correlation.sum()))
        noise = _noise_level(power, block, short_block)
        phase_noise = 0.0
        if tones is not None and pilot_power > PILOTS_THAT_DISTORT * noise:
            quiet = np.flatnonzero(power[::_STRIDE] < 12 * noise) * _STRIDE
            phase_noise = (1 - in_phase_share(residual[quiet], tones[quiet])) * noise / pilot_power
        wander = _WANDER_LEFT if followed else _WANDER
        return cls(noise, correlation, phase_noise, wander, block, short_block)

    def level_of(self, power: Array) -> float:
        """The noise of another residual of the same capture."""
        return _noise_level(power, self.block, self.short_block)

    def independent_samples(self, lengths: Array) -> Array:
        """How many independent samples boxes of these lengths hold. Narrow noise has few."""
        lags = np.arange(1, len(self.correlation) + 1)
        overlap = np.maximum(1 - lags / lengths[:, None], 0)
        counts: Array = lengths / (1 + 2 * overlap @ self.correlation)
        return counts


def block_means(power: Array, block: int) -> Array:
    whole = power[: len(power) // block * block].reshape(-1, block)
    return whole @ np.full(block, 1 / block, np.float32)


def quiet_level(power: Array, block: int) -> float:
    """The mean power of the quiet blocks. It holds while pulses or bursts fill up to 70%."""
    means = block_means(power, max(1, min(block, len(power) // 8)))
    rank = len(means) * 3 // 10
    ranked = np.sort(means)
    level = float(ranked[rank])
    for _ in range(2):
        count = int(ranked.searchsorted(np.float32(2.2 * level), "right"))
        level = float(ranked[:count].sum()) / count
    return max(level, _LEAST_NOISE)


def _noise_level(power: Array, block: int, short_block: int) -> float:
    """Narrow noise needs long blocks, but under a dense train each of those holds a pulse."""
    level = quiet_level(power, block)
    if block == short_block:
        return level
    return min(level, _MOST_OVER_SHORT_BLOCKS * quiet_level(power, short_block))


def additive_noise(
    residual: Samples, power: Array, gaps: Indices, tones: Samples | None, pilot_power: float
) -> float:
    """The mean power outside the gaps, less the pilots' phase noise."""
    if len(gaps):
        power, residual = power.copy(), residual.copy()
        power[gaps] = residual[gaps] = 0
    noise = float(power.sum()) / max(len(power) - len(gaps), 1)
    if tones is not None and pilot_power > PILOTS_THAT_DISTORT * noise:
        noise *= in_phase_share(residual[::_STRIDE], tones[::_STRIDE])
    return max(noise, _LEAST_NOISE)


def in_phase_share(residual: Samples, tones: Samples) -> float:
    """The share of the residual that is not phase noise.

    Phase noise lies across the signal, so the part in phase with it holds half the rest alone.
    """
    turned = (residual * tones.conj()).ravel()
    in_phase = turned.real / (np.abs(tones).ravel() + np.float32(1e-15))
    return min(
        2 * float(in_phase @ in_phase) / (float(np.vdot(residual, residual).real) + 1e-30), 1
    )


def _correlation(residual: Samples, power: Array, length: int) -> Array:
    """From quiet segments of this length."""
    energy = block_means(power, length)
    if len(energy) < 4:
        return np.zeros(1)
    rank = len(energy) * 3 // 10
    quiet = np.flatnonzero(energy <= 2 * np.partition(energy, rank)[rank])
    quiet = quiet[:: -(-len(quiet) * length // _CORRELATED_SAMPLES)]
    segments = residual[: len(energy) * length].reshape(-1, length)[quiet]
    density = power_of(fft.fft(segments, 2 * length)).sum(axis=0).astype(float)
    lags = np.arange(length // 2)
    covariance = np.abs(np.fft.rfft(density)[lags]) / (length - lags)
    if covariance[0] == 0:
        return np.zeros(1)
    chance = 1 / (len(quiet) * (length - lags[1:]))  # what white noise gives
    squared: Array = np.clip((covariance[1:] / covariance[0]) ** 2 - 2 * chance, 0, 1)
    return squared
