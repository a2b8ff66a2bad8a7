"""Where the pilot combs lie in the band, and how many fit. See docs/measurement.md."""

import functools

import numpy as np

from radios.fleet import MAX_COMB_SLOTS
from radios.units import Array

ROWS = 8  # a comb's tones are an eighth of the sample rate apart
TONE_ROWS = np.arange(-3, 3)
TONE_PHASES_RAD = np.radians([0, 0, 60, 180, 0, 240])  # a crest factor of 3 dB
GUARD_BINS = 4  # a windowed tone, with its clock error, stays within this of its peak
# Over longer spans, 50 ppm of sample-clock error would smear a comb's tones out of line.
LONGEST_FFT = 65536
_MIN_BINS_PER_SLOT = 32


def comb_frequencies(slot: int, slots: int) -> Array:
    """A comb's six tones, in cycles per sample.

    One position in each row is left to DC. The quarter puts IQ images between the slots.
    """
    frequencies: Array = (TONE_ROWS + (slot + 1.25) / (slots + 1)) / ROWS
    return frequencies


def pieces_in(capture_samples: int) -> int:
    """Into how many equal pieces a capture is cut, each with an FFT of its own."""
    return -(-capture_samples // LONGEST_FFT)


@functools.cache
def fft_length(piece_samples: int) -> int:
    """The longest quick FFT that fits in a piece and folds into whole rows."""
    for row in range(piece_samples // ROWS, 0, -1):
        rest = row
        for prime in (2, 3, 5, 7, 11):
            while rest % prime == 0:
                rest //= prime
        if rest == 1:
            return row * ROWS
    return 0


def offset_tolerance_hz(slots: int, sample_rate_hz: float, capture_samples: int) -> float:
    """The largest carrier offset at which a comb is still found. Beyond it, it reads as absent."""
    bin_hz = sample_rate_hz / fft_length(capture_samples // pieces_in(capture_samples))
    return sample_rate_hz / (4 * ROWS * (slots + 1)) - GUARD_BINS * bin_hz


def max_slots(sample_rate_hz: float, capture_samples: int) -> int:
    """How many combs a capture can tell apart. Slots and bins both scale with the rate."""
    return max(0, min(MAX_COMB_SLOTS, capture_samples // (ROWS * _MIN_BINS_PER_SLOT) - 1))
