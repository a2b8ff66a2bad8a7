"""How the sensor network turns an incumbent's threshold into a limit on what sensors receive."""

import math

import numpy as np
from scipy.optimize import linprog

from radios.units import Array

_STAIR_DB = 3.0
_HYSTERESIS_DB = 1.0
_STEPS_BEFORE_RISING = 20


def sensor_weights(sensor_gain: Array, incumbent_gain: Array) -> Array:
    """Weights whose sum of the sensors' readings bounds the interference, for any powers.

    Every link's weighted gain to the sensors must cover its gain to the incumbent; a linear
    programme makes the total excess least.
    """
    ratio = np.maximum(sensor_gain.astype(float), 1e-30) / incumbent_gain[:, None]
    scale = ratio.max(axis=0)
    scaled = ratio / scale
    solved = linprog(scaled.sum(axis=0), A_ub=-scaled, b_ub=-np.ones(len(scaled)), method="highs")
    weights = solved.x / scale if solved.success else 1 / scale
    return covering(weights, sensor_gain, incumbent_gain)


def covering(weights: Array, sensor_gain: Array, incumbent_gain: Array) -> Array:
    """The weights, scaled so that they just cover the worst link."""
    return weights * float(np.max(incumbent_gain / np.maximum(sensor_gain @ weights, 1e-300)))


class PrivacyMask:
    """Lowers a limit by a secret margin, on to a secret staircase.

    The secrets are drawn once: the masks of Lin et al. (eq. 6) are drawn for each message, and an
    observer averages them away. The limit steps down at once, and up only after it has stayed
    clear of the next stair, so a threshold that wobbles does not make it chatter.
    """

    def __init__(self, largest_margin_db: float, rng: np.random.Generator) -> None:
        self.on = largest_margin_db > 0
        self._margin_db = rng.uniform(0, largest_margin_db)
        self._stair_offset_db = rng.uniform(0, _STAIR_DB)
        self._stair_db = math.inf
        self._steps_clear = 0
        self._least_clear_db = math.inf

    def masked_w(self, limit_w: float) -> float:
        """Call it once in each step."""
        if not self.on:
            return limit_w
        level_db = 10 * math.log10(limit_w) - self._margin_db
        if level_db >= self._stair_db + _STAIR_DB + _HYSTERESIS_DB:
            self._steps_clear += 1
            self._least_clear_db = min(self._least_clear_db, level_db)
        else:
            self._steps_clear, self._least_clear_db = 0, math.inf
        if level_db < self._stair_db:
            self._step_under(level_db)
        elif self._steps_clear > _STEPS_BEFORE_RISING:
            self._step_under(self._least_clear_db)
        return float(10 ** (self._stair_db / 10))

    def _step_under(self, level_db: float) -> None:
        stairs = math.floor((level_db - self._stair_offset_db) / _STAIR_DB)
        self._stair_db = self._stair_offset_db + _STAIR_DB * stairs
        self._steps_clear, self._least_clear_db = 0, math.inf
