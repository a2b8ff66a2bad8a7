"""Random problems for `chance`, and a plain solver that shares no code with ours."""

import itertools
from functools import partial

import numpy as np
from scipy.optimize import minimize
from scipy.stats import norm

from controller.algorithms.chance import Problem
from tests.game_support import wild_gain, wild_levels

KAPPA = np.log(10) / 10


def from_case(fields):
    arrays = {key: np.array(value, dtype=float) for key, value in fields.items()}
    arrays["outage"] = np.full(len(fields["threshold_w"]), fields["outage"])
    return Problem(**arrays, min_power_w=np.zeros(len(fields["noise_w"])))


def random_problem(seed, links, incumbents=1, dense=False, deviation_db=10.0, outage=0.01):
    """The paper's parameters in a 500 m square; or a dense 150 m one with higher floors."""
    rng = np.random.default_rng(seed)
    side_m = 150 if dense else 500
    tx = rng.uniform(0, side_m, (links, 2))
    angle = rng.uniform(0, 2 * np.pi, links)
    rx = tx + rng.uniform(10, 40, (links, 1)) * np.column_stack([np.cos(angle), np.sin(angle)])

    def distance(one, other):
        return np.linalg.norm(one[:, None] - other[None], axis=2)

    def shadowed(one, other):
        shadowing = np.exp(KAPPA * rng.normal(0, 6, (len(one), len(other))))
        return np.maximum(distance(one, other), 1) ** -3.5 * shadowing

    covariance = deviation_db**2 * np.exp(-distance(tx, tx) / 30)
    floors_db = rng.uniform(0, 15, links) if dense else np.resize([10, 0, -5, -5, -5], links)
    receivers = rng.uniform(0, side_m, (incumbents, 2))
    return Problem(
        gain=shadowed(tx, rx),
        noise_w=1e-10 + shadowed(rng.uniform(0, side_m, (1, 2)), rx)[0],
        max_power_w=np.full(links, 5.0),
        min_sinr=10 ** (floors_db / 10),
        weight=np.ones(links),
        incumbent_gain_db=-35 * np.log10(np.maximum(distance(tx, receivers), 1)),
        incumbent_covariance_db2=np.tile(covariance, (incumbents, 1, 1)),
        threshold_w=np.full(incumbents, 1e-4 if dense else 1e-8),
        outage=np.full(incumbents, outage),
        min_power_w=np.zeros(links),
    )


def excess_nepers(problem, power_w):
    """Eq. 8 to 15 as printed: each incumbent's fitted quantile over its threshold."""
    excess = []
    for mean_db, covariance, threshold_w, deviations in zip(
        problem.incumbent_gain_db.T,
        problem.incumbent_covariance_db2,
        problem.threshold_w,
        norm._isf(problem.outage),
        strict=True,
    ):
        terms = power_w * np.exp(KAPPA * mean_db + KAPPA**2 * np.diag(covariance) / 2) / threshold_w
        if terms.sum() == 0:
            excess.append(-np.inf)
            continue
        shares = terms / terms.sum()
        spread = max(np.log1p(shares @ np.expm1(KAPPA**2 * covariance) @ shares), 0)
        excess.append(np.log(terms.sum()) - spread / 2 + deviations * np.sqrt(spread))
    return np.array(excess)


def plain_sinr(problem, power_w):
    own = np.diag(problem.gain)
    return power_w * own / (power_w @ (problem.gain - np.diag(own)) + problem.noise_w)


def assert_allowed(problem, power_w, admitted):
    assert np.all(np.isfinite(power_w))
    assert np.all((power_w >= 0) & (power_w <= problem.max_power_w))
    assert np.all(np.delete(power_w, admitted) == 0)
    assert np.all(power_w[admitted] >= problem.min_power_w[admitted] * (1 - 1e-9))
    assert np.all(plain_sinr(problem, power_w)[admitted] >= problem.min_sinr[admitted] * (1 - 1e-7))
    assert np.all(excess_nepers(problem, power_w) <= 1e-9)


def plain_least_w(problem):
    """The least powers with every link on, or None if they break a cap or a limit."""
    own = np.diag(problem.gain)
    need = problem.min_sinr / own
    system = np.eye(len(own)) - need[:, None] * (problem.gain - np.diag(own)).T
    least_w = np.linalg.solve(system, np.maximum(need * problem.noise_w, 1e-18))
    if np.any(least_w <= 0) or np.any(least_w > problem.max_power_w):
        return None
    return least_w if np.all(excess_nepers(problem, least_w) <= 0) else None


def largest_by_enumeration(problem):
    alone = [
        link
        for link in range(len(problem.noise_w))
        if plain_least_w(problem.among(np.array([link]))) is not None
    ]
    for size in range(len(alone), 0, -1):
        subsets = map(np.array, itertools.combinations(alone, size))
        found = [links for links in subsets if plain_least_w(problem.among(links)) is not None]
        if found:
            return found
    return []


def rate_by_slsqp(problem, starts=1):
    """The best weighted rate that SLSQP finds with every link on."""
    low, high = np.log(plain_least_w(problem)), np.log(problem.max_power_w)
    floored = problem.min_sinr > 0

    def rate(x):
        return problem.weight @ np.log2(1 + plain_sinr(problem, np.exp(x)))

    def slack(x):
        floors = np.log(plain_sinr(problem, np.exp(x))[floored] / problem.min_sinr[floored])
        return np.concatenate([floors, -excess_nepers(problem, np.exp(x))])

    rng = np.random.default_rng(0)
    best = rate(low)
    for start in range(starts):
        top = np.log(problem.solo_power_w())
        x = np.maximum(low, top - (rng.uniform(0, 8, len(low)) if start else 2))
        result = minimize(
            lambda x: -rate(x),
            x,
            method="SLSQP",
            bounds=list(zip(low, high, strict=True)),
            constraints={"type": "ineq", "fun": slack},
            options={"maxiter": 200, "ftol": 1e-9},
        )
        if np.all(slack(result.x) > -1e-7):
            best = max(best, rate(result.x))
    return best


def wild_problem(seed):
    """Anything valid: zero gains and weights, no floors, singular covariances, no incumbent."""
    rng = np.random.default_rng(seed)
    links, incumbents = rng.integers(1, 8), rng.integers(0, 4)
    levels = partial(wild_levels, rng)
    gain = wild_gain(rng, links, loudest_db=-50)
    factors = rng.normal(0, rng.choice([0, 0.01, 2, 5]), (incumbents, links, rng.integers(1, 6)))
    return Problem(
        gain=gain,
        noise_w=levels(-130, -90, links),
        max_power_w=levels(-40, 10, links, zeros=0.05),
        min_sinr=levels(-10, 20, links, zeros=rng.choice([0, 0.5, 1])),
        weight=levels(-10, 10, links, zeros=0.1),
        incumbent_gain_db=rng.uniform(rng.choice([-100, -300]), -60, (links, incumbents)),
        incumbent_covariance_db2=factors @ factors.swapaxes(1, 2),
        threshold_w=levels(-130, -80, incumbents),
        outage=rng.choice([0.001, 0.01, 0.1, 0.6], incumbents),
        min_power_w=np.full(links, rng.choice([0, 1e-9])),
    )
