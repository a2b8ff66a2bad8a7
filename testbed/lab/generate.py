"""Places a lab's links at random, by a Poisson or a Thomas process."""

import functools
import math
import random
from typing import Any

from testbed.lab.sections import GenerateSettings

Point = tuple[float, float]


class _Draws:
    """Built on `random()` alone: Python keeps its stream fixed, so a stored lab never moves."""

    def __init__(self, seed: int) -> None:
        self.uniform = random.Random(seed).random

    def exponential(self) -> float:
        return -math.log(1 - self.uniform())

    def poisson(self, mean: float) -> int:
        count, elapsed = 0, self.exponential()
        while elapsed < mean:
            count, elapsed = count + 1, elapsed + self.exponential()
        return count

    def within(self, center: Point, size: Point) -> Point:
        x, y = self.uniform() - 0.5, self.uniform() - 0.5
        return center[0] + x * size[0], center[1] + y * size[1]

    def at_distance(self, center: Point, distance: float) -> Point:
        angle = 2 * math.pi * self.uniform()
        return center[0] + distance * math.cos(angle), center[1] + distance * math.sin(angle)

    def normal(self, center: Point, spread: float) -> Point:
        return self.at_distance(center, spread * math.sqrt(2 * self.exponential()))


@functools.lru_cache(maxsize=2)
def generated(settings: GenerateSettings, seed: int) -> dict[str, dict[str, dict[str, Any]]]:
    """The tables `radios` and `links`, as they would be written. They are shared: never edit."""
    draws = _Draws(seed if settings.seed is None else settings.seed)
    radios: dict[str, dict[str, Any]] = {}
    links: dict[str, dict[str, Any]] = {}

    def place(name: str, point: Point, **keys: float) -> str:
        position_m = [round(point[0], 3), round(point[1], 3)]
        radios[name] = {"model": settings.model, "position_m": position_m, **keys}
        return name

    count = settings.links or draws.poisson(settings.mean_links)
    clusters = settings.clusters if settings.process == "thomas" else 0
    centres = [draws.within(settings.center_m, settings.area_m) for _ in range(clusters)]
    shared = settings.model_dump(include={"max_power_dbm", "min_sinr_db"}, exclude_none=True)
    for index in range(count):
        if centres:
            # A set number is dealt evenly; a Poisson number, dealt at random, stays Poisson.
            cluster = index % clusters if settings.links else int(draws.uniform() * clusters)
            point = draws.normal(centres[cluster], settings.cluster_spread_m)
        else:
            point = draws.within(settings.center_m, settings.area_m)
        tx = place(f"t{index + 1}", point, speed_m_per_s=settings.speed_m_per_s)
        if settings.cells:
            rx = place(f"cell{cluster + 1}", centres[cluster])
        else:
            rx = place(f"r{index + 1}", draws.at_distance(point, settings.link_distance_m))
        network = {"network": f"n{index % settings.networks + 1}"} if settings.networks else {}
        links[f"l{index + 1}"] = {"tx": tx, "rx": rx, **shared, **network}
    return {"radios": radios, "links": links}
