"""Random problems of Lin et al., and plain solvers that share no code with the product's."""

import numpy as np
from scipy.optimize import minimize

from controller.algorithms.esc.problem import PowerProblem


def random_problem(rng, links=None, floor=None, side_m=None):
    """As `testbed solve esc` takes it. A small side makes the coupling strong."""
    links = links or int(rng.integers(2, 9))
    floor = float(rng.choice([0, 0, 1, 10, 50])) if floor is None else floor
    side_m = side_m or float(rng.choice([40, 100, 250] if floor < 10 else [150, 300])) * links**0.5
    tx, angle = rng.uniform(0, side_m, (links, 2)), rng.uniform(0, 2 * np.pi, links)
    rx = tx + rng.uniform(20, 60, (links, 1)) * np.column_stack([np.cos(angle), np.sin(angle)])
    sensors = rng.uniform(0, side_m, (int(rng.integers(1, 4)), 2))

    def gain(to):
        return np.maximum(np.linalg.norm(tx[:, None] - to, axis=2), 10) ** -4.0

    return {
        "gain": gain(rx),
        "noise_w": np.full(links, 1e-11),
        "max_power_w": np.ones(links),
        "min_sinr": np.full(links, floor),
        "sensor_gain": gain(sensors),
        "sensor_limit_w": gain(sensors).sum(axis=0) * 10 ** rng.uniform(-2.5, 0.3, len(sensors)),
    }


def power_problem(data):
    data = {key: np.array(value, float) for key, value in data.items()}
    load_per_w = data.pop("sensor_gain") / data.pop("sensor_limit_w")
    return PowerProblem(**data, weight=np.ones(len(load_per_w)), load_per_w=load_per_w)


def sinr_of(problem, power_w):
    own = np.diag(problem.gain)
    return power_w * own / (power_w @ (problem.gain - np.diag(own)) + problem.noise_w)


def rate_of(problem, power_w):
    return np.log2(1 + sinr_of(problem, power_w)).sum()


def plain_loop(problem, iterations=600):
    """The priced loop with one exchange for each measurement, and no refinement."""
    links, loads = len(problem), problem.load_per_w
    cross = problem.gain - np.diag(np.diag(problem.gain))
    least_w, most_w = problem.max_power_w * 1e-8, problem.max_power_w
    power_w = np.minimum(most_w, least_w / (least_w @ loads).max() / 10**0.05)
    weight, fair_db = np.ones(links), 10 * np.log10(links)
    price_db = np.full(loads.shape[1], fair_db)
    for _ in range(iterations):
        headroom_db = -10 * np.log10(power_w @ loads)
        moved_db = np.clip(price_db + 0.35 * np.clip(0.5 - headroom_db, -6, 6), -25, fair_db + 20)
        price_db = np.where(headroom_db < -2, np.maximum(price_db, fair_db), moved_db)
        heard_w = power_w @ cross + problem.noise_w
        sinr = power_w * np.diag(problem.gain) / heard_w
        weight *= np.clip(problem.min_sinr / sinr, 0.25, 4) ** 0.3
        weight = np.clip(weight, sinr / (1 + sinr), 100)
        wanted_w = weight / (cross @ (weight / heard_w) + loads @ 10 ** (price_db / 10))
        power_w = np.minimum(
            np.clip(wanted_w, least_w, most_w), power_w * 10 ** (headroom_db.min() / 10)
        )
    return power_w


def best_of_starts(problem, starts=20):
    """The best rate that SLSQP finds in the logarithms of the powers; None if none is feasible."""
    rng, top, best = np.random.default_rng(1), np.log(problem.max_power_w), None
    floored = problem.min_sinr > 0

    def slack(x):
        floors = sinr_of(problem, np.exp(x))[floored] / problem.min_sinr[floored]
        return np.log(np.append(floors, 1 / (np.exp(x) @ problem.load_per_w)))

    for _ in range(starts):
        found = minimize(
            lambda x: -rate_of(problem, np.exp(x)),
            top - rng.uniform(0, 14, len(top)),
            method="SLSQP",
            bounds=[(high - 25, high) for high in top],
            constraints={"type": "ineq", "fun": slack},
        )
        if slack(found.x).min() > -1e-6:
            best = max(best or 0, -found.fun)
    return best
