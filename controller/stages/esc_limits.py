"""What the sensor network of `esc` holds about one incumbent, and the limit that it sets."""

import numpy as np

from controller.algorithms.esc.geometry import assumed_path_loss, gain_bound
from controller.algorithms.esc.limits import PrivacyMask, covering, sensor_weights
from controller.algorithms.esc.sensors import Limit
from controller.observation import Incumbent, IncumbentGains, Observation
from radios.units import Array, to_db

_SOLVE_AGAIN_RATIO = 1.25  # the weights' total excess may grow by 1 dB before they are redone
_STEPS_BETWEEN_REDRAWS = 20
_STRENGTH_SMOOTHING = 0.1
_NOTICED_DB = 0.5
_SUDDEN_DB = 6.0


class _Geometry:
    """Gains from the incumbent's strength at the sensors. It never reads its position."""

    def __init__(self) -> None:
        self._heard_db: Array | None = None
        self._drawn_for: tuple[Array, Array, float] | None = None
        self._steps = 0

    def gain(self, observation: Observation, incumbent: Incumbent) -> Array:
        now_db = to_db(incumbent.peak_w / incumbent.power_w)
        before_db = now_db if self._heard_db is None else self._heard_db
        smooth_db = before_db + _STRENGTH_SMOOTHING * (now_db - before_db)
        # A much stronger reading is believed at once.
        heard_db = self._heard_db = np.where(now_db < before_db + _SUDDEN_DB, smooth_db, now_db)
        links, sensors = observation.links, observation.sensors
        places_m = np.vstack([links.tx_position_m, sensors.position_m])
        self._steps += 1
        if self._stale(np.nan_to_num(heard_db, nan=-1e3), places_m, incumbent.outage):
            apart_m = np.linalg.norm(links.tx_position_m[:, None] - sensors.position_m, axis=2)
            path_loss = observation.path_loss or assumed_path_loss(apart_m, sensors.gain)
            self._gain = gain_bound(
                links.tx_position_m, sensors.position_m, heard_db, path_loss, incumbent.outage
            )
        return self._gain

    def _stale(self, heard_db: Array, places_m: Array, outage: float) -> bool:
        if self._drawn_for is not None and self._drawn_for[2] == outage:
            change_db = heard_db - self._drawn_for[0]
            due = self._steps >= _STEPS_BETWEEN_REDRAWS and (
                np.abs(change_db).max(initial=0) > _NOTICED_DB
                or not np.array_equal(places_m, self._drawn_for[1], equal_nan=True)
            )
            if not due and change_db.max(initial=0) < _SUDDEN_DB / 2:
                return False
        self._drawn_for, self._steps = (heard_db, places_m, outage), 0
        return True


class LimitKeeper:
    """With `exact`, the limit carries each link's true load, which the messages then betray."""

    def __init__(self, mask: PrivacyMask, exact: bool) -> None:
        self._mask, self._exact = mask, exact
        self._geometry = _Geometry()
        self._known: tuple[IncumbentGains, float, Array] | None = None
        self._solved_for = b""
        self._weights: Array = np.zeros(0)
        self._excess = 0.0

    def limit(self, observation: Observation, incumbent: Incumbent, sensor_gain: Array) -> Limit:
        alive = observation.sensors.alive
        incumbent_gain = np.maximum(self._gain(observation, incumbent), 1e-30)
        # A link that is on its way out still counts until it is silent.
        counted = observation.candidates | (observation.power_w > 0)
        key = alive.tobytes() + counted.tobytes()
        weights = np.zeros(len(alive))
        weights[alive] = self._weigh(key, sensor_gain[counted][:, alive], incumbent_gain[counted])
        # Only the limit over the weights' sum can be seen from outside, so that is what is masked.
        total, threshold_w = float(weights.sum()), max(incumbent.threshold_w, 1e-60)
        return Limit(
            weights / total,
            self._mask.masked_w(threshold_w / total),
            incumbent_gain / threshold_w if self._exact else None,
        )

    def _gain(self, observation: Observation, incumbent: Incumbent) -> Array:
        if incumbent.knowledge == "model":
            return self._geometry.gain(observation, incumbent)
        gains, outage, known = incumbent.gains, incumbent.outage, self._known
        if known is None or known[0] is not gains or known[1] != outage:
            known = self._known = gains, outage, gains.quantile(outage)
        return known[2]

    def _weigh(self, key: bytes, sensor_gain: Array, incumbent_gain: Array) -> Array:
        def excess() -> float:
            return float(np.sum(sensor_gain @ self._weights / incumbent_gain))

        if key == self._solved_for:
            self._weights = covering(self._weights, sensor_gain, incumbent_gain)
        if key != self._solved_for or excess() > _SOLVE_AGAIN_RATIO * self._excess:
            self._weights = sensor_weights(sensor_gain, incumbent_gain)
            self._solved_for, self._excess = key, excess()
        return self._weights
