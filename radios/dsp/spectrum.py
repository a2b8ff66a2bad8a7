"""The windowed spectrum of a capture, laid out so that a comb's tones share one line."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from radios.dsp.comb import ROWS, TONE_ROWS
from radios.units import Array, Indices, Samples

_ROW_DFT = fft.fft(np.eye(ROWS)).astype(np.complex64)
_HOLDS_A_TONE = np.isin(np.arange(ROWS), TONE_ROWS % ROWS).astype(np.float32)


@functools.lru_cache(maxsize=8)
def hann(length: int) -> Array:
    """A periodic Hann window, scaled so that the power in all bins adds up to the mean power."""
    window = np.sin(np.pi * np.arange(length) / length) ** 2
    return np.asarray(window / math.sqrt(length * np.sum(window**2)), np.float32)


@functools.lru_cache(maxsize=8)
def _factors(length: int) -> tuple[Samples, Samples]:
    turns = np.outer(np.arange(length // ROWS), np.arange(ROWS)) / length
    return hann(length).astype(np.complex64), np.exp(-2j * np.pi * turns).astype(np.complex64)


def power_of(samples: Samples) -> Array:
    power: Array = np.abs(samples)
    power *= power
    return power


@dataclass(frozen=True)
class Spectrum:
    by_row: Samples  # [bin within a row, row]
    folded: Array  # the power in each bin, summed over the six rows that hold tones

    @classmethod
    def of(cls, samples: Samples) -> "Spectrum":
        """Eight interleaved FFTs and a butterfly: scipy runs a batch much faster than one."""
        window, twiddles = _factors(len(samples))
        phases = fft.fft((samples * window).reshape(-1, ROWS), axis=0, overwrite_x=True)
        phases *= twiddles
        by_row = phases @ _ROW_DFT
        return cls(by_row, power_of(by_row) @ _HOLDS_A_TONE)

    @property
    def length(self) -> int:
        return self.by_row.size

    def at(self, bins: Indices) -> Samples:
        """The values of plain FFT bins, which may be negative."""
        row, within = np.divmod(bins, len(self.by_row))
        values: Samples = self.by_row[within, row % ROWS]
        return values
