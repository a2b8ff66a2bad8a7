"""The `[control]` table of a lab."""

import difflib
from typing import Any, Literal, Self, cast

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    JsonValue,
    ValidationInfo,
    field_validator,
    model_validator,
)

from controller.stages import catalog
from controller.stages.base import StageSettings
from controller.stages.binary import BinarySettings
from controller.stages.chance import ChanceSettings
from controller.stages.dca import DcaSettings
from controller.stages.esc import EscSettings
from controller.stages.exclusion import NearestSettings, StaticSettings
from controller.stages.game import GameSettings
from controller.stages.mipz import MipzSettings
from controller.stages.poisson import PoissonSettings
from radios.fleet import MAX_LEASE_S

_LEASE_PERIODS = 3


def _table(settings: type[StageSettings], description: str) -> Any:
    return Field(settings(), description=description)


class ControlSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    period_s: float = Field(0.05, ge=1e-3, le=MAX_LEASE_S / _LEASE_PERIODS, description="The step.")
    survey_s: float = Field(
        1.0, ge=0, le=3600, description="How long the start-up survey watches the gains."
    )
    hold_s: float = Field(
        5.0, ge=0, description="How long an incumbent counts as present after it was last heard."
    )
    lease_s: float = Field(
        0.5, gt=0, le=MAX_LEASE_S, description="How long a node transmits without a new order."
    )
    margin_db: float = Field(
        1.0,
        ge=0,
        le=60,
        description="How far under each threshold every stage aims, beyond the guard's margin.",
    )
    zoning: str = Field("none", description="The zoning stage.")
    admission: str = Field("none", description="The admission stage.")
    power: str = Field("esc", description="The power stage.")
    guard: Literal["enforce", "observe"] = Field(
        "enforce", description="With observe, the guard counts what it would cut, and cuts nothing."
    )
    require_confirmed_radar: bool = Field(
        False, description="For a busy band: pulses that are not confirmed as a radar are ignored."
    )
    sensor_captures: int = Field(
        0,
        ge=0,
        le=64,
        description="Captures that sensors take end to end in a step. With 0: as many as fit in "
        "the period if a radar sends bursts or rotates, else one.",
    )
    probe_period_s: float = Field(
        1.0, gt=0, description="How old a waiting link's gain may get before it is probed."
    )
    stage_timeout_s: float = Field(
        30.0, gt=0, description="On the wall clock, a stage that takes longer is restarted."
    )
    processing_gain_db: float = Field(
        0.0,
        ge=0,
        le=60,
        description="Counts the other links' signals this much weaker in every SINR, as "
        "spreading codes would. The radios do not spread.",
    )
    esc: EscSettings = _table(EscSettings, "Power control through the sensors (Lin et al.).")
    dca: DcaSettings = _table(DcaSettings, "Centralised power control (Lin et al.).")
    binary: BinarySettings = _table(
        BinarySettings, "The baseline with each link at its maximum or off."
    )
    game: GameSettings = _table(GameSettings, "The robust game (Gong et al.).")
    chance: ChanceSettings = _table(
        ChanceSettings, "Admission and power under an outage limit (Dall'Anese et al.)."
    )
    poisson: PoissonSettings = _table(PoissonSettings, "One power for each network (Cai et al.).")
    mipz: MipzSettings = _table(MipzSettings, "Protection zones (Bhattarai et al.).")
    static: StaticSettings = _table(StaticSettings, "The baseline with a fixed exclusion radius.")
    nearest: NearestSettings = _table(
        NearestSettings, "The baseline that switches off the nearest links."
    )
    custom: dict[str, JsonValue] = Field({}, description="The settings of a stage of your own.")

    @property
    def all_built_in(self) -> bool:
        return all(catalog.is_built_in(kind, getattr(self, kind)) for kind in catalog.KINDS)

    @field_validator("zoning", "admission", "power")
    @classmethod
    def _names_a_stage(cls, name: str, info: ValidationInfo) -> str:
        kind = cast(catalog.Kind, info.field_name)
        # A stored run must open even where the package with its stage is not installed.
        stored = bool(info.context and info.context.get("stored"))
        if stored or catalog.is_built_in(kind, name) or catalog.names_a_class(name):
            return name
        known = catalog.choices(kind)
        if name not in known:
            near = difflib.get_close_matches(name, known, 1)
            hint = f"Did you mean {near[0]!r}? " if near else ""
            raise ValueError(
                f"no {kind} stage is named {name!r}. {hint}Use one of {', '.join(known)}, "
                "or module:Class for your own"
            )
        return name

    @model_validator(mode="after")
    def _lease_covers_three_periods(self) -> Self:
        shortest_s = _LEASE_PERIODS * self.period_s
        if self.lease_s < shortest_s - 1e-9:
            raise ValueError(
                f"lease_s is {self.lease_s:g} s, under three periods, so one late step would "
                f"mute the links. Set control.lease_s to {shortest_s:g} or more"
            )
        return self
