"""What an emulated radio has been told: its registers, and the waveform in its buffer."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from radios.emulator.front_end import carrier_leak, distort_transmitted
from radios.emulator.unit import Unit
from radios.emulator.waveform import Waveform
from radios.units import Samples

_LARGEST_CORRECTION = 300e-6  # of the frequency; a smaller shift does not move the band's edges
_BUFFERS_KEPT = 3
_NOTHING = np.zeros(1, np.complex64)


class Tuning(NamedTuple):
    center_hz: float
    sample_rate_hz: float


@dataclass(frozen=True)
class Settings:
    """Nothing here is checked or rounded, and no field affects another."""

    tx_hz: float = 0.0
    rx_hz: float = 0.0
    sample_rate_hz: float = 0.0
    shift_hz: float = 0.0  # added to both oscillators
    trim_ppm: float = 0.0  # added to the clock's error
    tx_on: bool = False  # the oscillator; with no waveform, only its leak goes out
    tx_gain_db: float = -math.inf
    rx_gain_db: float = 0.0
    waveform: Samples | None = None

    @property
    def tuning(self) -> Tuning:
        """The receiver's band."""
        return Tuning(self._middle_hz(self.rx_hz), self.sample_rate_hz)

    def offset_in(self, tuning: Tuning) -> float:
        """Where the transmitter's band lies in a receiver's, in cycles per received sample."""
        return (self._middle_hz(self.tx_hz) - tuning.center_hz) / tuning.sample_rate_hz

    def reaches(self, tuning: Tuning) -> bool:
        reach = (1 + self.sample_rate_hz / tuning.sample_rate_hz) / 2
        return self.tx_on and abs(self.offset_in(tuning)) < reach

    def _middle_hz(self, tuned_hz: float) -> float:
        retuned = abs(self.shift_hz) > _LARGEST_CORRECTION * tuned_hz
        return tuned_hz + self.shift_hz * retuned


@dataclass(frozen=True)
class Buffer:
    given: Samples
    sent: Waveform  # with the transmitter's flaws
    peak_power: float
    mean_power: float


class Buffers:
    """One radio's latest waveforms. Links come back to the same few, which are dear to resample."""

    def __init__(self, unit: Unit) -> None:
        self._unit = unit
        self._kept: list[Buffer] = []

    def load(self, waveform: Samples | None) -> Buffer:
        given = _NOTHING if waveform is None else waveform
        for kept in self._kept:
            if kept.given is given or np.array_equal(kept.given, given):
                return kept
        given = given.astype(np.complex64, copy=given.flags.writeable)
        loud = np.flatnonzero(given)  # a radar's long buffer is nearly all zeros
        sent = np.full(len(given), carrier_leak(self._unit), np.complex64)
        sent[loud] += distort_transmitted(self._unit, given[loud])
        power = np.square(np.abs(given[loud]), dtype=float)
        buffer = Buffer(given, Waveform(sent), power.max(initial=0), power.sum() / len(given))
        self._kept = [buffer, *self._kept[: _BUFFERS_KEPT - 1]]
        return buffer
