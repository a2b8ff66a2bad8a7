"""Dotted lab keys, and values read by the type of their key."""

import math
import re
import types
import typing
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import PurePath
from typing import Annotated, Any, Literal

from pydantic import BaseModel

from radios.errors import BadInput
from testbed.lab.numbers import read_number, tidy_number
from testbed.lab.syntax import MAX_NESTING, KeyPath, parse_toml

_PART = r"""(?:"(?:[^"\\]|\\.)*+"|'[^']*+'|[^."']++)"""


@dataclass(frozen=True)
class Typed:
    """A value as it was typed on a command line."""

    text: str


def split_key(key: str) -> tuple[str, ...]:
    """A name with a dot in it goes in quotes, as in TOML: `radios."10.0.0.2".pad_db`."""
    parts = re.findall(_PART, unicodedata.normalize("NFC", key))
    if not re.fullmatch(rf"{_PART}(\.{_PART})*", key) or len(parts) > MAX_NESTING:
        raise BadInput(f"{key[:80]!r} is not a lab key. Write one like control.power.")
    return tuple(
        re.sub(r"\\(.)", r"\1", part[1:-1]) if part[0] == '"' else part.strip("' ")
        for part in parts
    )


def join_key(path: KeyPath) -> str:
    key = ""
    for part in path:
        if isinstance(part, int):
            key += f"[{part}]"
        elif re.fullmatch(r"[\w-]+", part):
            key += f".{part}"
        else:
            key += '."' + re.sub(r'(["\\])', r"\\\1", part) + '"'
    return key.removeprefix(".")


def flatten(changes: Mapping[str, Any]) -> dict[str, Any]:
    """Nested tables as dotted keys. The outermost keys may be dotted already."""
    flat: dict[str, Any] = {}

    def visit(path: tuple[str, ...], value: Any) -> None:
        if isinstance(value, Mapping) and value and len(path) < MAX_NESTING:
            for key, item in value.items():
                visit((*path, str(key)), item)
        else:
            flat[join_key(path)] = value

    for key, value in changes.items():
        visit(split_key(key), value)
    return flat


def with_value(table: Mapping[str, Any], path: tuple[str, ...], value: Any) -> dict[str, Any]:
    """A copy with one value set, or removed if None. Tables off the path stay the same objects."""
    changed = dict(table)
    inner = table.get(path[0])
    if len(path) > 1:
        if isinstance(inner, Mapping) or value is not None:
            changed[path[0]] = with_value(inner if isinstance(inner, dict) else {}, path[1:], value)
    elif value is None:
        changed.pop(path[0], None)
    elif not (value == {} and isinstance(inner, dict)):
        changed[path[0]] = value
    return changed


def bare(kind: Any) -> Any:
    """A type without its constraints and its `| None`."""
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin is Annotated:
        return bare(arguments[0])
    if origin in (typing.Union, types.UnionType):
        choices = [each for each in arguments if each is not type(None)]
        return bare(choices[0]) if len(choices) == 1 else Any
    if origin is Literal:
        kinds = {type(each) for each in arguments}
        return kinds.pop() if len(kinds) == 1 else Any
    return kind


def is_model(kind: Any) -> bool:
    return (
        typing.get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, BaseModel)
    )


def inner_kind(kind: Any, part: str | int) -> Any:
    """The bare type of one key or item of a value of type `kind`; Any where it is unknown."""
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if is_model(kind):
        return bare(kind.model_fields[part].annotation) if part in kind.model_fields else Any
    if origin in (dict, Mapping):
        return bare(arguments[1])
    if origin in (tuple, list) and isinstance(part, int):
        repeated = origin is list or arguments[-1] is Ellipsis
        return bare(arguments[0 if repeated else min(part, len(arguments) - 1)])
    return Any


def kind_at(kind: Any, path: KeyPath) -> Any:
    for part in path:
        kind = inner_kind(kind, part)
    return kind


def is_known(kind: Any, path: KeyPath) -> bool:
    """False if some part of the path is a key that its table does not have."""
    tables = (kind_at(kind, path[:length]) for length in range(len(path)))
    return all(
        part in table.model_fields
        for table, part in zip(tables, path, strict=True)
        if is_model(table)
    )


def read_typed(typed: Typed, kind: Any) -> Any:
    """Text for a key that takes text; else TOML; else text. None stands for the default."""
    text = unicodedata.normalize("NFC", typed.text.strip())
    quoted = len(text) > 1 and text[0] == text[-1] and text[0] in "\"'"
    if kind is str:
        return text[1:-1] if quoted else text or None
    if not text or (kind is not Any and text.lower() in ("none", "null")):
        return None
    if typing.get_origin(kind) in (tuple, list) and not text.startswith("["):
        return text  # so that `1,2` is refused as it was typed, and not as 1.2
    try:
        document = parse_toml(f"value = {text}", "")
    except BadInput:
        return text
    return document["value"] if len(document) == 1 else text


def conform(value: Any, kind: Any, depth: int = 0) -> Any:
    """A value in TOML's own types, read by its key's type: the radio 7 is "7", and "−3" is -3."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if depth > MAX_NESTING:
        raise BadInput(f"A value is nested deeper than the limit of {MAX_NESTING}.")
    if isinstance(value, Mapping):
        return {
            unicodedata.normalize("NFC", str(key)): conform(item, inner_kind(kind, key), depth + 1)
            for key, item in value.items()
            if item is not None
        }
    if isinstance(value, list | tuple):
        return [conform(item, inner_kind(kind, at), depth + 1) for at, item in enumerate(value)]
    if isinstance(value, bool):
        # As text it is refused; as a boolean, pydantic would take it for 1 or 0.
        return str(value).lower() if kind in (float, int) else value
    if isinstance(value, str):
        if kind in (float, int) and "," not in value:
            number = read_number(tidy_number(value), ".")
            return value if number is None else number
        return unicodedata.normalize("NFC", value)
    if isinstance(value, int) and value.bit_length() > 128:
        return math.inf  # which is refused; Python may decline even to print such a number
    if isinstance(value, PurePath) or (kind is str and isinstance(value, int)):
        return str(value)
    return value if value is None or isinstance(value, int | float) else str(value)
