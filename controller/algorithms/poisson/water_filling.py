"""The powers that give the most throughput (problem 17), with or without caps.

The variable is each network's level r of eq. 16. Its success is exp(−1/r), and the levels,
weighted by crowding, sum to 1. One price on that sum settles every level.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq
from scipy.special import lambertw

from controller.algorithms.poisson.feasibility import feasible
from controller.algorithms.poisson.networks import LEAST_CONVEX_SUCCESS, Networks
from radios.errors import BadInput
from radios.units import Array

_STEEPEST = 4 * math.exp(-2) * (1 - 1e-14)  # just under the peak of `slope`, at r = 1/2


def slope(level: Array) -> Array:
    """F of eq. 26: how fast success rises with the level."""
    return np.exp(-1 / level) / level**2


def level_at(wanted_slope: Array) -> Array:
    """The inverse of `slope` for levels from 1/2 up, which is Lambert's principal branch."""
    return np.asarray(-0.5 / lambertw(-np.sqrt(np.minimum(wanted_slope, _STEEPEST)) / 2).real)


def allocate(
    networks: Networks, primary_power_w: float, max_power_w: Array | None = None
) -> Array | None:
    """Every network's power, the primary's first, or None if the promises cannot all be kept.

    `max_power_w` lists the secondaries only.
    """
    if len(networks) == 1:
        return np.array([primary_power_w])
    promised = np.all(np.isfinite(networks.most_crowding))
    if promised and not feasible(networks, primary_power_w, max_power_w):
        return None
    _require_convex(networks)
    area_m2 = networks.contention_area_m2

    def powers(most_ratio: Array | None) -> Array:
        scaled = _levels(networks, most_ratio) * area_m2
        return np.asarray(
            primary_power_w * (scaled / scaled[0]) ** (networks.path_loss_exponent / 2)
        )

    power_w = powers(None)
    if max_power_w is not None and np.any(power_w[1:] > max_power_w):
        # Clipping would break promises: the others must make room for a capped network.
        power_w = powers(area_m2[0] / area_m2[1:] * networks.scaled(max_power_w / primary_power_w))
        power_w[1:] = np.minimum(power_w[1:], max_power_w)
    return power_w


def equal_success_powers(networks: Networks, primary_power_w: float) -> Array:
    """The powers that give every network the same success, which makes the least the largest."""
    ratio = networks.contention_area_m2 / networks.contention_area_m2[0]
    return np.asarray(primary_power_w * ratio ** (networks.path_loss_exponent / 2))


def _require_convex(networks: Networks) -> None:
    for index in np.flatnonzero(networks.most_crowding >= 2):
        alone = networks.success_alone[index]
        mend = f"Lower its max_success_drop to under {alone - LEAST_CONVEX_SUCCESS:.4g}."
        if alone <= LEAST_CONVEX_SUCCESS:
            mend = "Lower its density_per_m2, min_sir or link_distance_m."
        raise BadInput(
            f"network {index} succeeds with probability {alone:.4g} alone and may drop by "
            f"{networks.max_success_drop[index]:.4g}, but the problem is convex only if every "
            f"network stays above {LEAST_CONVEX_SUCCESS:.4f}. {mend}"
        )


def _levels(networks: Networks, most_ratio: Array | None) -> Array:
    """`most_ratio` caps each secondary's level at a multiple of the primary's (eq. 17c)."""
    width = networks.crowding
    floor = 1 / networks.most_crowding
    worth = networks.peak_throughput / width

    def at_price(log_price: float) -> Array:
        price = math.exp(log_price)
        level = np.maximum(level_at(price / worth), floor)
        if most_ratio is None:
            return level

        def gain_from_raising(log_primary: float) -> float:
            # Raising the primary's level also lifts every secondary that is at its cap.
            ratio = np.concatenate([[1], most_ratio])
            net = width * (worth * slope(ratio * math.exp(log_primary)) - price)
            return float(net[0] + most_ratio @ np.maximum(net[1:], 0))

        least = max(floor[0], np.max(floor[1:] / most_ratio))
        level[0] = math.exp(_root(gain_from_raising, math.log(least), -math.log(width[0])))
        level[1:] = np.minimum(level[1:], most_ratio * level[0])
        return level

    cheap = worth[0] * slope(1 / width[:1])[0]  # the primary would take everything
    dear = np.max(worth * slope(floor))  # every network is at its floor
    return at_price(
        _root(lambda x: float(width @ at_price(x)) - 1, math.log(cheap), math.log(dear))
    )


def _root(falling: Callable[[float], float], low: float, high: float) -> float:
    """Where a falling function is 0, or the end that comes nearest."""
    if low >= high or falling(low) <= 0:
        return low
    if falling(high) >= 0:
        return high
    return float(brentq(falling, low, high, xtol=1e-14, rtol=1e-15, maxiter=500))
