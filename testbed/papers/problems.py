"""What every kind of problem shares: checked arrays, plain error messages, answers as JSON."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass
from difflib import get_close_matches
from typing import Annotated, Any, Generic, Self, TypeVar, get_args

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import CoreSchema, ErrorDetails, core_schema

from radios.errors import BadInput
from radios.units import Array

# No physical quantity here lies outside these, and inside them products stay finite.
TINY = 1e-30
HUGE = 1e30
LARGEST_DB = 300.0
MOST_FAULTS_SHOWN = 8

Positive = Annotated[float, Field(ge=TINY, le=HUGE)]
NonNegative = Annotated[float, Field(ge=0, le=HUGE)]
Decibels = Annotated[float, Field(ge=-LARGEST_DB, le=LARGEST_DB)]
Probability = Annotated[float, Field(gt=0, lt=1)]


class Numbers:
    """Marks a field as an array: `gain: Annotated[Array, Numbers("link", "link")]`.

    Each axis is named for what it counts, and axes of one name must agree across the problem.
    Values lie in [low, high]: use `low=TINY` for "above zero". Only the axes in `may_be_empty`
    may have no entries.
    """

    def __init__(
        self,
        *axes: str,
        low: float = 0.0,
        high: float = HUGE,
        longest: int = 4096,
        may_be_empty: tuple[str, ...] = (),
    ) -> None:
        self.axes = axes
        self.low = low
        self.high = high
        self.longest = longest
        self.may_be_empty = may_be_empty

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> CoreSchema:
        return core_schema.no_info_plain_validator_function(self._checked)

    def _checked(self, given: object) -> Array:
        given = given.tolist() if isinstance(given, np.ndarray) else given
        shape: list[int] = []
        self._check_nesting(given, "", 0, shape)
        shape += [0] * (len(self.axes) - len(shape))
        for axis, length in zip(self.axes, shape, strict=True):
            if length == 0 and axis not in self.may_be_empty:
                raise ValueError(f"is empty; give at least one {axis}")
            if length == 0:
                break
        try:
            values = np.array(given, dtype=float).reshape(shape)
        except OverflowError:
            raise ValueError(f"holds a number too large; it must be {self._range()}") from None
        outside = np.argwhere(~((values >= self.low) & (values <= self.high)))
        if len(outside):
            at = "".join(f"[{index}]" for index in outside[0])
            raise ValueError(f"{at} is {values[tuple(outside[0])]:g}; it must be {self._range()}")
        return values

    def _check_nesting(self, given: object, at: str, depth: int, shape: list[int]) -> None:
        axis = self.axes[depth]
        if not isinstance(given, list | tuple):
            raise ValueError(f"{at} is {_short(given)}; give a list with an entry for each {axis}")
        if len(given) > self.longest:
            raise ValueError(f"{at} has {len(given)} entries; at most {self.longest} are allowed")
        if depth == len(shape):
            shape.append(len(given))
        if len(given) != shape[depth]:
            raise ValueError(
                f"{at} has {len(given)} entries, but the first row has {shape[depth]}; "
                f"give one for each {axis}"
            )
        for index, entry in enumerate(given):
            if depth + 1 < len(self.axes):
                self._check_nesting(entry, f"{at}[{index}]", depth + 1, shape)
            elif isinstance(entry, bool) or not isinstance(entry, int | float):
                raise ValueError(f"{at}[{index}] is {_short(entry)}; write a number, unquoted")

    def _range(self) -> str:
        linear = " (the values are linear, not dB)" if self.low in (0, TINY) else ""
        return f"from {self.low:g} to {self.high:g}{linear}"


class Problem(BaseModel):
    """A problem, or a part of one. Further checks raise ValueError, with the key and the mend."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, strict=True)

    @model_validator(mode="after")
    def _axes_agree(self) -> Self:
        first: dict[str, tuple[str, int]] = {}
        for key, info in type(self).model_fields.items():
            values = getattr(self, key)
            marks = [*info.metadata, *_nested(info.annotation)]
            mark = next((mark for mark in marks if isinstance(mark, Numbers)), None)
            if mark is None or values is None:
                continue
            for axis, length in zip(mark.axes, values.shape, strict=True):
                other, wanted = first.setdefault(axis, (key, length))
                if length != wanted:
                    layout = "".join(f"[{name}]" for name in mark.axes)
                    raise ValueError(
                        f"{key} is indexed {layout} and counts {length} for {axis}, but {other} "
                        f"counts {wanted}; make them agree"
                    )
                if length == 0:  # an empty list says nothing of the axes inside it
                    break
        return self


