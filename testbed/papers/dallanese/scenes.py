"""Random scenes with the parameters of Dall'Anese et al., section 6."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from controller.algorithms.chance import Problem, with_nakagami
from controller.algorithms.chance.interference import nakagami_db
from radios.units import Array, from_db

LINKS = 5
SIDE_M = 500.0
EXPONENT = 3.5
NAKAGAMI_M = 10.0
COHERENCE_M = 30.0
MAX_POWER_W = 5.0
INCUMBENT_POWER_W = 1.0
THRESHOLD_DBW = -80.0
OUTAGE = 0.01
FLOORS_DB = (10.0, 0.0, -5.0, -5.0, -5.0)
# The paper gives none of these.
LINK_LENGTH_M = (10.0, 40.0)
LINK_SHADOWING_DB = 6.0
NOISE_DBW = -100.0


@dataclass(frozen=True)
class Scene:
    gain: Array
    noise_w: Array  # the incumbent's signal included
    path_gain_db: Array  # to the incumbent's receiver
    correlation: Array  # of the shadowing on those paths

    def _shadowing_db2(self, deviation_db: float) -> Array:
        """The shadowing's covariance, such that it and the fading make up `deviation_db`."""
        return (deviation_db**2 - nakagami_db(NAKAGAMI_M)[1]) * self.correlation

    def problem(
        self,
        deviation_db: float,
        floors_db: tuple[float, ...] = FLOORS_DB,
        weights: tuple[float, ...] = (1.0,) * LINKS,
    ) -> Problem:
        mean_db, covariance = with_nakagami(
            self.path_gain_db, self._shadowing_db2(deviation_db), NAKAGAMI_M
        )
        return Problem(
            gain=self.gain,
            noise_w=self.noise_w,
            max_power_w=np.full(LINKS, MAX_POWER_W),
            min_sinr=from_db(np.array(floors_db)),
            weight=np.array(weights),
            incumbent_gain_db=mean_db[:, None],
            incumbent_covariance_db2=covariance[None],
            threshold_w=from_db(np.array([THRESHOLD_DBW])),
            outage=np.array([OUTAGE]),
            min_power_w=np.zeros(LINKS),
        )

    def draw_gains(self, rng: np.random.Generator, deviation_db: float, draws: int) -> Array:
        """[draw, link]: gains to the incumbent by eq. 1, with no log-normal approximation."""
        gain_db = rng.multivariate_normal(
            self.path_gain_db, self._shadowing_db2(deviation_db), draws, method="cholesky"
        )
        return from_db(gain_db) * _fading(rng, (draws, LINKS))


def random_scene(rng: np.random.Generator) -> Scene:
    """The links' transmitters and both ends of the incumbent lie anywhere in the square."""
    places_m = rng.uniform(0, SIDE_M, (LINKS + 2, 2))
    tx_m, incumbent_rx_m = places_m[:LINKS], places_m[-1:]
    reach_m = rng.uniform(*LINK_LENGTH_M, LINKS) * np.exp(2j * np.pi * rng.random(LINKS))
    rx_m = tx_m + np.column_stack([reach_m.real, reach_m.imag])
    shape = LINKS + 1, LINKS  # the last row is the incumbent's transmitter
    gain_db = _path_gain_db(places_m[:-1], rx_m) + rng.normal(0, LINK_SHADOWING_DB, shape)
    gain = from_db(gain_db) * _fading(rng, shape)
    return Scene(
        gain=gain[:LINKS],
        noise_w=from_db(NOISE_DBW) + INCUMBENT_POWER_W * gain[-1],
        path_gain_db=_path_gain_db(tx_m, incumbent_rx_m)[:, 0],
        correlation=np.exp(-cdist(tx_m, tx_m) / COHERENCE_M),
    )


def _path_gain_db(from_m: Array, to_m: Array) -> Array:
    gain_db: Array = -10 * EXPONENT * np.log10(np.maximum(cdist(from_m, to_m), 1))
    return gain_db


def _fading(rng: np.random.Generator, shape: tuple[int, int]) -> Array:
    return rng.gamma(NAKAGAMI_M, 1 / NAKAGAMI_M, shape)
