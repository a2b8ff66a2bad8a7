"""Transmitters that are in the air but not in the fleet: other people's radars and traffic."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import fft

from radios.dsp.signals import Radar
from radios.emulator.channel import TIME_TOLERANCE_S
from radios.emulator.waveform import Waveform, looped, receive_filter

_SPECTRUM_BINS = 4096
_SPECTRUM_PIECES = 256


@dataclass(frozen=True)
class Outsider:
    """`power_dbm` is what a sample of magnitude 1 sends. With no `on_s` it is always on."""

    name: str
    waveform: Waveform
    center_hz: float
    sample_rate_hz: float
    power_dbm: float
    on_s: tuple[tuple[float, float], ...] | None = None
    radar: Radar | None = None  # what the waveform is, if it is a radar

    def is_on(self, run_time_s: float) -> bool:
        time_s = run_time_s + TIME_TOLERANCE_S
        return self.on_s is None or any(start <= time_s < end for start, end in self.on_s)

    def share_in_band(self, center_hz: float, sample_rate_hz: float) -> float:
        """The mean power that passes a receiver's filter, over `power_dbm`."""
        shift = (self.center_hz - center_hz) / sample_rate_hz
        return _share_passed(self.waveform, self.sample_rate_hz / sample_rate_hz, shift)


@functools.lru_cache(maxsize=16)
def _share_passed(waveform: Waveform, step: float, shift: float) -> float:
    samples = waveform.samples
    pieces = min(_SPECTRUM_PIECES, 1 + 4 * len(samples) // _SPECTRUM_BINS)
    starts = np.linspace(0, len(samples), pieces, endpoint=False).astype(int).tolist()
    windowed = np.array([looped(samples, start, _SPECTRUM_BINS) for start in starts])
    spectrum = (np.abs(fft.fft(windowed * np.hanning(_SPECTRUM_BINS))) ** 2).sum(axis=0) + 1e-30
    passed = receive_filter(fft.fftfreq(_SPECTRUM_BINS) * step + shift) ** 2
    return float(np.mean(np.abs(samples) ** 2) * (spectrum @ passed) / spectrum.sum())
