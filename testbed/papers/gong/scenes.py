"""The games of Gong et al., section V, and the centralised search that it compares them with."""

import numpy as np

from controller.algorithms.game import Game, lognormal_gains
from controller.algorithms.rates import cross_gain
from radios.units import Array, from_db, to_watts

SHADOWING_DB = 5.0
DIVERGENCE = 0.03
THRESHOLD_DBM = -40.0
MAX_POWER_W = 5e-3
INCUMBENT_GAIN_DB = np.array([[-50.0, -43, -45], [-45, -44, -45], [-42, -41, -43]])  # eq. 20
# The paper gives neither of these.
NOISE_DBM = -60.0
GAIN_DB = np.array([[-40.0, -55, -58], [-56, -42, -54], [-57, -53, -41]])


def example(robustness: float = 1.0, divergence: float = DIVERGENCE) -> Game:
    return _game(GAIN_DB, INCUMBENT_GAIN_DB, robustness, divergence)


def random_game(rng: np.random.Generator, links: int, incumbents: int, cross_db: float) -> Game:
    """Gains are log-normal round the example's levels; cross gains lie `cross_db` from own ones."""
    gain_db = rng.normal(-40, SHADOWING_DB, (links, links)) + cross_db * (1 - np.eye(links))
    return _game(gain_db, rng.normal(-45, SHADOWING_DB, (links, incumbents)), 1.0, DIVERGENCE)


def _game(gain_db: Array, incumbent_gain_db: Array, robustness: float, divergence: float) -> Game:
    nominal, worst = lognormal_gains(np.zeros(1), np.full(1, SHADOWING_DB), divergence)
    links, incumbents = incumbent_gain_db.shape
    return Game(
        gain=from_db(gain_db),
        noise_w=np.full(links, to_watts(NOISE_DBM)),
        max_power_w=np.full(links, MAX_POWER_W),
        incumbent_gain=from_db(incumbent_gain_db),
        incumbent_gain_worst=from_db(incumbent_gain_db) * worst / nominal,
        threshold_w=np.full(incumbents, to_watts(THRESHOLD_DBM)),
        robustness=robustness,
    )


def rates(game: Game, power_w: Array) -> Array:
    """Each link's rate, for one vector of powers or for rows of them."""
    disturbance_w = power_w @ cross_gain(game.gain) + game.noise_w
    return np.log2(1 + power_w * np.diagonal(game.gain) / disturbance_w)


def centralised(game: Game) -> Array:
    """The best sum-rate of a small game with a robustness of 1, by exhaustive search (eq. 11).

    Raising all powers together raises every SINR, so it is enough to try each ratio of the powers,
    in steps of 0.5 dB, scaled up to the first cap or limit.
    """
    levels = np.append(0, from_db(np.linspace(-30, 0, 61)))
    ratios = np.stack(np.meshgrid(*[levels] * len(game.noise_w))).reshape(len(game.noise_w), -1)
    power_w = ratios[:, ratios.max(axis=0) == 1].T * game.solo_power_w()
    worst_w = np.max(power_w.T[:, :, None] * game.excess_gain[:, None], axis=0)
    load = (power_w @ game.incumbent_gain + worst_w) / game.threshold_w
    power_w /= np.maximum(load.max(axis=1), (power_w / game.max_power_w).max(axis=1))[:, None]
    best: Array = power_w[rates(game, power_w).sum(axis=1).argmax()]
    return best
