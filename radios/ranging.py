"""Chooses a receiver's manual gain from its own captures."""

import math
from dataclasses import dataclass

import numpy as np

from radios.radio import GainRange
from radios.units import Samples

TARGET_DBFS = -25.0  # any higher and the receiver's intermodulation hides weak combs
PEAK_LIMIT_DBFS = -9.0
_CLIP_LEVEL = 0.999
_SLACK_DB = 3.0  # real gain tables have jumps, so the gain is left alone when it is near enough
_PULSE_CREST_DB = 15.0  # noise and combs stay under this
_PULSE_MEMORY_DB_PER_CAPTURE = 0.1
_CLIPPED_BACK_OFF_DB = 20.0


@dataclass(frozen=True)
class Level:
    mean_dbfs: float
    peak_dbfs: float
    clipped: bool

    @classmethod
    def of(cls, samples: Samples) -> "Level":
        parts = samples.view(np.float32)
        peak = float(max(parts.max(), -parts.min()))
        # DC does not follow the gain; an odd stride samples it without locking on to a comb.
        dc = abs(complex(samples[::17].mean())) ** 2
        total = float(parts @ parts) / len(samples)
        mean = max(total - dc, total * 1e-3, 1e-12)
        return cls(10 * math.log10(mean), 20 * math.log10(max(peak, 1e-6)), peak >= _CLIP_LEVEL)

    @property
    def overloaded(self) -> bool:
        """Too strong all through, and not only during pulses."""
        return self.mean_dbfs > TARGET_DBFS + 8


class Ranger:
    """Keeps the total near `TARGET_DBFS`, with room for the pulses that it has lately seen."""

    def __init__(self, gains: GainRange) -> None:
        self._gains = gains
        self._pulse_peak_db = -math.inf  # in dBFS at a gain of 0

    @property
    def first_gain_db(self) -> float:
        return self._gains.floor((self._gains.min_db + self._gains.max_db) / 2)

    def next_gain_db(self, level: Level, gain_db: float) -> float:
        self._pulse_peak_db -= _PULSE_MEMORY_DB_PER_CAPTURE
        if level.clipped:
            return self._gains.floor(gain_db - _CLIPPED_BACK_OFF_DB)
        if level.peak_dbfs > max(level.mean_dbfs + _PULSE_CREST_DB, TARGET_DBFS):
            self._pulse_peak_db = max(self._pulse_peak_db, level.peak_dbfs - gain_db)
        wanted_db = self._gains.floor(
            min(gain_db + TARGET_DBFS - level.mean_dbfs, PEAK_LIMIT_DBFS - self._pulse_peak_db)
        )
        return wanted_db if abs(wanted_db - gain_db) > _SLACK_DB else gain_db
