"""Finds a stage by the name that a lab gives it."""

import importlib
import re
from importlib import metadata
from typing import Literal, TypeAlias

from controller.stages.base import AdmissionStage, PowerStage, Stage, ZoningStage
from radios.errors import BadInput

Kind: TypeAlias = Literal["zoning", "admission", "power"]

KINDS: dict[Kind, type[Stage]] = {
    "zoning": ZoningStage,
    "admission": AdmissionStage,
    "power": PowerStage,
}
BUILT_IN: dict[Kind, dict[str, str]] = {
    "zoning": {
        "mipz": "controller.stages.mipz:MipzZoning",
        "static": "controller.stages.exclusion:StaticZoning",
        "nearest": "controller.stages.exclusion:NearestZoning",
    },
    "admission": {"chance": "controller.stages.chance:ChanceAdmission"},
    "power": {
        "esc": "controller.stages.esc:EscPower",
        "dca": "controller.stages.dca:DcaPower",
        "game": "controller.stages.game:GamePower",
        "chance": "controller.stages.chance:ChancePower",
        "poisson": "controller.stages.poisson:PoissonPower",
        "binary": "controller.stages.binary:BinaryPower",
        "fixed": "controller.stages.fixed:FixedPower",
    },
}


def _entry_points(kind: Kind) -> dict[str, str]:
    return {point.name: point.value for point in metadata.entry_points(group=f"sdr_testbed.{kind}")}


def choices(kind: Kind) -> list[str]:
    """The built-in stages of a kind, then those that installed packages offer."""
    optional = [] if kind == "power" else ["none"]
    return list(dict.fromkeys([*optional, *BUILT_IN[kind], *_entry_points(kind)]))


def is_built_in(kind: Kind, name: str) -> bool:
    return name in BUILT_IN[kind] or (name == "none" and kind != "power")


def names_a_class(name: str) -> bool:
    return re.fullmatch(r"\w+(\.\w+)*:\w+", name) is not None


def load_stage(kind: Kind, name: str) -> type[Stage]:
    target = BUILT_IN[kind].get(name) or _entry_points(kind).get(name, name)
    module_name, _, class_name = target.partition(":")
    try:
        stage = getattr(importlib.import_module(module_name), class_name)
    except Exception as error:
        mend = f"Put {module_name}.py beside the lab file or install it, and check the class's name"
        if module_name.endswith(".py"):
            mend = f"Leave out the .py: {module_name.removesuffix('.py')}:{class_name}"
        raise BadInput(
            f"control.{kind} = {name!r} cannot be loaded ({type(error).__name__}: {error}). {mend}."
        ) from error
    if not (isinstance(stage, type) and issubclass(stage, KINDS[kind])):
        raise BadInput(
            f"control.{kind} = {name!r} is not a {kind} stage. "
            f"Derive it from controller.{KINDS[kind].__name__}."
        )
    return stage
