"""Transmitters that are in the air but not in the fleet: other people's radars and traffic."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from radios.dsp.signals import Radar
from radios.dsp.waveforms import WAVEFORM_LEVEL_DBFS, waveform
from radios.emulator.channel import TIME_TOLERANCE_S
from radios.emulator.front_end import carrier
from radios.emulator.waveform import Waveform, filters, looped
from radios.units import Samples

_SPECTRUM_BINS = 4096
_SPECTRUM_PIECES = 1024


@dataclass(frozen=True)
class Outsider:
    """`power_dbm` is a radar's peak, or the mean of a waveform of unit power."""

    name: str
    signal: Radar | Waveform
    center_hz: float
    sample_rate_hz: float
    power_dbm: float
    on_s: tuple[tuple[float, float], ...] | None = None  # in run time; None for always
    since_s: float = 0.0  # the clock's time at the signal's first sample

    def is_on(self, run_time_s: float) -> bool:
        time_s = run_time_s + TIME_TOLERANCE_S
        return self.on_s is None or any(start <= time_s < end for start, end in self.on_s)

    def send(self, center_hz: float, sample_rate_hz: float, time_s: float, out: Samples) -> None:
        """Writes what a receiver so tuned would get over a lossless path, in root milliwatts."""
        signal, level_dbm = self.signal, self.power_dbm
        if isinstance(signal, Radar):
            signal, level_dbm = (
                _pulses(signal, self.sample_rate_hz),
                level_dbm - WAVEFORM_LEVEL_DBFS,
            )
        offset_hz = self.center_hz - center_hz
        carrier(offset_hz * time_s, offset_hz / sample_rate_hz, out, math.pow(10, level_dbm / 20))
        start = (time_s - self.since_s) * self.sample_rate_hz
        step = self.sample_rate_hz / sample_rate_hz
        out *= signal.window(start, step, offset_hz / sample_rate_hz, len(out))

    def share_in_band(self, center_hz: float, sample_rate_hz: float) -> float:
        """How much of the mean power passes a receiver's filter. A radar's pulses do not count."""
        if isinstance(self.signal, Radar):
            return 0.0
        shift = (self.center_hz - center_hz) / sample_rate_hz
        return _share_passed(self.signal, self.sample_rate_hz / sample_rate_hz, shift)


@functools.lru_cache(maxsize=64)
def _pulses(radar: Radar, sample_rate_hz: float) -> Waveform:
    return Waveform(waveform(radar, sample_rate_hz))


@functools.lru_cache(maxsize=64)
def _share_passed(recording: Waveform, step: float, shift: float) -> float:
    samples = recording.samples
    pieces = min(_SPECTRUM_PIECES, 1 + 4 * len(samples) // _SPECTRUM_BINS)
    starts = np.linspace(0, len(samples), pieces, endpoint=False).astype(int).tolist()
    windowed = np.array([looped(samples, start, _SPECTRUM_BINS) for start in starts])
    windowed *= np.hanning(_SPECTRUM_BINS)
    spectrum = np.square(np.abs(fft.fft(windowed)), dtype=float).sum(axis=0) + 1e-30
    passed = filters(fft.fftfreq(_SPECTRUM_BINS), step, shift) ** 2
    return float(spectrum @ passed / spectrum.sum())
