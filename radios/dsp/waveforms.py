"""The cyclic buffers that radios send."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from radios.dsp.comb import ROWS, TONE_PHASES_RAD, comb_frequencies
from radios.dsp.signals import Comb, Radar, Signal, Tone
from radios.errors import BadInput
from radios.units import Array, Samples, from_db

WAVEFORM_LEVEL_DBFS = -4.0  # room for a comb's 3 dB crest factor
MIN_BUFFER_SAMPLES = 4096
MAX_BUFFER_SAMPLES = 2**24  # what a Pluto can hold
BARKER_CODES = {
    1: "+",
    2: "+-",
    3: "++-",
    4: "++-+",
    5: "+++-+",
    7: "+++--+-",
    11: "+++---+--+-",
    13: "+++++--++-+-+",
}
_TONE_ERROR_HZ = 0.5
_PASSBAND = 0.4  # of the sample rate, each side; the filter falls to nothing at 0.5
_FILTER_TAIL_SAMPLES = 24


def waveform(signal: Signal, sample_rate_hz: float) -> Samples:
    """A seamless, read-only buffer whose stated power is `WAVEFORM_LEVEL_DBFS`.

    That is the mean power of a comb or a tone, and the peak power of a radar's pulses.
    """
    if isinstance(signal, Comb):
        return _comb(signal)
    if isinstance(signal, Tone):
        return _tone(signal, sample_rate_hz)
    return _radar(signal, sample_rate_hz)


def _finished(unit_power: NDArray[np.complexfloating[Any, Any]]) -> Samples:
    buffer = unit_power.astype(np.complex64, copy=False)
    buffer *= np.float32(math.sqrt(from_db(WAVEFORM_LEVEL_DBFS)))
    buffer.setflags(write=False)
    return buffer


@functools.lru_cache(maxsize=512)
def _comb(comb: Comb) -> Samples:
    if not 0 <= comb.slot < comb.slots:
        raise BadInput(f"There is no slot {comb.slot} among {comb.slots}; they count from 0.")
    period = 4 * ROWS * (comb.slots + 1)
    cycles = np.outer(np.arange(period), comb_frequencies(comb.slot, comb.slots))
    tones = np.exp(1j * (2 * np.pi * cycles + TONE_PHASES_RAD))
    one_period = tones.sum(axis=1) / math.sqrt(len(TONE_PHASES_RAD))
    return _finished(np.tile(one_period, math.ceil(MIN_BUFFER_SAMPLES / period)))


@functools.lru_cache(maxsize=16)
def _tone(tone: Tone, sample_rate_hz: float) -> Samples:
    if not abs(tone.offset_hz) < sample_rate_hz / 2:
        raise BadInput(
            f"A tone at {tone.offset_hz:g} Hz is outside the band of ±{sample_rate_hz / 2:g} Hz."
        )
    # Only whole cycles repeat without a seam: take the first length that holds nearly whole ones.
    lengths = np.arange(MIN_BUFFER_SAMPLES, 2**18, 4)
    cycles = np.rint(lengths * tone.offset_hz / sample_rate_hz)
    error_hz = np.abs(cycles / lengths * sample_rate_hz - tone.offset_hz)
    best = np.argmin(np.maximum(error_hz, _TONE_ERROR_HZ))
    return _finished(np.exp(2j * np.pi * cycles[best] / lengths[best] * np.arange(lengths[best])))


def radar_buffer_samples(radar: Radar, sample_rate_hz: float) -> int:
    """The length of a radar's buffer; `BadInput` if it cannot be sent at this rate."""
    interval = sample_rate_hz / radar.pulse_rate_hz
    if interval < 8:
        raise BadInput(
            f"{radar.pulse_rate_hz:g} pulses a second cannot be told apart at "
            f"{sample_rate_hz:g} samples a second. Lower pulse_rate_hz."
        )
    if radar.rotation_s is not None:
        key, cycle = "rotation_s", round(radar.rotation_s * radar.pulse_rate_hz) * interval
    elif radar.pulses_per_burst is not None:
        key, cycle = "burst_period_s", radar.burst_period_s * sample_rate_hz
    else:
        key, cycle = "the time between pulses", interval
    # Rounding to a multiple of 4 moves the pulse rate by at most 2 parts in 4096.
    samples = 4 * round(cycle * math.ceil(MIN_BUFFER_SAMPLES / cycle) / 4)
    if samples > MAX_BUFFER_SAMPLES:
        raise BadInput(
            f"This radar repeats every {cycle / sample_rate_hz:.3g} s, but a radio's buffer holds "
            f"{MAX_BUFFER_SAMPLES / sample_rate_hz:.3g} s at {sample_rate_hz:g} samples a second. "
            f"Shorten {key}, or lower the sample rate."
        )
    return samples


