"""A model of the pilot tones and DC in a capture, so that they can be taken out or filled in.

The capture is cut into blocks. A tone is then an amplitude per block times one short phasor, and
all tones together are one matrix product, which holds up to the very ends of the capture.
"""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from radios.dsp.comb import ROWS, TONE_ROWS
from radios.dsp.estimator import Combs
from radios.dsp.spectrum import Spectrum, power_of
from radios.units import Array, Indices, Mask, Samples

BLOCK = 256
_ALL_ROWS = np.arange(-ROWS // 2, ROWS // 2)  # the outer two hold a comb's own distortion
_SENT = np.isin(_ALL_ROWS, TONE_ROWS)
_NEAR = np.arange(-3, 4)
_HANN_GAIN = math.sqrt(2 / 3)
_DISTORTION_OVER_NOISE = 300.0  # in one bin; anything less is lost in the band's noise
_TRACKED_OVER_NOISE = 0.5  # of one tone over the band's noise; under it, wander does not show
_BLOCKS_PER_WANDER_TERM = 16
_NEAR_DC_HZ = 200.0  # under the lowest pulse rate, so that a train keeps its shape
_MOST_WANDER = 0.05  # of the tones' power; a block with more left over holds a pulse


@dataclass(frozen=True)
class Pilots:
    dc: complex
    amplitudes: Samples  # [block, tone], at the start of each block
    phasors: Samples  # [tone, sample within a block]
    strong: Mask  # the tones whose wander is worth following
    power: float
    length: int

    @classmethod
    def fit(cls, spectrum: Spectrum, combs: Combs, length: int, scale: float = 1.0) -> "Pilots":
        """The steady tones of the combs that were found, times `scale`, over `length` samples."""
        cycles, first = find_tones(spectrum, combs)
        first *= np.float32(scale)
        power = power_of(first)
        band_noise = combs.noise_per_bin.min() * spectrum.length
        return cls(
            dc=scale * complex(spectrum.by_row[0, 0]) / _HANN_GAIN,
            amplitudes=first * turn(np.outer(np.arange(0, length, BLOCK), cycles)),
            phasors=turn(np.outer(cycles, np.arange(BLOCK))),
            strong=power > _TRACKED_OVER_NOISE * band_noise,
            power=float(power.sum()),
            length=length,
        )

    def tones(self) -> Samples:
        """The model's samples, without DC."""
        return (self.amplitudes @ self.phasors).ravel()[: self.length]

    def follow_wander(self, residual: Samples, gaps: Indices) -> "Pilots":
        """Lets the strong tones change slowly, as oscillators make them. Pulses are left out."""
        blocks = self.length // BLOCK
        if blocks < 2 * _BLOCKS_PER_WANDER_TERM or not self.strong.any():
            return self
        if len(gaps):
            residual = residual.copy()
            residual[gaps] = 0
        by_block = residual[: blocks * BLOCK].reshape(blocks, BLOCK)
        parts = by_block.view(np.float32)
        energy = np.einsum("ij,ij->i", parts, parts)
        usual = np.partition(energy, blocks // 3)[blocks // 3]
        quiet = energy <= 8 * usual + _MOST_WANDER * self.power * BLOCK
        amplitudes = self.amplitudes.copy()
        steady = self.amplitudes[:blocks, self.strong]
        error = by_block @ self.phasors[self.strong].conj().T / (BLOCK * steady)
        error[~quiet] = 0
        basis = _slow_cosines(blocks)
        wander = basis @ (basis.T @ error)
        # A last block that is not whole goes as the one before it.
        amplitudes[:, self.strong] *= 1 + wander.take(range(len(amplitudes)), 0, mode="clip")
        return replace(self, amplitudes=amplitudes)


def find_tones(spectrum: Spectrum, combs: Combs) -> tuple[Array, Samples]:
    """The found combs' tones: cycles per sample, and the amplitude at the first sample."""
    peaks = combs.peak_bin[combs.found]
    bins = (peaks[:, None] + _ALL_ROWS * (spectrum.length // ROWS)).ravel()
    noise = np.repeat(combs.noise_per_bin[combs.found], ROWS)
    near = spectrum.at(bins[:, None] + _NEAR)
    near_power = power_of(near)
    top = 1 + np.argmax(near_power[:, 1:-1], axis=1)
    loud = near_power.max(axis=1) > _DISTORTION_OVER_NOISE * noise
    tone = np.flatnonzero(np.tile(_SENT, len(peaks)) | loud)
    top = top[tone]
    below, centre, above = near[tone, top - 1], near[tone, top], near[tone, top + 1]
    # Exact for a steady tone under a Hann window.
    fraction = (2 * (below - above) / (2 * centre - below - above + 1e-30)).real
    fraction = np.clip(fraction.astype(float), -0.7, 0.7)
    response = _HANN_GAIN * np.exp(1j * np.pi * fraction) * np.sinc(fraction)
    first = (centre * (1 - fraction**2) / response).astype(np.complex64)
    cycles = (bins[tone] + _NEAR[top] + fraction) / spectrum.length
    return cycles, first


def slow_part(by_block: Samples, sample_rate_hz: float) -> Samples:
    """What changes no faster than a carrier that is nearly at DC. A value per block."""
    terms = fft.dct(by_block)
    terms[1 + round(2 * _NEAR_DC_HZ * len(by_block) * BLOCK / sample_rate_hz) :] = 0
    slow: Samples = fft.idct(terms)
    return slow


def turn(cycles: Array) -> Samples:
    """exp(2πj cycles). Whole turns go first, so that single precision is enough."""
    angle = (cycles - np.rint(cycles)).astype(np.float32)
    angle *= np.float32(2 * np.pi)
    phasors = np.empty(angle.shape, np.complex64)
    phasors.real = np.cos(angle)
    phasors.imag = np.sin(angle)
    return phasors


@functools.lru_cache(maxsize=8)
def _slow_cosines(blocks: int) -> Samples:
    """The first terms of the DCT, which are the main modes of a random walk."""
    terms = np.arange(blocks // _BLOCKS_PER_WANDER_TERM)
    basis = np.cos(np.pi * np.outer(np.arange(blocks) + 0.5, terms) / blocks)
    unit: Samples = (basis / np.linalg.norm(basis, axis=0)).astype(np.complex64)
    return unit
