"""Gains and noise from readings. Every gain has an age and a variance."""

import copy
from typing import Self

import numpy as np

from radios.readings import Readings
from radios.units import Array, Indices, Mask, from_db, to_watts

MIN_DRIFT_DB2_PER_S = 0.05
_JUMP_SIGMAS = 4.0
_MARGINAL_ERROR_DB = 0.7
_IMPLAUSIBLE_RISE_DB = 15.0
_BOUND_VARIANCE_DB2 = 100.0
_PATHS_AT_ONCE = 32_768  # so that the work stays in the processor's cache
_LONG_AGO_S = -1e9
_LOST_RATIO = 0.01
_CHANGED = 1.25  # 1 dB
_DISTORTION_RATIO = 1e-3  # phase noise and intermodulation stay 30 dB under the combs
_CONVERTER_DBFS = -68.0  # the noise of a receiver's last stages stays under this


def measured_gain_db(readings: Readings, power_w: Array, rows: slice = slice(None)) -> Array:
    """[listener, transmitter] for the first slots; NaN where it was silent or not measured."""
    with np.errstate(divide="ignore", invalid="ignore"):
        per_w = np.where(power_w > 0, 1 / power_w, np.nan).astype(np.float32)
        gain_db: Array = np.log(readings.signal_w[: len(power_w), rows].T * per_w)
    gain_db *= np.float32(10 / np.log(10))  # `log` is vectorised on more processors than `log10`
    gain_db[~readings.valid[rows]] = np.nan
    return gain_db


