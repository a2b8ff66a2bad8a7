"""The zones round one incumbent, for users placed at random."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from controller.algorithms.mipz.search import Search
from controller.algorithms.mipz.sector import Room, Sector
from radios.units import from_db, to_db


@dataclass(frozen=True)
class Zoning:
    """Each tuple has an entry for each sector."""

    allowed: tuple[int, ...]
    inner_radius_m: tuple[float, ...]
    outage: float
    objective: float
    optimal: bool  # False: safe, and the best that the search found, but not proved the best
    lower_bounds_m: tuple[tuple[float, float, float], ...]
    capacity: tuple[int, ...]  # the most that the requests and the area allow


def plan_zones(
    sectors: Sequence[Sector],
    threshold_dbm: float,
    outage: float,
    alpha: float = 1.0,
    outside_dbm: float = -math.inf,
) -> Zoning:
    """Maximises Σ(alpha · weight · users − outer radius / inner radius) within the outage.

    `outside_dbm` is steady interference from elsewhere, such as the unlimited zone. It comes
    off the threshold.
    """
    left = 1 - from_db(min(outside_dbm - threshold_dbm, 0))
    left_dbm = threshold_dbm + to_db(max(left, 1e-300))
    rooms = [Room(sector, left_dbm, outage, alpha) for sector in sectors]
    search = Search(rooms, outage)
    counts, optimal = search.best()
    filled = list(zip(rooms, counts, strict=True))
    return Zoning(
        allowed=counts,
        inner_radius_m=tuple(room.inner_radius_m(count) for room, count in filled),
        outage=1.0 if outside_dbm > threshold_dbm else search.outage(counts),
        objective=sum(room.value(count) for room, count in filled),
        optimal=optimal,
        lower_bounds_m=tuple(room.bounds_m for room in rooms),
        capacity=tuple(room.capacity for room in rooms),
    )
