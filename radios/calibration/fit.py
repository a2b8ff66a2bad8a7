"""Curves from measured points, leaving out those in compression or on a noise floor."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Literal

import numpy as np

from radios.calibration.stored import Curve
from radios.units import Array, Indices, Mask

_SPAN_DB = 5.0  # each point is compared with one this far away, so that noise is not a slope
_SHORTFALL_DB = 0.4
_LEAST_SLOPE = 0.92
_LEAST_RANGE_DB = 3.0


@dataclass(frozen=True)
class Fit:
    gain_db: Array
    full_scale_dbm: Array
    kept: Mask  # for each point given

    def curve(
        self,
        frequency_hz: float,
        kind: Literal["relative", "absolute"],
        method: Literal["cable", "instrument"],
        source: str,
    ) -> Curve:
        """Dated now."""
        gains, levels = (
            tuple(np.round(x, 3).tolist()) for x in (self.gain_db, self.full_scale_dbm)
        )
        now = datetime.now(UTC).replace(microsecond=0)
        return Curve(frequency_hz, gains, levels, kind, method, now, source)


def fit_transmitter(gain_db: Array, full_scale_dbm: Array) -> Fit:
    """Keeps the level measured at each gain, over the range where it follows the gain."""
    gains, levels, which = _averaged(gain_db, full_scale_dbm)
    linear = linear_range(gains, levels)
    return Fit(gains[linear], levels[linear], linear[which])


def fit_receiver(gain_db: Array, input_dbm: Array, reading_dbfs: Array) -> Fit:
    """At each gain, the median of input minus reading where the reading follows the input.

    A gain with a single input cannot show that it is linear, and is left out.
    """
    kept = np.zeros(len(gain_db), bool)
    gains, levels = [], []
    for gain in np.unique(gain_db):
        rows = gain_db == gain
        inputs, readings, which = _averaged(input_dbm[rows], reading_dbfs[rows])
        linear = linear_range(inputs, readings)
        if linear.sum() > 1:
            kept[rows] = linear[which]
            gains.append(gain)
            levels.append(np.median((inputs - readings)[linear]))
    return Fit(np.array(gains), np.array(levels), kept)


def linear_range(drive_db: Array, level_db: Array) -> Mask:
    """Trims both ends of a rising sweep while the level lags the drive. Steps inside it stay."""

    def lags(low: int, high: int) -> bool:
        drive, rise = drive_db[high] - drive_db[low], level_db[high] - level_db[low]
        return bool(drive - rise > _SHORTFALL_DB and rise < _LEAST_SLOPE * drive)

    if not len(drive_db):
        return np.zeros(0, bool)
    first, last = 0, len(drive_db) - 1
    while first < last:
        lower = int(np.searchsorted(drive_db, drive_db[last] - _SPAN_DB, "right")) - 1
        if not lags(max(lower, first), last):
            break
        last -= 1
    while first < last:
        higher = int(np.searchsorted(drive_db, drive_db[first] + _SPAN_DB))
        if not lags(first, min(higher, last)):
            break
        first += 1

    linear = np.zeros(len(drive_db), bool)
    if drive_db[last] - drive_db[first] >= min(_LEAST_RANGE_DB, drive_db[-1] - drive_db[0]):
        linear[first : last + 1] = True
    return linear


def _averaged(setting: Array, value: Array) -> tuple[Array, Array, Indices]:
    settings, which = np.unique(setting, return_inverse=True)
    return settings, np.bincount(which, value) / np.bincount(which), which
