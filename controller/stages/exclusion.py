"""The two exclusion-zone baselines of Lin et al.: a fixed radius, and the nearest few off."""

import numpy as np
from pydantic import Field

from controller.algorithms.mipz.grants import Allowance
from controller.observation import Incumbent, Observation
from controller.stages.base import Denials, StageSettings, Zone, ZoningStage
from controller.stages.surroundings import (
    Drift,
    Surroundings,
    center,
    distances_m,
    without_a_fit,
)
from radios.units import Array, Indices

_RESIZE_DB = 0.5


class StaticSettings(StageSettings):
    radius_m: float | None = Field(
        None,
        ge=0,
        le=1e9,
        description="No link transmits nearer than this to an incumbent. Unset: sized once, so "
        "that all the links outside it at full power keep the incumbent's outage. If none fits, "
        "it holds the nearer half, and protects nothing by itself.",
    )
    always: bool = Field(False, description="The zone also holds while the incumbent is absent.")


class NearestSettings(StageSettings):
    count: int | None = Field(
        None,
        ge=0,
        description="How many links nearest to each incumbent are switched off. Unset: the "
        "fewest, so that the others at full power keep the incumbent's outage. If none fits, the "
        "nearer half, which protects nothing by itself.",
    )


class StaticZoning(ZoningStage):
    """A circle round each incumbent that never changes."""

    Settings = StaticSettings
    needs_positions = True
    settings: StaticSettings

    def __init__(self, settings: StaticSettings, seed: int) -> None:
        super().__init__(settings, seed)
        self._radius_m: dict[str, float] = {}

    def zone(self, observation: Observation) -> Denials:
        reasons: dict[int, str] = {}
        zones = []
        for incumbent in observation.incumbents if self.settings.always else observation.present:
            distance_m = distances_m(observation.links.tx_position_m, incumbent.position_m)
            radius_m = self._radius_m.get(incumbent.name, self.settings.radius_m)
            if radius_m is None:
                if observation.path_loss is None:
                    return without_a_fit(observation)
                around = Surroundings.of(incumbent, observation.links, observation.path_loss)
                nearest = np.argsort(distance_m, kind="stable")
                radius_m = _boundary_m(distance_m[nearest], _too_near(incumbent, around, nearest))
                self._radius_m[incumbent.name] = radius_m
            reason = f"inside the {radius_m:.4g} m exclusion zone of {incumbent.name}"
            for link in np.flatnonzero(observation.candidates & (distance_m < radius_m)).tolist():
                reasons.setdefault(link, reason)
            zones += _disc(incumbent, radius_m)
        return Denials(reasons, tuple(zones))


class NearestZoning(ZoningStage):
    """Switches off the requests nearest to each incumbent, whichever those are just now."""

    Settings = NearestSettings
    needs_positions = True
    settings: NearestSettings

    def __init__(self, settings: NearestSettings, seed: int) -> None:
        super().__init__(settings, seed)
        self._drift: dict[str, Drift] = {}
        self._count: dict[str, int] = {}

    def zone(self, observation: Observation) -> Denials:
        reasons: dict[int, str] = {}
        zones = []
        asking = np.flatnonzero(observation.candidates)
        for incumbent in observation.present:
            distance_m = distances_m(observation.links.tx_position_m, incumbent.position_m)
            nearest = asking[np.argsort(distance_m[asking], kind="stable")]
            count = self.settings.count
            if count is None:
                if observation.path_loss is None:
                    return without_a_fit(observation)
                around = Surroundings.of(incumbent, observation.links, observation.path_loss)
                count = self._fewest(incumbent, around, nearest)
            for link in nearest[:count].tolist():
                reasons.setdefault(link, f"among the links nearest to {incumbent.name}")
            zones += _disc(incumbent, _boundary_m(distance_m[nearest], count))
        return Denials(reasons, tuple(zones))

    def _fewest(self, incumbent: Incumbent, around: Surroundings, nearest: Indices) -> int:
        drift = self._drift.setdefault(incumbent.name, Drift(_RESIZE_DB))
        levels_db = np.append(around.level_db[nearest], around.shadowing_db)
        if drift.stale((nearest.tobytes(), incumbent.outage), levels_db):
            self._count[incumbent.name] = _too_near(incumbent, around, nearest)
        return self._count[incumbent.name]


def _too_near(incumbent: Incumbent, around: Surroundings, nearest: Indices) -> int:
    """How many of these links, nearest first, must be off for the rest to run at full power.

    On a bench that is often all of them, which would leave nothing to measure. Then it is the
    nearer half, and the power stage and the guard protect the incumbent from the others.
    """
    allowance = Allowance(incumbent.outage, around.shadowing_db, len(nearest))
    fitting = allowance.most(around.level_db[nearest[::-1]])
    return len(nearest) - fitting if fitting else len(nearest) // 2


def _boundary_m(rising_m: Array, count: int) -> float:
    """A radius with the first `count` distances inside it: halfway to the next one."""
    count = min(count, len(rising_m))
    if count == 0:
        return 0.0
    inside_m = float(rising_m[count - 1])
    beyond_m = rising_m[rising_m > inside_m * (1 + 1e-9)]
    return (inside_m + float(beyond_m[0])) / 2 if len(beyond_m) else 1.05 * inside_m + 0.01


def _disc(incumbent: Incumbent, radius_m: float) -> list[Zone]:
    zone = Zone(incumbent.name, "no_access", center(incumbent.position_m), 0.0, radius_m)
    return [zone] if radius_m > 0 else []
