"""Area sum capacity (eqs. 19 to 21). Places are complex numbers, in metres from the incumbent."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from controller.algorithms.mipz.sector import Sector
from radios.units import THERMAL_NOISE_DBM_PER_HZ, Array, from_db

Places: TypeAlias = NDArray[np.complexfloating]


@dataclass(frozen=True)
class Cells:
    """Each has a transmitter at its centre and a receiver on its edge."""

    tx: Places
    rx: Places

    @classmethod
    def at(cls, tx: Places, radius_m: float, turn: Array) -> "Cells":
        return cls(tx, tx + radius_m * np.exp(2j * np.pi * turn))

    @classmethod
    def in_ring(
        cls, sector: Sector, count: int, inner_radius_m: float, rng: np.random.Generator
    ) -> "Cells":
        depth, bearing, turn = rng.random((count, 3)).T
        outer_m = sector.outer_radius_m
        distance_m = np.sqrt(outer_m**2 - depth * (outer_m**2 - inner_radius_m**2))
        tx = distance_m * np.exp(2j * np.pi * sector.fraction * bearing)
        return cls.at(tx, sector.cell_radius_m, turn)


def area_sum_capacity_bps(
    groups: list[Cells], sector: Sector, bandwidth_hz: float, sampled: int | None = None
) -> float:
    """The sum of all cells' Shannon capacities, at median path loss.

    With `sampled`, only the first so many receivers of each group are worked out, against every
    transmitter, and stand for the rest of their group.
    """
    tx = np.concatenate([group.tx for group in groups])
    noise_mw = bandwidth_hz * from_db(THERMAL_NOISE_DBM_PER_HZ)
    su_mw = from_db(sector.su_power_dbm - sector.loss_at_1m_db)
    incumbent_mw = from_db(sector.incumbent_power_dbm - sector.loss_at_1m_db)

    def spreading(offset_m: Places) -> Array:
        square_m2 = np.maximum(offset_m.real**2 + offset_m.imag**2, 1)
        return np.asarray(square_m2 ** (-sector.path_loss_exponent / 2))

    rate = 0.0
    for group in groups:
        rx = group.rx[:sampled]
        if len(rx):
            own = spreading(rx - group.tx[:sampled])
            heard = np.array([spreading(tx - place).sum() for place in rx])
            other_mw = su_mw * np.maximum(heard - own, 0) + incumbent_mw * spreading(rx)
            rate += len(group.rx) * float(np.mean(np.log2(1 + su_mw * own / (noise_mw + other_mw))))
    return bandwidth_hz * rate
