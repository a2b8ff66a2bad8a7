"""The paper's coast: cells inland, sensors on the shore, and a ship at sea."""

from dataclasses import dataclass

import numpy as np

from controller.algorithms.esc.geometry import gain_bound
from controller.algorithms.esc.limits import sensor_weights
from controller.algorithms.esc.problem import PowerProblem
from controller.algorithms.path_loss import PathLoss
from radios.units import Array, Mask, from_db, to_db

# The paper's.
CELLS = {60: (2, 2), 135: (5, 4), 240: (10, 6)}  # macro and small, by the number of links
LINKS_PER_CELL = 15
HOTSPOT_SPREAD_M = 40.0
MAX_POWER_W = 1.0
NOISE_W = 1e-11
MIN_SINR = 50.0
EXPONENT = 4.0
# Ours, where it gives none.
PROCESSING_GAIN = 4096.0
LAND_M = 1400.0
MACRO_RADIUS_M = 100.0
BEACH_M = 250.0  # no cell is nearer to the shore
NEAREST_M = 10.0
OUTAGE = 0.01
SENSORS_M = np.array([[0.0, -450.0], [0.0, 0.0], [0.0, 450.0]])
SHIP_M = np.array([500.0, 100.0])
PATH_LOSS = PathLoss(0.0, EXPONENT, 0.0)


def gain(from_m: Array, to_m: Array) -> Array:
    apart = np.abs((from_m @ [1, 1j])[:, None] - to_m @ [1, 1j])
    return np.asarray(np.maximum(apart, NEAREST_M) ** -EXPONENT)


@dataclass(frozen=True)
class Coast:
    """The shore is the y axis, and the sea lies at positive x."""

    tx_m: Array
    rx_m: Array

    @classmethod
    def draw(cls, links: int, rng: np.random.Generator) -> "Coast":
        macro, small = CELLS[links]
        middle_m = np.array([-BEACH_M - LAND_M / 2, 0])
        cells_m = middle_m + LAND_M * (rng.random((macro + small, 2)) - 0.5)
        rx_m = np.repeat(cells_m, LINKS_PER_CELL, axis=0)
        offset_m = rng.normal(0, HOTSPOT_SPREAD_M, (links, 2))
        wide = offset_m[: macro * LINKS_PER_CELL]
        radius_m = MACRO_RADIUS_M * np.sqrt(rng.random(len(wide)))
        wide *= (radius_m / np.linalg.norm(wide, axis=1))[:, None]
        return cls(rx_m + offset_m, rx_m)

    def problem(self, load_per_w: Array) -> PowerProblem:
        gains, ones = gain(self.tx_m, self.rx_m), np.ones(len(self.tx_m))
        spread = gains / PROCESSING_GAIN
        np.fill_diagonal(spread, np.diagonal(gains))
        return PowerProblem(
            spread, NOISE_W * ones, MAX_POWER_W * ones, MIN_SINR * ones, ones, load_per_w
        )

    def ship_gain(self, ship_m: Array) -> Array:
        return gain(self.tx_m, ship_m[None])[:, 0]

    def sensed(self, ship_m: Array) -> Array:
        """The sensors' weights, from the ship's strength alone."""
        strength_db = to_db(gain(SENSORS_M, ship_m[None])[:, 0])
        bound = gain_bound(self.tx_m, SENSORS_M, strength_db, PATH_LOSS, OUTAGE, _at_sea)
        return sensor_weights(gain(self.tx_m, SENSORS_M), bound)

    def limited(self, weights: Array, limit_w: float) -> PowerProblem:
        return self.problem((gain(self.tx_m, SENSORS_M) @ weights)[:, None] / limit_w)

    def full_interference_w(self, ship_m: Array) -> float:
        return MAX_POWER_W * float(self.ship_gain(ship_m).sum())


def _at_sea(places_m: Array) -> Mask:
    return places_m[:, 0] > 0


def feasible_problems(links: int, count: int, rng: np.random.Generator) -> list[PowerProblem]:
    """Layouts whose floors can be met, with a threshold 8 dB under full power's interference."""
    problems: list[PowerProblem] = []
    while len(problems) < count:
        coast = Coast.draw(links, rng)
        threshold_w = coast.full_interference_w(SHIP_M) * from_db(-8.0)
        problem = coast.limited(coast.sensed(SHIP_M), threshold_w)
        if problem.least_w() is not None:
            problems.append(problem)
    return problems
