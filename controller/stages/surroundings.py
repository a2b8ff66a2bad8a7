"""How the links lie round an incumbent, as the zoning stages see it: by the path-loss fit."""

import math
from dataclasses import dataclass

import numpy as np

from controller.algorithms.path_loss import PathLoss
from controller.observation import Incumbent, Links, Observation
from controller.stages.base import Denials
from radios.units import Array, to_db


@dataclass(frozen=True)
class Surroundings:
    """Each array has an entry for each link's transmitter."""

    center_m: tuple[float, float]
    distance_m: Array
    bearing_deg: Array
    level_db: Array  # its median interference at full power, over the threshold
    shadowing_db: float

    @classmethod
    def of(cls, incumbent: Incumbent, links: Links, path_loss: PathLoss) -> "Surroundings":
        east_m, north_m = (links.tx_position_m - incumbent.position_m).T
        distance_m = np.hypot(east_m, north_m)
        power_db = to_db(links.max_power_w / max(incumbent.threshold_w, 1e-100))
        # The fit's scatter is over places. A survey adds what it saw over time, while a
        # model's deviation already holds the fit's.
        known_db = float(np.median(incumbent.gains.deviation_db)) if len(links) else 0.0
        combine = max if incumbent.knowledge == "model" else math.hypot
        return cls(
            center(incumbent.position_m),
            distance_m,
            np.degrees(np.arctan2(north_m, east_m)) % 360,
            power_db + path_loss.gain_db(distance_m),
            combine(path_loss.shadowing_db, known_db),
        )


def center(position_m: Array) -> tuple[float, float]:
    return float(position_m[0]), float(position_m[1])


def distances_m(positions_m: Array, from_m: Array) -> Array:
    return np.asarray(np.linalg.norm(positions_m - from_m, axis=1))


def without_a_fit(observation: Observation) -> Denials:
    """With no path-loss fit, no place can be shown to be safe."""
    reason = "zones cannot be drawn: too few radios with positions for a path-loss fit"
    return Denials(dict.fromkeys(np.flatnonzero(observation.candidates).tolist(), reason))


class Drift:
    """Tells when a decision is stale: its key has changed, or its levels have moved enough."""

    def __init__(self, tolerance_db: float) -> None:
        self._tolerance_db = tolerance_db
        self._key: object = None
        self._levels_db = np.empty(0)

    def stale(self, key: object, levels_db: Array) -> bool:
        """If so, these become the values to compare with."""
        if key == self._key and np.allclose(levels_db, self._levels_db, 0, self._tolerance_db):
            return False
        self._key, self._levels_db = key, np.array(levels_db)
        return True