@functools.lru_cache(maxsize=8)
def _radar(radar: Radar, sample_rate_hz: float) -> Samples:
    samples = radar_buffer_samples(radar, sample_rate_hz)
    starts, amplitudes = pulse_schedule(radar, sample_rate_hz, samples)
    shape = pulse(radar, sample_rate_hz)
    buffer = np.zeros(samples, np.complex64)
    starts += round(radar.delay_cycles * samples)
    places = np.rint(starts).astype(np.intp)[:, None] + np.arange(len(shape))
    np.add.at(buffer, places % samples, (amplitudes[:, None] * shape).astype(np.complex64))
    buffer /= np.abs(buffer[places % samples]).max()
    return _finished(buffer)


def pulse_schedule(radar: Radar, sample_rate_hz: float, samples: int) -> tuple[Array, Array]:
    """The start of each pulse in the buffer, and its amplitude."""
    interval = sample_rate_hz / radar.pulse_rate_hz
    if radar.rotation_s is None and radar.pulses_per_burst is not None:
        bursts = round(samples / (radar.burst_period_s * sample_rate_hz))
        firsts = np.arange(bursts) * samples / bursts
        starts = np.add.outer(firsts, np.arange(radar.pulses_per_burst) * interval).ravel()
        return starts, np.ones(len(starts))
    count = round(samples / interval)
    starts = np.arange(count) * samples / count
    if radar.rotation_s is None:
        return starts, np.ones(count)
    # The beam is Gaussian. It comes round one beamwidth after the start of the buffer.
    per_turn = round(radar.rotation_s * radar.pulse_rate_hz)
    on_target = round(per_turn * radar.beamwidth_deg / 360)
    angle_deg = ((np.arange(count) - on_target) * 360 / per_turn + 180) % 360 - 180
    gain_db = np.maximum(-12.04 * (angle_deg / radar.beamwidth_deg) ** 2, radar.sidelobe_db)
    return starts, np.sqrt(from_db(gain_db))


def pulse(radar: Radar, sample_rate_hz: float) -> Samples:
    """One pulse with a peak of 1. Of a sweep wider than the band, only the part inside it."""
    if radar.chirp_hz > 2 * _PASSBAND * sample_rate_hz:
        shape = filtered_pulse(radar, sample_rate_hz)
        loud = np.flatnonzero(np.abs(shape) > 1e-3)
        shape = shape[loud[0] : loud[-1] + 1]
        return np.asarray(shape / np.abs(shape).max(), np.complex64)
    width = max(radar.pulse_width_s * sample_rate_hz, 1.0)
    index = np.arange(math.ceil(width - 1e-6))
    time_s = np.minimum((index + 0.5) / width, 1 - 1e-9) * radar.pulse_width_s
    # A last sample that the pulse only partly covers carries that part of the energy.
    covered = np.minimum(width - index, 1)
    return np.asarray(_modulation(radar, time_s) * np.sqrt(covered), np.complex64)


def filtered_pulse(radar: Radar, sample_rate_hz: float, delay_samples: float = 0.0) -> Samples:
    """A pulse as a receiver's filter leaves it. The peak, which may fall between samples, is 1."""
    oversampling = max(8, math.ceil(2 * radar.chirp_hz / sample_rate_hz))
    length = fft.next_fast_len(
        math.ceil(radar.pulse_width_s * sample_rate_hz) + 2 * _FILTER_TAIL_SAMPLES
    )
    fine_s = 1 / (oversampling * sample_rate_hz)
    time_s = (np.arange(max(1, round(radar.pulse_width_s / fine_s))) + 0.5) * fine_s
    spectrum = fft.fft(_modulation(radar, time_s % radar.pulse_width_s), length * oversampling)
    frequency = fft.fftfreq(len(spectrum), 1 / oversampling)
    roll_off = np.clip((np.abs(frequency) - _PASSBAND) / (0.5 - _PASSBAND), 0, 1)
    spectrum *= np.cos(np.pi / 2 * roll_off) ** 2
    spectrum *= np.exp(-2j * np.pi * frequency * (_FILTER_TAIL_SAMPLES + delay_samples))
    fine = fft.ifft(spectrum)
    shape: Samples = (fine[::oversampling] / np.abs(fine).max()).astype(np.complex64)
    return shape


def _modulation(radar: Radar, time_s: Array) -> NDArray[np.complex128]:
    code = np.array([1 if chip == "+" else -1 for chip in BARKER_CODES[radar.phase_code_chips]])
    chips = code[(time_s / radar.pulse_width_s * len(code)).astype(np.intp)]
    sweep_hz_per_s = (-1 if radar.chirp_down else 1) * radar.chirp_hz / radar.pulse_width_s
    phase = np.pi * sweep_hz_per_s * (time_s - radar.pulse_width_s / 2) ** 2
    return np.asarray(chips * np.exp(1j * phase), np.complex128)
