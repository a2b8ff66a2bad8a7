"""Random games."""

from functools import partial

import numpy as np

from controller.algorithms.game import Game


def from_case(fields):
    return Game(**{key: np.array(value, dtype=float)[()] for key, value in fields.items()})


def random_game(seed, links, incumbents, robustness, cross_db=-15.0, spread_db=5.0):
    rng = np.random.default_rng(seed)

    def gains(mean_db, *shape):
        return 10 ** (rng.normal(mean_db, spread_db, shape) / 10)

    gain = gains(-40 + cross_db, links, links)
    np.fill_diagonal(gain, gains(-40, links))
    nominal = gains(-45, links, incumbents)
    return Game(
        gain=gain,
        noise_w=np.full(links, 1e-9),
        max_power_w=np.full(links, 5e-3),
        incumbent_gain=nominal,
        incumbent_gain_worst=nominal * rng.uniform(1.2, 1.5, nominal.shape),
        threshold_w=np.full(incumbents, 1e-7),
        robustness=robustness,
    )


def wild_levels(rng, low_db, high_db, *shape, zeros=0.0):
    return 10 ** (rng.uniform(low_db, high_db, shape) / 10) * (rng.random(shape) >= zeros)


def wild_gain(rng, links, loudest_db):
    high_db = rng.choice([-80, loudest_db])
    gain = wild_levels(rng, -110, high_db, links, links, zeros=rng.choice([0, 0.5]))
    np.fill_diagonal(gain, wild_levels(rng, -80, -40, links, zeros=0.1))
    return gain


def wild_game(seed):
    """Anything valid: zero gains and caps, levels 100 dB apart, no incumbent, one link."""
    rng = np.random.default_rng(seed)
    links, incumbents = rng.integers(1, 8), rng.integers(0, 5)
    levels = partial(wild_levels, rng)
    gain = wild_gain(rng, links, loudest_db=-40)
    nominal = levels(-120, -40, links, incumbents, zeros=rng.choice([0, 0.4]))
    return Game(
        gain=gain,
        noise_w=levels(-130, -90, links),
        max_power_w=levels(-40, 10, links, zeros=0.05),
        incumbent_gain=nominal,
        incumbent_gain_worst=nominal * (1 + levels(-20, 10, links, incumbents, zeros=0.2)),
        threshold_w=levels(-150, -80, incumbents),
        robustness=float(rng.choice([0, 0.01, 0.5, 1, 1.5, 2, links - 0.01, links, 20])),
    )
