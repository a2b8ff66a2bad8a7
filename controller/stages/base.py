"""The three kinds of stage. Each takes an Observation and gives a decision.

A stage is built from its settings, lives until they change, and may keep state between steps.
It may run in another process, so what it returns must pickle.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

from pydantic import BaseModel, ConfigDict

from controller.observation import Links, Observation
from radios.units import Array


class StageSettings(BaseModel):
    """A stage's table in the lab file. Every key has a default and a description."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


@dataclass(frozen=True)
class Zone:
    """A sector of a ring round an incumbent. Angles run anticlockwise from the x axis."""

    incumbent: str
    kind: Literal["no_access", "limited"]
    center_m: tuple[float, float]
    inner_radius_m: float
    outer_radius_m: float
    start_deg: float = 0.0
    end_deg: float = 360.0
    allowed: int = 0


@dataclass(frozen=True)
class Denials:
    """The links turned away, by number, each with its reason in plain words.

    A reason is logged whenever its text changes, so leave out figures that change at every step.
    """

    reasons: Mapping[int, str] = field(default_factory=dict)
    zones: tuple[Zone, ...] = ()
    max_power_w: Array | None = None  # for every link: the most that later stages may give it


@dataclass(frozen=True)
class Powers:
    """For a power stage that has more to say than an array."""

    power_w: Array
    reasons: Mapping[int, str] = field(default_factory=dict)  # links that it dropped, and why


class Stage:
    Settings: ClassVar[type[StageSettings]] = StageSettings
    needs_positions: ClassVar[bool] = False  # a lab without them is refused at start-up

    def __init__(self, settings: Any, seed: int) -> None:
        self.settings = settings
        self.seed = seed

    def check(self, links: Links) -> None:
        """Raises `BadInput` if the settings do not suit these links."""


class ZoningStage(Stage, ABC):
    @abstractmethod
    def zone(self, observation: Observation) -> Denials: ...


class AdmissionStage(Stage, ABC):
    @abstractmethod
    def admit(self, observation: Observation) -> Denials: ...


class PowerStage(Stage, ABC):
    @abstractmethod
    def powers(self, observation: Observation) -> Array | Powers:
        """Watts for every link; 0 for one that is to be silent or is no candidate."""
