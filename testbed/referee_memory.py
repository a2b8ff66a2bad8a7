"""The referee's last gains, and how far it may rely on them."""

import numpy as np

from controller.estimator import GainEstimator, measured_gain_db
from controller.layout import Layout
from radios.readings import Readings
from radios.units import Array, Indices, Mask, to_db

SIGMAS = 3.0
GOOD_ERROR_DB = 0.3
STALE_DB = 1.0  # a gain with a wider deviation gives no figure, only limits
_STEEPEST_EXPONENT = 6.0
_UNKNOWN_DRIFT_DB2_PER_S = 100.0
_DRIFT_WEIGHT = 0.1  # of each capture


class GainMemory:
    """Matrices are [post, link]."""

    def __init__(
        self, gains: GainEstimator, posts: Indices, layout: Layout, emulated: bool
    ) -> None:
        self._gains, self._posts, self._emulated = gains, posts, emulated
        self._position_m = layout.position_m.copy()
        self._moved_db = np.zeros((len(posts), len(layout.links)))
        self._surveyed_db2_per_s = self._drift_db2_per_s = gains.drift_db2_per_s

    @property
    def void(self) -> Mask:
        """The gains that say nothing of the path as it is now."""
        return self._moved_db > STALE_DB

    def deviation_db(self, now_s: float) -> Array:
        return self._gains.deviation_db(now_s, self._posts) + self._moved_db

    def forget_the_air(self, fades_anew: bool) -> None:
        self._add_doubt(np.full_like(self._moved_db, np.inf))
        if fades_anew:
            self._set_drift(max(self._drift_db2_per_s, _UNKNOWN_DRIFT_DB2_PER_S))

    def follow(self, layout: Layout) -> None:
        """Doubts the gains of radios that have moved. In a real room, any move voids them."""
        position_m, posts, senders = layout.position_m, self._posts, layout.link_tx
        moved_m = np.nan_to_num(np.linalg.norm(position_m - self._position_m, axis=1))
        if moved_m.any():
            path_moved_m = moved_m[posts, None] + moved_m[senders]
            apart_m = np.linalg.norm(position_m[posts, None] - position_m[senders], axis=2)
            nearest_m = np.fmax(apart_m - path_moved_m, 1e-3)
            doubt_db = _STEEPEST_EXPONENT * to_db(1 + path_moved_m / nearest_m) / SIGMAS
            self._add_doubt(doubt_db if self._emulated else np.where(path_moved_m, np.inf, 0))
        self._position_m = position_m.copy()

    def learn(self, now_s: float, readings: Readings, group: Indices, power_w: Array) -> None:
        gains, at = self._gains, np.ix_(self._posts, group)
        error_db = readings.error_db[: len(group)].T
        surprise_db = measured_gain_db(readings, power_w) - gains.mean_db[at]
        before_s = gains.measured_s[self._posts]
        age_s = now_s - before_s[:, group].astype(float)
        clear = np.isfinite(surprise_db) & (error_db < GOOD_ERROR_DB) & (age_s > 0)
        clear &= ~(readings.below_floor[: len(group)].T | gains.is_bound[at] | self.void[:, group])
        if clear.any():  # the channel may have begun to vary since the survey
            unexplained_db2 = surprise_db**2 - SIGMAS**2 * (error_db**2 + gains.variance_db2[at])
            seen_db2_per_s = float(np.mean(np.maximum(unexplained_db2[clear], 0) / age_s[clear]))
            change_db2_per_s = _DRIFT_WEIGHT * (seen_db2_per_s - self._drift_db2_per_s)
            self._set_drift(self._drift_db2_per_s + change_db2_per_s)
        gains.update(now_s, readings, group, power_w)
        self._moved_db[gains.measured_s[self._posts] != before_s] = 0

    def _add_doubt(self, doubt_db: Array) -> None:
        self._moved_db += doubt_db
        self._gains.expire(self._posts, self.void)

    def _set_drift(self, db2_per_s: float) -> None:
        self._drift_db2_per_s = db2_per_s
        self._gains.drift_db2_per_s = max(db2_per_s, self._surveyed_db2_per_s)
