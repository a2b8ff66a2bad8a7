"""Each path's carrier phase, and its echoes."""

import math
from dataclasses import dataclass

import numpy as np

from radios.emulator.draws import noise, stream
from radios.emulator.fading import pair_count, pair_index
from radios.units import Array, Samples


@dataclass(frozen=True)
class Multipath:
    taps: Samples  # [transmitter, receiver, tap], with a power of 1 in each pair
    spacing_s: float


def delay_profile(taps: int, spread_samples: float) -> tuple[Array, int]:
    """Mean tap powers that decay geometrically with this rms delay, and their spacing in samples.

    Taps a whole number of samples apart are orthogonal over the band, which keeps the mean gain.
    """
    if taps == 1:
        return np.ones(1), 1
    delay = np.arange(taps)
    spacing = math.ceil(spread_samples / delay.std())
    powers = np.geomspace(1e-9, 1, 8192)[:, None] ** delay
    powers /= powers.sum(axis=1, keepdims=True)
    spreads = spacing * np.sqrt(powers @ delay**2 - (powers @ delay) ** 2)
    return powers[np.abs(spreads - spread_samples).argmin()], spacing


def draw_multipath(
    seed: int, radios: int, taps: int, delay_spread_s: float, sample_rate_hz: float
) -> Multipath:
    """Rayleigh taps, the same in both directions. A radio's leak into itself has no echo."""
    powers, spacing = delay_profile(taps, delay_spread_s * sample_rate_hz)
    drawn = noise(stream(seed, "taps"), pair_count(radios) * taps, 1.0).reshape(-1, taps)
    drawn = drawn * np.sqrt(powers) + 1e-30
    each = np.arange(radios)
    pairs = pair_index(each, each)
    drawn[pairs.diagonal(), 1:] = 0
    drawn /= np.linalg.norm(drawn, axis=1, keepdims=True)
    return Multipath(drawn.astype(np.complex64)[pairs], spacing / sample_rate_hz)
