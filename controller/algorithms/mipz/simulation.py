"""Users drawn at random, to check the exact tail."""

from collections.abc import Sequence

import numpy as np

from controller.algorithms.mipz.law import NEPERS_PER_DB
from controller.algorithms.mipz.sector import Sector
from controller.algorithms.mipz.zoning import Zoning
from radios.units import Array, to_db

_BATCH = 2**18


def draw_interference_dbm(
    sectors: Sequence[Sector], zoning: Zoning, draws: int, rng: np.random.Generator
) -> Array:
    """The aggregate at the incumbent, with new places and shadowing in every draw (eqs. 3, 8)."""
    total_mw = np.zeros(draws)
    for sector, count, inner_m in zip(sectors, zoning.allowed, zoning.inner_radius_m, strict=True):
        ring = 1 - (inner_m / sector.outer_radius_m) ** 2
        outer_mw = 10 ** (sector.level_dbm(sector.outer_radius_m) / 10)
        rows = max(_BATCH // max(count, 1), 1)
        for start in range(0, draws, rows):
            shape = (min(rows, draws - start), count)
            nepers = np.log(1 - ring * rng.random(shape, dtype=np.float32))
            nepers *= -sector.path_loss_exponent / 2
            nepers += NEPERS_PER_DB * sector.shadowing_db * rng.standard_normal(shape, np.float32)
            total_mw[start : start + rows] += outer_mw * np.exp(nepers).sum(axis=1, dtype=float)
    return to_db(total_mw)
