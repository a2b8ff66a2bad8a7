"""Each comb's power and carrier offset, from a folded spectrum. See docs/measurement.md."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from radios.dsp.comb import GUARD_BINS, ROWS, TONE_ROWS
from radios.dsp.spectrum import Spectrum, power_of
from radios.units import Array, Indices, Mask

_LINE = np.arange(-3, 4)  # the bins that hold a comb's power
_GUARD = np.arange(-GUARD_BINS, GUARD_BINS + 1)
_FLOOR = np.arange(-160, 161, 2)  # neighbouring bins of a Hann FFT tell little more
_MEDIAN_OVER_MEAN = 1 - 1 / 18  # of a sum of six bins of noise
_HANN_VARIANCE = 35 / 18  # how much the window widens the spread of a measured power

# A comb must stand this many times over the floor in its bins. Phase noise needs more than
# thermal noise, because it is the same in all six rows and does not average out.
_OVER_THERMAL_NOISE = 2.0
_OVER_PHASE_NOISE = 9.0
_PHASE_NOISE_PER_HZ = 2e-9  # -87 dBc/Hz: 6 dB over two radios of 0.5 degrees each
# Squared cubic coefficient of a receiver with products at -39 dBc for two tones at -15 dBFS.
_THIRD_ORDER = 0.5
_MOST_IN_ONE_TONE = 0.85  # more is a carrier or a radar's line, not a comb
_BEST_ERROR_DB = 0.01


@dataclass(frozen=True)
class Combs:
    """A value per slot."""

    power: Array  # an upper bound where not `found`
    found: Mask
    error_db: Array
    offset_hz: Array
    peak_bin: Indices
    noise_per_bin: Array  # in one row


@functools.lru_cache(maxsize=32)
def _search_bins(row_bins: int, slots: int) -> tuple[Array, Indices]:
    slot_bins = row_bins / (slots + 1)
    centres = (np.arange(slots) + 1.25) * slot_bins
    reach = max(1, round(slot_bins / 4) - GUARD_BINS)
    return centres, np.rint(centres).astype(np.intp)[:, None] + np.arange(-reach - 1, reach + 2)


def read_combs(
    spectra: Sequence[Spectrum], slots: int, sample_rate_hz: float, gap_share: float, leak: float
) -> Combs:
    """Reads the mean of the spectra of a capture's pieces.

    `gap_share` of the capture was filled in, which may have put up to `leak` into any slot.
    """
    folded = np.mean([s.folded for s in spectra], axis=0) if spectra[1:] else spectra[0].folded
    row_bins = len(folded)
    bin_hz = sample_rate_hz / (row_bins * ROWS)
    each = np.arange(slots)
    centres, search = _search_bins(row_bins, slots)
    searched = folded[search]
    peak = search[each, 1 + np.argmax(searched[:, :-2] + searched[:, 1:-1] + searched[:, 2:], 1)]

    floor = _local_floor(folded, peak)
    line = folded[peak[:, None] + _LINE].astype(float)
    total = line.sum(axis=1)
    line_floor = len(_LINE) * floor
    power = np.maximum(total - line_floor, 1e-30)

    skirts = np.minimum(floor, _PHASE_NOISE_PER_HZ * bin_hz * power.sum()) * len(_LINE)
    products = _intermodulation(power) + leak
    needed = _OVER_THERMAL_NOISE * (line_floor - skirts) + _OVER_PHASE_NOISE * skirts + 2 * products
    tone_bins = peak[:, None, None] + TONE_ROWS[:, None] * row_bins + _LINE
    by_tone = power_of(spectra[0].at(tone_bins)).sum(axis=2)
    found = (power > needed) & (by_tone.max(axis=1) < _MOST_IN_ONE_TONE * by_tone.sum(axis=1))

    noise_per_bin = floor / len(TONE_ROWS)
    variance = _HANN_VARIANCE * noise_per_bin * (2 * power + line_floor)
    spread = np.sqrt(variance / (len(spectra) * (1 - gap_share) ** 2) + power * products / 4)
    centroid = peak + line @ _LINE / np.maximum(total, 1e-30)
    return Combs(
        power=np.where(found, power, np.maximum(needed, power + 3 * spread)),
        found=found,
        error_db=np.hypot(10 / np.log(10) * spread / np.maximum(power, needed), _BEST_ERROR_DB),
        offset_hz=np.where(found, (centroid - centres) * bin_hz, np.nan),
        peak_bin=peak,
        noise_per_bin=noise_per_bin,
    )


def _local_floor(folded: Array, peak: Indices) -> Array:
    """The mean power of a bin near each peak, from the median of those that hold no comb."""
    free = folded.copy()
    free[peak[:, None] + _GUARD] = np.inf
    free[_GUARD] = np.inf
    near = np.sort(free.take(peak[:, None] + _FLOOR, mode="wrap"), axis=1)
    median = near[np.arange(len(peak)), np.isfinite(near).sum(axis=1) // 2]
    floor: Array = np.maximum(median.astype(float), 1e-30) / _MEDIAN_OVER_MEAN
    return floor


@functools.lru_cache(maxsize=32)
def _dft(size: int) -> NDArray[np.complex128]:
    """As a matrix, which at these sizes is quicker than calling an FFT."""
    return np.fft.fft(np.eye(size))


def _intermodulation(power: Array) -> Array:
    """What the receiver's third order may put in each slot: combs i, j and k mix to i + j - k."""
    ring = np.concatenate([[0.0], power])
    dft = _dft(len(ring))
    transform = dft @ ring
    mixed = (dft @ (transform.conj() * np.abs(transform) ** 2)).real / len(ring)
    # Products with k = i or k = j fall on the comb that made them, and only compress it.
    own = ring * (2 * ring @ ring - ring**2)
    products: Array = 2 * _THIRD_ORDER * np.maximum(mixed - own, 0)[1:]
    return products
