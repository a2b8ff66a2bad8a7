"""SINR, rate and fairness, which every algorithm shares."""

import numpy as np

from radios.units import Array


def cross_gain(gain: Array) -> Array:
    """The gain matrix with each link's own gain taken out."""
    cross = gain.copy()
    np.fill_diagonal(cross, 0)
    return cross


def sinr(power_w: Array, gain: Array, noise_w: Array) -> Array:
    ratio: Array = power_w * np.diagonal(gain) / (power_w @ cross_gain(gain) + noise_w)
    return ratio


def sum_rate(power_w: Array, gain: Array, noise_w: Array, weight: Array | float = 1.0) -> float:
    """The weighted sum of log2(1 + SINR), in bit/s/Hz."""
    return float(np.sum(weight * np.log2(1 + sinr(power_w, gain, noise_w))))


def fairness(rates: Array) -> float:
    """Jain's index: 1 when all rates are equal, 1/n when one link has all."""
    squares = float(np.sum(rates**2))
    return float(np.sum(rates)) ** 2 / (len(rates) * squares) if squares > 0 else 1.0


def least_powers(gain: Array, noise_w: Array, min_sinr: Array) -> Array | None:
    """The smallest powers that meet every floor, or None if no powers can."""
    own = np.diagonal(gain)
    floored = min_sinr > 0
    if np.any(own[floored] <= 0):
        return None
    need = min_sinr[floored] / own[floored]
    coupling = need[:, None] * cross_gain(gain)[np.ix_(floored, floored)].T
    try:
        solved = np.linalg.solve(np.eye(len(need)) - coupling, need * noise_w[floored])
    except np.linalg.LinAlgError:
        return None
    if not np.all(np.isfinite(solved) & (solved > 0)):
        return None
    power_w = np.zeros(len(own))
    power_w[floored] = solved
    return power_w
