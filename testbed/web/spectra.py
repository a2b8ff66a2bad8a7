"""The spectra that viewers watch, from captures that the loop has made anyway."""

import contextlib
import math
import time

import numpy as np
from scipy import fft

from radios.dsp.spectrum import hann, power_of
from radios.errors import RadioError
from radios.fleet import Fleet, Recording
from radios.units import to_db
from testbed.web.models import Spectrum
from testbed.web.views import levels

BINS = 512
_MOST_SAMPLES = 65536
_WANTED_S = 2.0
_EVERY_S = 0.19
_SHARE_OF_TIME = 0.05  # fetching IQ from a distant agent is slow, and then done less often


def spectrum_of(recording: Recording, radio: int, step: int, sample_rate_hz: float) -> Spectrum:
    """Welch's method: the bins of `mean_dbm` add up to the capture's power."""
    usable = min(len(recording.samples), _MOST_SAMPLES) // BINS * BINS
    segments = recording.samples[:usable].reshape(-1, BINS) * hann(BINS)
    power = power_of(fft.fft(segments, overwrite_x=True))
    mean_dbm, peak_dbm = (
        levels(to_db(np.fft.fftshift(each)) + recording.full_scale_dbm, 1)
        for each in (power.mean(axis=0), power.max(axis=0))
    )
    return Spectrum(
        radio=radio, step=step, sample_rate_hz=sample_rate_hz, mean_dbm=mean_dbm, peak_dbm=peak_dbm
    )


class Spectra:
    """The watched radios take turns, so that more viewers cost the loop no more."""

    def __init__(self) -> None:
        self.latest: dict[int, Spectrum] = {}
        self._wanted_s: dict[int, float] = {}
        self._taken_s: dict[int, float] = {}
        self._next_s = 0.0

    def want(self, radio: int) -> None:
        self._wanted_s[radio] = time.monotonic()

    def take(self, fleet: Fleet, step: int) -> None:
        """Only for the thread that takes the steps."""
        now_s = time.monotonic()
        wanted = [r for r, at_s in self._wanted_s.copy().items() if now_s - at_s < _WANTED_S]
        if now_s < self._next_s:
            return
        latest = {radio: each for radio, each in self.latest.items() if radio in wanted}
        if wanted := [radio for radio in wanted if radio not in fleet.faults]:
            radio = min(wanted, key=lambda each: self._taken_s.get(each, -math.inf))
            self._taken_s[radio] = now_s
            with contextlib.suppress(RadioError):
                rate_hz = fleet.band.sample_rate_hz
                latest[radio] = spectrum_of(fleet.record(radio), radio, step, rate_hz)
            self._next_s = now_s + max(_EVERY_S, (time.monotonic() - now_s) / _SHARE_OF_TIME)
        self.latest = latest
