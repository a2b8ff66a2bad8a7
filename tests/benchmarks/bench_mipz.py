"""MIPZ's search beside a genetic one, as the paper used, on the same problem and the same tail."""

import time

import numpy as np
from scipy.optimize import differential_evolution

from controller.algorithms.mipz import Sector, plan_zones
from controller.algorithms.mipz.sector import Room
from controller.algorithms.mipz.tail import exact_outage
from tests.benchmarks.table import Row, median_s
from tests.zoning_support import cases

_INFEASIBLE = 1e6


def genetic(sectors, threshold_dbm, outage, alpha):
    """Problem (18) as printed: a count and an inner radius for each sector. Scipy's defaults.

    The tail is worked out only for a trial whose rings hold its users, which favours this side.
    """
    rooms = [Room(sector, threshold_dbm, outage, alpha) for sector in sectors]
    outer_m = np.array([sector.outer_radius_m for sector in sectors])
    worth = np.array([room.worth for room in rooms])
    share_each = np.array([room.share_each for room in rooms])

    def cost(trial):
        counts, inner_m = np.split(trial, 2)
        excess = np.maximum(counts - (1 - (inner_m / outer_m) ** 2) / share_each, 0).sum()
        if excess > 0:
            return 2 * _INFEASIBLE * (1 + excess)
        laws = [sector.law(m, threshold_dbm) for sector, m in zip(sectors, inner_m, strict=True)]
        if exact_outage(list(zip(laws, map(int, counts), strict=True))) > outage:
            return _INFEASIBLE * (1 + counts.sum() / 10)  # fewer users is the way back
        return -(worth @ counts - (outer_m / inner_m).sum())

    bounds = [(0, room.capacity) for room in rooms]
    bounds += [(room.least_radius_m, room.sector.outer_radius_m) for room in rooms]
    integers = np.repeat([True, False], len(rooms))
    return -differential_evolution(cost, bounds, integrality=integers, polish=False, seed=0).fun


def _row(work, name):
    problem = cases("mipz")[name]["problem"]
    sectors = [Sector(**sector) for sector in problem["sectors"]]
    given = (sectors, problem["threshold_dbm"], problem["outage"], problem["alpha"])
    ours = plan_zones(*given).objective
    ours_s = median_s(lambda: plan_zones(*given), timer=time.process_time)
    start = time.process_time()
    theirs = genetic(*given)
    theirs_s = time.process_time() - start
    return Row(
        work,
        f"{ours_s * 1e3:.2f} ms, objective {ours:.3f}",
        f"differential evolution: {theirs_s * 1e3:.0f} ms, objective {theirs:.3f}",
        f"{theirs_s / ours_s:.0f}x",
        "100x, with an objective no worse",
        bool(theirs_s >= 100 * ours_s and ours >= theirs - 1e-9),
    )


def measure() -> list[Row]:
    return [
        _row("`mipz`, Table I", "table1_eps0.1"),
        _row("`mipz`, three sectors", "three_sectors"),
    ]
