"""A sector of the limited access zone: its bounds, and how many users it can hold."""

import math
from dataclasses import dataclass

from scipy.special import ndtri

from controller.algorithms.mipz.law import Law


def safe_distance_m(
    power_dbm: float,
    threshold_dbm: float,
    outage: float,
    loss_at_1m_db: float,
    exponent: float,
    shadowing_db: float,
) -> float:
    """Where one transmitter exceeds a threshold with probability `outage` (eq. 13)."""
    excess_db = power_dbm - loss_at_1m_db - threshold_dbm - shadowing_db * float(ndtri(outage))
    return float(10 ** min(excess_db / (10 * exponent), 100))


@dataclass(frozen=True)
class Sector:
    """Secondary users (SUs) lie uniformly in it, and share one power and one path-loss model."""

    path_loss_exponent: float
    shadowing_db: float
    loss_at_1m_db: float
    su_power_dbm: float
    outer_radius_m: float
    cell_radius_m: float
    requests: float  # from this sector, between the least inner radius and the outer one
    incumbent_power_dbm: float
    su_threshold_dbm: float
    su_outage: float
    fraction: float = 1.0  # of the full circle
    weight: float = 1.0
    max_radius_ratio: float = 2.52
    incumbent_offset_m: float = 0.0  # from the incumbent's receiver to its transmitter

    def lower_bounds_m(self, threshold_dbm: float, outage: float) -> tuple[float, float, float]:
        """The inner radius's three bounds: the ratio, one SU's harm, and the harm to an SU.

        The zones are centred on the receiver. The third bound is a distance from the
        transmitter, so it grows by the offset, which clears the transmitter at any bearing.
        """
        model = (self.loss_at_1m_db, self.path_loss_exponent, self.shadowing_db)
        return (
            self.outer_radius_m / self.max_radius_ratio,
            safe_distance_m(self.su_power_dbm, threshold_dbm, outage, *model),
            safe_distance_m(self.incumbent_power_dbm, self.su_threshold_dbm, self.su_outage, *model)
            + self.incumbent_offset_m,
        )

    def level_dbm(self, distance_m: float) -> float:
        """The median interference from one SU at this distance."""
        loss_db = self.loss_at_1m_db + 10 * self.path_loss_exponent * math.log10(distance_m)
        return self.su_power_dbm - loss_db

    def law(self, inner_radius_m: float, reference_dbm: float) -> Law:
        """One SU's interference, in units of `reference_dbm`."""
        return Law(
            self.level_dbm(self.outer_radius_m) - reference_dbm,
            self.shadowing_db,
            self.path_loss_exponent,
            math.log(inner_radius_m / self.outer_radius_m),
        )


class Room:
    """A sector round one incumbent, as a function of the number of SUs in it.

    For a given number, the thinnest ring that holds them is best both for the objective and
    for the interference. That leaves one integer per sector in place of problem (18).
    """

    def __init__(self, sector: Sector, threshold_dbm: float, outage: float, alpha: float) -> None:
        self.sector = sector
        self.threshold_dbm = threshold_dbm
        self.worth = alpha * sector.weight
        self.bounds_m = sector.lower_bounds_m(threshold_dbm, outage)
        self.least_radius_m = min(max(self.bounds_m), sector.outer_radius_m)
        # Shares of the outer disc's area.
        self.open_share = 1 - (self.least_radius_m / sector.outer_radius_m) ** 2
        cells = (
            sector.fraction * self.open_share * (sector.outer_radius_m / sector.cell_radius_m) ** 2
        )
        held = min(sector.requests, cells)  # eqs. 15 and 16
        self.capacity = math.floor(held * (1 + 1e-12))
        self.share_each = self.open_share / held if self.capacity else 0.0

    def inner_radius_m(self, count: int) -> float:
        left = max(1 - count * self.share_each, 0.0)
        return max(self.sector.outer_radius_m * math.sqrt(left), self.least_radius_m)

    def value(self, count: int) -> float:
        """This sector's term of the objective. It is concave in `count`."""
        return self.worth * count - self.sector.outer_radius_m / self.inner_radius_m(count)

    def law(self, count: int) -> Law:
        """One SU's interference, in units of the threshold, when `count` are in the sector."""
        return self.sector.law(self.inner_radius_m(count), self.threshold_dbm)
