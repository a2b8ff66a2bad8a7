"""The paper's parameters, and its own approximation, which ours is compared with."""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares
from scipy.stats import norm

from controller.algorithms.mipz import Sector
from controller.algorithms.mipz.law import Law, seems_safe
from controller.algorithms.mipz.search import largest
from controller.algorithms.mipz.sector import Room
from radios.units import free_space_loss_at_1m_db

THRESHOLD_DBM = -100.0
OUTAGES = (0.1, 0.01)
BANDWIDTH_HZ = 15e6
REGION_SIDE_M = 300e3

TABLE_I = Sector(
    path_loss_exponent=2.0,
    shadowing_db=3.0,
    loss_at_1m_db=free_space_loss_at_1m_db(1755e6),
    su_power_dbm=23.0,
    outer_radius_m=126e3,
    cell_radius_m=2e3,
    requests=10_000,
    incumbent_power_dbm=60.0,
    su_threshold_dbm=-50.0,
    su_outage=0.1,
)

# Table II. The loss at 1 m is as eq. 12 prints it: it grows with the exponent.
SCENARIOS = tuple(
    replace(
        TABLE_I,
        path_loss_exponent=exponent,
        shadowing_db=shadowing_db,
        su_power_dbm=power_dbm,
        loss_at_1m_db=TABLE_I.loss_at_1m_db * exponent / 2,
    )
    for exponent, shadowing_db, power_dbm in [(2.5, 4, 35), (2.5, 7, 35), (2, 4, 23), (2, 7, 23)]
)


def fitted_normal(law: Law) -> Law:
    """The normal curve nearest, by least squares, to a law's density in dB (Section IV-A)."""
    level_db = np.linspace(*law.span_db, 200)
    density = law.density_per_db(level_db)
    start = [law.outer_level_db + law.depth_db / 2, law.shadowing_db]
    fit = least_squares(lambda x: norm.pdf(level_db, *x) - density, start, method="lm")
    return Law(float(fit.x[0]), float(fit.x[1]))


def approximate_moments(law: Law, count: int) -> tuple[float, float]:
    """The mean and variance of the aggregate, as the paper has them."""
    fit = fitted_normal(law)
    return count * fit.moment(1), count * (fit.moment(2) - fit.moment(1) ** 2)


def approximate_count(room: Room, outage: float, guess: int) -> int:
    """How many users the paper's normal fit and Fenton-Wilkinson sum would allow."""
    return largest(
        lambda count: seems_safe(*approximate_moments(room.law(count), count), outage),
        guess,
        room.capacity,
    )


def density_per_m2(sector: Sector) -> float:
    """Of the users in the limited zone: as many as ask, or as many cells as fit."""
    ring_m2 = math.pi * sector.outer_radius_m**2 * (1 - sector.max_radius_ratio**-2)
    return min(sector.requests / ring_m2, 1 / (math.pi * sector.cell_radius_m**2))
