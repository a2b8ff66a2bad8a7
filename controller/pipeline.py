"""Zoning, admission and power in turn, with their answers checked."""

import traceback
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import cast

import numpy as np
from pydantic import ValidationError

from controller.observation import Observation
from controller.settings import ControlSettings
from controller.stages import catalog
from controller.stages.base import (
    AdmissionStage,
    Denials,
    Powers,
    PowerStage,
    Stage,
    StageSettings,
    Zone,
    ZoningStage,
)
from radios.errors import BadInput
from radios.units import Array, Mask


@dataclass(frozen=True)
class Decision:
    power_w: Array
    reasons: Mapping[int, str]  # why a candidate was turned away
    zones: tuple[Zone, ...] = ()


@dataclass(frozen=True)
class Failure:
    reason: str


class _Nonsense(Exception):
    pass


def chosen_stages(
    settings: ControlSettings,
) -> dict[catalog.Kind, tuple[type[Stage], StageSettings]]:
    """Each stage that the settings name, with its own settings."""
    chosen = {}
    for kind in catalog.KINDS:
        name = getattr(settings, kind)
        if name == "none":
            continue
        stage = catalog.load_stage(kind, name)
        if catalog.is_built_in(kind, name):
            chosen[kind] = stage, getattr(settings, name, StageSettings())
            continue
        try:
            given = settings.custom if stage.Settings.model_fields else {}
            chosen[kind] = stage, stage.Settings.model_validate(given)
        except ValidationError as error:
            faults = "; ".join(
                f"control.custom.{'.'.join(map(str, fault['loc']))}: {fault['msg']}"
                for fault in error.errors()
            )
            keys = ", ".join(stage.Settings.model_fields)
            raise BadInput(f"{faults}. The keys of {name} are {keys}.") from None
    return chosen


class Pipeline:
    """Keeps each stage, and so its state, until its settings change."""

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._settings: ControlSettings | None = None
        self._stages: dict[catalog.Kind, Stage] = {}

    def configure(self, settings: ControlSettings) -> None:
        if settings is self._settings or settings == self._settings:
            return
        stages = {}
        for kind, (stage, own) in chosen_stages(settings).items():
            running = self._stages.get(kind)
            keep = running is not None and type(running) is stage and running.settings == own
            stages[kind] = running if running and keep else stage(own, self._seed)
        self._stages, self._settings = stages, settings

    def decide(self, observation: Observation, settings: ControlSettings) -> Decision | Failure:
        kind = "power"
        try:
            self.configure(settings)
            reasons: dict[int, str] = {}
            zones: tuple[Zone, ...] = ()
            for kind, stage in self._stages.items():
                if kind == "power":
                    continue
                if isinstance(stage, ZoningStage) and kind == "zoning":
                    denials = stage.zone(observation)
                else:
                    denials = cast(AdmissionStage, stage).admit(observation)
                if not isinstance(denials, Denials):
                    raise _Nonsense(f"returned a {type(denials).__name__}, not Denials")
                zones += tuple(denials.zones)
                left = _deny(observation.candidates, denials.reasons, reasons)
                observation = replace(observation, candidates=left)
                if denials.max_power_w is not None:
                    granted_w = _checked(denials.max_power_w, observation)
                    links = replace(observation.links, max_power_w=granted_w)
                    observation = replace(observation, links=links)
            kind = "power"
            answer = cast(PowerStage, self._stages["power"]).powers(observation)
            answer = answer if isinstance(answer, Powers) else Powers(answer)
            left = _deny(observation.candidates, answer.reasons, reasons)
            return Decision(
                np.where(left, _checked(answer.power_w, observation), 0), reasons, zones
            )
        except _Nonsense as error:
            what = str(error)
        except (Exception, SystemExit) as error:
            what = f"raised {type(error).__name__}: {error}{_users_line(error)}"
        return Failure(f"The {kind} stage ({getattr(settings, kind)}) {what}")


def _users_line(error: BaseException) -> str:
    """The last line that ran in the file of the stage that was called."""
    frames = [
        each for each in traceback.extract_tb(error.__traceback__) if each.filename != __file__
    ]
    own = [each for each in frames if each.filename == frames[0].filename]
    return f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""


def _deny(candidates: Mask, denied: Mapping[int, str], reasons: dict[int, str]) -> Mask:
    left = candidates.copy()
    for link, reason in denied.items():
        if not 0 <= link < len(left):
            raise _Nonsense(f"denied link number {link}, which does not exist")
        if left[link]:
            left[link], reasons[int(link)] = False, str(reason)
    return left


def _checked(answer: Array, observation: Observation) -> Array:
    power_w, max_power_w = np.asarray(answer), observation.links.max_power_w
    if power_w.shape != max_power_w.shape or power_w.dtype.kind not in "fiu":
        raise _Nonsense(
            f"returned {power_w.dtype} of shape {power_w.shape}, not {len(max_power_w)} powers"
        )
    if not np.all(np.isfinite(power_w) & (power_w >= 0)):
        raise _Nonsense("returned a power that is negative or not finite; give watts")
    return np.minimum(power_w, max_power_w)