P = TypeVar("P", bound=Problem)


@dataclass(frozen=True)
class Solver(Generic[P]):
    """A kind of problem. `solve` gives a dataclass; its fields that are None are left out."""

    problem: type[P]
    solve: Callable[[P], object]

    def answer(self, data: object, source: str) -> dict[str, Any]:
        problem = parse(self.problem, data, source)
        try:
            answer: dict[str, Any] = plain(self.solve(problem))
        except BadInput as error:
            raise BadInput(f"{source}: {error}") from None
        return answer


def parse(model: type[P], data: object, source: str) -> P:
    """Checks a problem. A whole case, with the problem under `problem`, will do too."""
    if isinstance(data, list) and len(data) == 1:
        data = data[0]
    if isinstance(data, list) and data:
        raise BadInput(f"{source} is a list of {len(data)} items. Give one problem at a time.")
    if isinstance(data, dict) and "problem" in data:
        data = data["problem"]
    if not isinstance(data, dict):
        keys = ", ".join(model.model_fields)
        raise BadInput(f"{source} must be one JSON object, with the keys {keys}.")
    try:
        return model.model_validate(data)
    except ValidationError as error:
        faults = [_fault(model, details) for details in error.errors()]
    if len(faults) > MOST_FAULTS_SHOWN:
        faults[MOST_FAULTS_SHOWN:] = [f"and {len(faults) - MOST_FAULTS_SHOWN} more"]
    if not set(data) >= {key for key, info in model.model_fields.items() if info.is_required()}:
        faults.append(f"This kind of problem has the keys {', '.join(model.model_fields)}")
    raise BadInput(f"{source}: " + ".\n  ".join(faults) + ".")


def plain(value: Any) -> Any:
    """Dataclasses and numpy values as JSON data. JSON has no infinity, so that becomes null."""
    if is_dataclass(value):
        items = ((field.name, getattr(value, field.name)) for field in fields(value))
        return {name: plain(item) for name, item in items if item is not None}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


_BOUNDS = {"gt": "above", "ge": "at least", "lt": "under", "le": "at most"}


def _fault(model: type[BaseModel], details: ErrorDetails) -> str:
    parts = details["loc"]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in parts)[1:]
    context = details.get("ctx", {})
    if details["type"] == "missing":
        return f"{key} is missing; add it"
    if details["type"] == "extra_forbidden":
        near = get_close_matches(str(parts[-1]).lower().strip(), _keys(model), 1)
        return f"{key} is not a known key; " + (f"write {near[0]}" if near else "take it out")
    if details["type"] == "value_error":
        text = str(context["error"]).strip()
        return f"{key}{text}" if text.startswith("[") else f"{key} {text}".strip()
    given = f"{key} is {_short(details['input'])}"
    for bound, words in _BOUNDS.items():
        if bound in context:
            return f"{given}; it must be {words} {context[bound]:g}"
    if details["type"] == "float_type":
        return f"{given}; write a number, unquoted"
    if details["type"] == "model_type":
        return f"{given}; it must be a JSON object"
    return f"{given}; " + details["msg"].replace("Input should", "it must")


def _nested(annotation: object) -> Iterator[Any]:
    for inner in get_args(annotation):
        yield inner
        yield from _nested(inner)


def _keys(model: type[BaseModel]) -> list[str]:
    keys = list(model.model_fields)
    for info in model.model_fields.values():
        for inner in (info.annotation, *_nested(info.annotation)):
            if isinstance(inner, type) and issubclass(inner, BaseModel):
                keys += _keys(inner)
    return keys


def _short(value: object) -> str:
    text = "null" if value is None else repr(value)
    return text if len(text) <= 40 else text[:37] + "..."
