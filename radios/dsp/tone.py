"""Finding a single tone, which gives the frequency error between two radios."""

import math

import numpy as np
from scipy import fft

from radios.dsp.comb import GUARD_BINS
from radios.dsp.results import FoundTone
from radios.dsp.spectrum import hann
from radios.units import Samples

_OVER_NOISE = 25.0  # one bin of noise passes this once in 7e10
_OVER_OTHER_LINES = 4.0
_SKIRT_BINS = 12
_PULSE_OVER_MEDIAN = 10.0
_BLOCK = 8


def find_tone(
    samples: Samples, sample_rate_hz: float, expected_hz: float, span_hz: float
) -> FoundTone | None:
    """The one clear line within `span_hz` either side of `expected_hz`, or None.

    A radar's spectrum is many lines of like strength, so a line with a rival is not taken.
    """
    count = len(samples)
    steady, kept = _without_pulses(samples)
    spectrum = fft.fft(steady * hann(count))
    bin_hz = sample_rate_hz / count
    bins = np.arange(
        math.floor((expected_hz - span_hz) / bin_hz),
        math.ceil((expected_hz + span_hz) / bin_hz) + 1,
    )
    bins = bins[(np.abs(bins) > GUARD_BINS) & (np.abs(bins) < count // 2 - GUARD_BINS)]
    if len(bins) == 0:
        return None
    power = np.abs(spectrum) ** 2
    power[np.arange(-GUARD_BINS, GUARD_BINS + 1)] = 0  # DC
    peak = int(bins[np.argmax(power[bins])])
    nearby = np.arange(peak - 256, peak + 257) % count
    noise = float(np.median(power[nearby])) / math.log(2)
    rival = power[bins[np.abs(bins - peak) > _SKIRT_BINS]].max(initial=0.0)
    if power[peak] <= max(_OVER_NOISE * noise, _OVER_OTHER_LINES * rival):
        return None
    below, centre, above = spectrum[[peak - 1, peak, peak + 1]]
    if power[nearby].max() > power[peak]:  # the skirt of a line outside the span
        return None
    mirror = np.arange(-peak - 1, -peak + 2)
    if power[mirror].max() > 100 * power[peak]:  # the IQ image of a line outside the span
        return None
    fraction = float((2 * (below - above) / (2 * centre - below - above)).real)
    line = float(power[peak + np.arange(-3, 4)].sum()) - 7 * noise
    return FoundTone((peak + fraction) * bin_hz - expected_hz, line / kept**2)


def _without_pulses(samples: Samples) -> tuple[Samples, float]:
    """The samples less their DC, with loud pulses zeroed, and the share that is left."""
    steady = samples - np.complex64(
        complex(np.median(samples.real[::15]), np.median(samples.imag[::15]))
    )
    blocks = steady[: len(steady) // _BLOCK * _BLOCK].reshape(-1, _BLOCK)
    power = (np.abs(blocks) ** 2).sum(axis=1)
    loud = np.convolve(power > _PULSE_OVER_MEDIAN * np.median(power), np.ones(3), "same") > 0
    if loud.mean() > 0.6:
        return steady, 1.0
    blocks[loud] = 0
    window = hann(len(loud))
    return steady, 1 - float(window[loud].sum() / window.sum())
