"""What decides. The names here are all that a stage of your own needs."""

from controller.observation import Observation
from controller.stages.base import (
    AdmissionStage,
    Denials,
    Powers,
    PowerStage,
    StageSettings,
    ZoningStage,
)

__all__ = [
    "AdmissionStage",
    "Denials",
    "Observation",
    "PowerStage",
    "Powers",
    "StageSettings",
    "ZoningStage",
]
