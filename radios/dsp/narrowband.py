"""Notching out carriers and other narrow signals, under which a radar could hide."""

import numpy as np
from scipy import fft

from radios.dsp.background import block_means
from radios.dsp.spectrum import hann, power_of
from radios.units import Samples

_TAPS = 256
_MOST_SEGMENTS = 128
_OVER_MEDIAN = 4.0
_MOST_NOTCHED = 0.4
_STRIDE = 14 * _TAPS  # of each FFT of 16 filter lengths, all but the ends is kept


def notched(residual: Samples) -> Samples | None:
    """The residual without what stands out of its quiet stretches' spectrum; None if no use."""
    energy = block_means(power_of(residual), _TAPS)
    if len(energy) < 16:
        return None
    quiet = np.flatnonzero(energy <= 1.5 * np.median(energy))
    quiet = quiet[:: -(-len(quiet) // _MOST_SEGMENTS)]
    segments = residual[: len(energy) * _TAPS].reshape(-1, _TAPS)[quiet]
    # Medians leave out any segment that still holds a pulse.
    spectra = fft.fft(segments * (window := hann(_TAPS) ** 2))
    # DC is subtracted and not notched, as plain pulses lie there.
    dc = complex(np.median(spectra[:, 0].real), np.median(spectra[:, 0].imag)) / window.sum()
    density = np.median(power_of(spectra - fft.fft(dc * window)), axis=0)
    loud = density > _OVER_MEDIAN * np.median(density)
    # Wider by the main lobe of the window that smooths the filter.
    stopped = np.any([np.roll(loud, shift) for shift in range(-2, 3)], axis=0)
    if not 0 < stopped.mean() <= _MOST_NOTCHED:
        return None
    taps = fft.fftshift(fft.ifft(~stopped)) * np.sin(np.pi * np.arange(_TAPS) / _TAPS) ** 4
    response = fft.fft(taps, _STRIDE + 2 * _TAPS).astype(np.complex64)

    padded = np.pad(residual - np.complex64(dc), (_TAPS, _TAPS + -len(residual) % _STRIDE))
    frames = np.lib.stride_tricks.sliding_window_view(padded, len(response))[::_STRIDE]
    late = _TAPS + _TAPS // 2
    filtered: Samples = fft.ifft(fft.fft(frames) * response)[:, late : late + _STRIDE].ravel()
    # At the ends the filter is only part full, and lets the narrow signal through.
    filtered[: _TAPS // 2] = filtered[len(residual) - _TAPS // 2 :] = 0
    return filtered[: len(residual)]
