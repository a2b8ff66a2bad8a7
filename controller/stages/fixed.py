"""The baseline: no power control."""

import numpy as np

from controller.observation import Observation
from controller.stages.base import PowerStage
from radios.units import Array


class FixedPower(PowerStage):
    """Every admitted link at its maximum."""

    def powers(self, observation: Observation) -> Array:
        return np.where(observation.candidates, observation.links.max_power_w, 0.0)