class GainEstimator:
    """A Kalman filter in dB for each path, which starts afresh when the path jumps.

    A reading below the floor is an upper bound: it can lower an estimate, and never raise one.
    The arrays are [radio, transmitter], so that a listener's row is contiguous.
    """

    def __init__(self, transmitters: int, radios: int) -> None:
        shape = (radios, transmitters)
        self.mean_db: Array = np.full(shape, np.nan, np.float32)
        self.variance_db2: Array = np.full(shape, _BOUND_VARIANCE_DB2, np.float32)
        self.measured_s: Array = np.full(shape, _LONG_AGO_S, np.float32)
        self.is_bound: Mask = np.zeros(shape, bool)
        self.drift_db2_per_s = MIN_DRIFT_DB2_PER_S

    def update(self, time_s: float, readings: Readings, group: Indices, power_w: Array) -> None:
        """`group` sent the first slots at `power_w`. Give 0 for one that is to be left out."""
        rows = max(_PATHS_AT_ONCE // max(len(group), 1), 1)
        for first in range(0, len(readings.listeners), rows):
            self._update(time_s, readings, slice(first, first + rows), group, power_w)

    def _update(
        self, time_s: float, readings: Readings, rows: slice, group: Indices, power_w: Array
    ) -> None:
        listeners = readings.listeners[rows]
        at = listeners if len(group) == self.mean_db.shape[1] else np.ix_(listeners, group)
        seen_db = measured_gain_db(readings, power_w, rows)
        below = readings.below_floor[: len(group), rows].T
        error_db = readings.error_db[: len(group), rows].T
        mean_db, variance = self.mean_db[at], self.variance_db2[at]
        measured_s, is_bound = self.measured_s[at], self.is_bound[at]

        # Masks are applied by arithmetic: `np.where` is several times slower on a ragged mask.
        seen = np.isfinite(seen_db)
        surprise_db = seen_db - mean_db
        if (unknown := np.isnan(surprise_db)).any():
            first = unknown & seen
            np.copyto(mean_db, seen_db, where=first)
            is_bound |= first
            surprise_db[unknown] = 0
        prior = np.float32(time_s) - measured_s
        prior *= np.float32(self.drift_db2_per_s)
        prior += variance
        np.minimum(prior, np.float32(_BOUND_VARIANCE_DB2), out=prior)
        noise = np.fmax(error_db * error_db, np.float32(1e-6))
        total = prior + noise

        # Noise now and then tops the floor, and over a tiny power that reads as a huge gain.
        spurious = (error_db > _MARGINAL_ERROR_DB) & (surprise_db > _IMPLAUSIBLE_RISE_DB)
        value = seen & ~(below | spurious)
        follows = value & ~is_bound & (surprise_db * surprise_db <= _JUMP_SIGMAS**2 * total)
        bound = seen & below & (surprise_db <= 0)
        changed = value | bound

        trust = np.divide(prior, total, out=prior)
        trust *= follows
        trust += changed ^ follows
        surprise_db *= trust
        self.mean_db[at] = np.add(mean_db, surprise_db, out=mean_db)
        noise *= trust
        noise *= value
        variance *= ~changed
        variance += noise
        variance += bound * np.float32(_BOUND_VARIANCE_DB2)
        self.variance_db2[at] = variance
        measured_s *= ~changed
        measured_s += changed * np.float32(time_s)
        self.measured_s[at] = measured_s
        self.is_bound[at] = (is_bound & ~value) | bound

    def distrust(self, paths: Mask) -> None:
        """The next reading of these paths, [radio, transmitter], replaces their estimates."""
        self.variance_db2[paths] = _BOUND_VARIANCE_DB2

    def expire(self, radios: Indices, paths: Mask) -> None:
        """These paths, [one of `radios`, transmitter], have changed since they were measured."""
        self.measured_s[radios] = np.where(paths, _LONG_AGO_S, self.measured_s[radios])

    def deviation_db(self, time_s: float, radios: Indices) -> Array:
        """How far each gain, or its bound, may be off by now: [radio, transmitter]."""
        age_s = np.maximum(time_s - self.measured_s[radios].astype(float), 0)
        measured_db2 = self.variance_db2[radios] * ~self.is_bound[radios]
        deviation_db: Array = np.sqrt(measured_db2 + self.drift_db2_per_s * age_s)
        return deviation_db

    def lost_combs(self, readings: Readings, group: Indices, power_w: Array) -> Mask:
        """Radios' strongest combs that have all but gone, as after a jump in frequency.

        The mask is [listener, one of `group`].
        """
        if readings.offset_hz is None or not power_w.any() or not len(readings.listeners):
            return np.zeros((len(readings.listeners), len(group)), bool)
        at = np.ix_(readings.listeners, group)
        expected_w = np.nan_to_num(from_db(self.mean_db[at])) * ~self.is_bound[at] * power_w
        snr = expected_w / readings.noise_w[:, None]
        snr[~readings.valid] = 0
        gone = _LOST_RATIO * expected_w > readings.signal_w[: len(group)].T
        # A comb that has left its slot counts as noise, so it is at best level with the noise.
        gone &= snr > _LOST_RATIO**0.5
        strongest = (expected_w == expected_w.max(axis=0)) | (
            expected_w.max(axis=1) == expected_w.T
        ).T
        lost: Mask = gone & strongest
        return lost

    def copy(self) -> Self:
        return copy.deepcopy(self)

    def forget(self, radios: Indices) -> None:
        self.mean_db[radios] = np.nan
        self.is_bound[radios] = False

    def gain(self, radios: Indices) -> Array:
        """Linear, [transmitter, radio]; 0 where never measured."""
        gain = from_db(self.mean_db[radios])
        gain[np.isnan(gain)] = 0
        return gain.T


class NoiseEstimator:
    """Each receiver's noise with outside signals, less the front end's distortion.

    Beside strong combs the floor is mostly distortion, and only brackets the noise. The estimate
    then moves no further than that bracket demands. The converter's noise follows the receive
    gain, so it counts only in the captures that show it.
    """

    def __init__(self, quiet_w: Array) -> None:
        self._quiet_w = quiet_w.copy()
        self._lasting_w = quiet_w.copy()
        self._most_w = quiet_w.copy()  # were none of it the converter's
        self.noise_w = quiet_w.copy()
        self.in_doubt = np.zeros(len(quiet_w), bool)  # an outside signal may have gone unseen

    def update(self, readings: Readings) -> None:
        radios, floor_w = readings.listeners[readings.valid], readings.noise_w[readings.valid]
        distortion_w = _DISTORTION_RATIO * readings.signal_w.sum(axis=0)[readings.valid]
        least_w, quiet_w = floor_w - distortion_w, self._quiet_w[radios]
        # An outside signal that was on at start-up has gone.
        self._quiet_w[radios] = quiet_w = np.where(floor_w < quiet_w / _CHANGED, floor_w, quiet_w)
        converter_w = to_watts(readings.full_scale_dbm[readings.valid] + _CONVERTER_DBFS)
        lasting_w = np.minimum(np.maximum(self._lasting_w[radios], least_w - converter_w), floor_w)
        self._lasting_w[radios] = lasting_w = np.maximum(lasting_w, quiet_w)
        self.noise_w[radios] = np.maximum(lasting_w, least_w)
        self._most_w[radios] = most_w = np.clip(self._most_w[radios], least_w, floor_w)
        self.in_doubt[radios] = most_w > _CHANGED**2 * np.maximum(quiet_w, least_w)
