"""A baseline of Lin et al.: each link is off or at full power."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from controller.algorithms.esc.binary import best_set
from controller.observation import Observation
from controller.stages.base import Powers, PowerStage, StageSettings
from controller.stages.dca import known_problem
from radios.units import Mask

_BACK_OFF_STEP = 0.5


class BinarySettings(StageSettings):
    back_off: bool = Field(
        True,
        description="If no link may send its maximum, all maxima are halved until one may. "
        "With false, all are then off.",
    )


class BinaryPower(PowerStage):
    Settings = BinarySettings
    settings: BinarySettings

    def __init__(self, settings: BinarySettings, seed: int) -> None:
        super().__init__(settings, seed)
        self._on: Mask | None = None

    def powers(self, observation: Observation) -> Powers:
        links, problem = observation.links, known_problem(observation)
        level_w, alone_w = links.max_power_w, problem.most_alone_w()
        asking = observation.candidates & (level_w > 0)
        while self.settings.back_off and asking.any() and not np.any(asking & (level_w <= alone_w)):
            level_w = level_w * _BACK_OFF_STEP
        fits = asking & (level_w <= alone_w) & (level_w >= links.min_power_w)
        on = np.zeros(len(links), bool)
        start = None if self._on is None else self._on[fits]
        on[fits] = best_set(replace(problem, max_power_w=level_w).only(fits), start)
        self._on = on
        reasons = {
            link: "it is not in the best set of links to have on"
            if fits[link]
            else "at full power it alone would exceed an incumbent's threshold"
            for link in np.flatnonzero(observation.candidates & ~on).tolist()
        }
        return Powers(np.where(on, level_w, 0.0), reasons)
