"""What a radio's analogue parts and converters do to a signal."""

import cmath
import functools
import math

import numpy as np
from scipy import fft

from radios.emulator.draws import noise, stream
from radios.emulator.unit import Unit
from radios.emulator.waveform import looped, phasors
from radios.profile import Impairments
from radios.units import THERMAL_NOISE_DBM_PER_HZ, Samples, from_db

_PHASE_NOISE_SAMPLES = 63**3  # quick to transform, and out of step with any round period
_STRIDE = 256
_FAST_PLACES = np.arange(float(_STRIDE))
_ONE_AND_J = np.array([[1], [1j]], np.complex64)
_RX_TEST_TONE_POWER = from_db(-15.0) / 2
MOST_COMPRESSION = 1 - 10 ** (-1 / 20)  # the cubic law ends at 1 dB; then the ADC clips


def _amplitude(level_db: float) -> float:
    return float(10 ** (level_db / 20))


def thermal_noise_dbm(impairments: Impairments, sample_rate_hz: float) -> float:
    """At the connector, in the whole band."""
    return THERMAL_NOISE_DBM_PER_HZ + 10 * math.log10(sample_rate_hz) + impairments.noise_figure_db


def converter_noise(impairments: Impairments) -> float:
    """The back end's noise and the ADC's rounding, relative to full scale, at any gain."""
    return from_db(impairments.back_end_noise_dbfs) + 4.0 ** (1 - impairments.adc_bits) / 6


def distort_transmitted(unit: Unit, waveform: Samples) -> Samples:
    """Adds the IQ image and third-order products, at the same output power."""
    impairments = unit.profile.impairments
    image = cmath.rect(_amplitude(impairments.image_dbc), unit.tx_image_phase)
    sent = waveform + image * waveform.conj()
    # Two tones of amplitude 1/2 each get a product of cubic / 8 beside them.
    sent *= 1 - 4 * _amplitude(impairments.tx_third_order_dbc) * np.abs(sent) ** 2
    if power := np.square(np.abs(sent)).sum():
        sent *= math.sqrt(np.square(np.abs(waveform)).sum() / power)
    return sent


def carrier_leak(unit: Unit) -> complex:
    """Relative to full scale, so it follows the transmit gain and not the waveform."""
    return cmath.rect(_amplitude(unit.profile.impairments.carrier_leak_dbc), unit.leak_phase)


@functools.lru_cache(maxsize=8)
def phase_noise(impairments: Impairments, sample_rate_hz: float) -> Samples:
    """Two turns of a loop of exp(j phase). Each oscillator reads it from a place of its own."""
    frequency_hz = np.abs(fft.fftfreq(_PHASE_NOISE_SAMPLES, 1 / sample_rate_hz))
    frequency_hz[0] = np.inf
    variance = 1 / (1 + (frequency_hz / impairments.phase_noise_corner_hz) ** 2)
    variance *= math.radians(impairments.phase_noise_deg) ** 2 / variance.sum()
    walk_per_hz = from_db(impairments.phase_walk_dbc_per_hz) * (1e3 / frequency_hz) ** 2
    variance += walk_per_hz * sample_rate_hz / _PHASE_NOISE_SAMPLES
    lines = noise(stream(0, "phase noise"), _PHASE_NOISE_SAMPLES, 2.0)
    lines *= np.sqrt(variance)
    return np.tile(phasors(fft.ifft(lines, norm="forward").real / (2 * np.pi)), 2)


def jitter(impairments: Impairments, sample_rate_hz: float, place: int, count: int) -> Samples:
    return looped(phase_noise(impairments, sample_rate_hz), place % _PHASE_NOISE_SAMPLES, count)


def carrier(turns: float, turns_per_sample: float, out: Samples, amplitude: float = 1.0) -> None:
    """Writes a complex tone, as the outer product of a slow and a fast one."""
    rows, rest = divmod(len(out), _STRIDE)
    places = np.concatenate([_FAST_PLACES, _STRIDE * np.arange(rows + 1.0)])
    both = phasors(turns_per_sample * places)
    slow = both[_STRIDE:]
    fast = both[:_STRIDE] * cmath.rect(amplitude, math.tau * (turns % 1))
    # As a product of real matrices it runs in BLAS, several times faster.
    parts = (_ONE_AND_J * fast).view(np.float32)
    whole = out[: rows * _STRIDE].view(np.float32).reshape(rows, 2 * _STRIDE)
    np.matmul(slow[:rows].view(np.float32).reshape(rows, 2), parts, out=whole)
    if rest:
        out[-rest:] = slow[rows] * fast[:rest]


def digitise(unit: Unit, baseband: Samples, thermal: float, rng: np.random.Generator) -> Samples:
    """Adds noise, compression, the IQ image and DC, then rounds and clips. Works in place.

    `baseband` and `thermal`, a power, are relative to full scale.
    """
    impairments = unit.profile.impairments
    parts = baseband.view(np.float32)
    noisy = noise(rng, len(baseband), thermal + from_db(impairments.back_end_noise_dbfs))
    noisy += baseband

    # The gain also turns the samples into steps of the ADC.
    steps = 2 ** (impairments.adc_bits - 1)
    gain = np.abs(noisy)
    np.square(gain, out=gain)
    gain *= -steps * _amplitude(impairments.rx_third_order_dbc) / _RX_TEST_TONE_POWER
    gain += steps
    noisy *= gain.clip(steps * (1 - MOST_COMPRESSION), steps, out=gain)

    np.conjugate(noisy, out=baseband)
    baseband *= cmath.rect(_amplitude(impairments.image_dbc), unit.rx_image_phase)
    baseband += noisy
    baseband += cmath.rect(steps * _amplitude(impairments.dc_dbfs), unit.dc_phase)
    np.rint(parts, out=parts)
    parts.clip(-steps, steps - 1, out=parts)
    parts *= 1 / steps
    return baseband
