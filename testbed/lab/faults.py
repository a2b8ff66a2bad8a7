"""Words what is wrong with a lab: the file, the line, the key and the mend, all at once."""

import difflib
import json
import re
import typing
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from radios.errors import BadInput
from testbed.lab.keys import inner_kind, is_model, join_key, kind_at
from testbed.lab.syntax import KeyPath, key_lines

_MOST_SHOWN = 20
_UNIT = re.compile(r"_([kmg]?hz|dbm?|[mun]?s|[kc]?m|m?w)$")
_WANTED = {
    "float": "a number",
    "int": "a whole number",
    "finite": "a finite number",
    "bool": "true or false",
    "string": 'text in "quotes"',
    "tuple": "a list in [brackets]",
    "list": "a list in [brackets]",
    "dict": "a table of keys",
    "model": "a table of keys",
}


@dataclass(frozen=True)
class Fault:
    path: KeyPath
    text: str  # follows the key and a colon


class LabFaults(Exception):
    """Carries faults up to where the file's lines are known."""

    def __init__(self, faults: Iterable[Fault]) -> None:
        self.faults = list(dict.fromkeys(faults))


def nearest(word: str, choices: Collection[str]) -> str:
    """A sentence that suggests the nearest choice, or else lists them."""
    stem = _UNIT.sub("", word.casefold())
    near = [each for each in choices if _UNIT.sub("", each.casefold()) == stem]
    near = near or [each for each in choices if each.lstrip("0") == word.lstrip("0")]
    near = near or difflib.get_close_matches(word, choices, n=1)
    if near:
        return f"Did you mean {near[0]!r}?"
    shown = ", ".join(list(choices)[:24]) + (", ..." if len(choices) > 24 else "")
    return f"Choose from: {shown}." if choices else "There is none to choose from."


def validation_faults(
    error: ValidationError, model: type[BaseModel], under: KeyPath = ()
) -> Iterator[Fault]:
    for number, each in enumerate(error.errors(include_url=False)):
        path = under + tuple(part for part in each["loc"] if part != "[key]")
        if each["type"] == "missing" and isinstance(path[-1], int):
            path, each["type"] = path[:-1], "too_short"
        # Wording a fault searches for near names, which is too slow to do thousands of times.
        yield Fault(path, _reworded(each, path, model) if number < 200 else each["msg"])


def _reworded(error: ErrorDetails, path: KeyPath, model: type[BaseModel]) -> str:
    kind, given = error["type"], _shown(error["input"])
    table = kind_at(model, path[:-1])
    known = table.model_fields if is_model(table) else {}
    field = known.get(path[-1]) if path else None
    about = f" ({field.description.rstrip('.')})" if field and field.description else ""
    if kind == "extra_forbidden":
        return f"unknown key. {_suggestion(str(path[-1]), known, model)}"
    if kind == "missing":
        return f"this is missing{about}. Add it."
    if kind in ("too_short", "too_long"):
        wanted = typing.get_args(kind_at(model, path))
        if wanted and wanted[-1] is not Ellipsis:
            return f"{given} should be {len(wanted)} numbers, written with decimal points{about}."
    if kind == "value_error":
        return str(error["ctx"]["error"]).rstrip(".") + "." * (not error["msg"].endswith("?"))
    if wanted_text := _WANTED.get(kind.partition("_")[0]):
        if "tuple" in kind and "on_s" in path:
            wanted_text = "a list of spans, such as [[2.0, 4.0]]"
        return f"{given} should be {wanted_text}.{_likely_slip(error, path)}"
    return f"{given} {error['msg'].removeprefix('Input ')}{about}.{_likely_slip(error, path)}"


def _likely_slip(error: ErrorDetails, path: KeyPath) -> str:
    """The mend for the usual ways to get a wrong type or too large a value."""
    kind, value, key = error["type"], error["input"], str(path[-1]) if path else ""
    too_large = kind.startswith("less_than")
    if len(path) == 1 and isinstance(value, dict) and kind.startswith(("tuple", "list")):
        return f" Head each entry [[{key}]], in double brackets."
    if len(path) == 1 and isinstance(value, list) and kind.startswith(("dict", "model")):
        return f" Head it [{key}], in single brackets."
    if key.endswith("outage") and (too_large or str(value).endswith("%")):
        return " Write 1% as 0.01."
    if kind.startswith(("float", "int")) and re.fullmatch(r"[-−+\d.,]+ *[^\W\d]+", str(value)):
        return " Leave the unit out, and give the value in the unit that ends the key's name."
    if too_large and key.endswith("threshold_dbm"):
        return " Is its minus sign missing?"
    if too_large and key.endswith("_s"):
        return f" This key is in seconds: {value} ms is {value}e-3, and {value} µs is {value}e-6."
    return ""


def _suggestion(key: str, known: Collection[str], model: type[BaseModel]) -> str:
    """A key under the wrong header is as common as a misspelt one."""
    homes = []
    for name in model.model_fields:
        table, place = inner_kind(model, name), name
        if not is_model(table):
            table, place = inner_kind(table, "NAME"), f"{name}.NAME"
        if is_model(table) and key in table.model_fields:
            homes.append(f"under [{place}]")
    if key in model.model_fields:
        homes.append("at the top of the file, before any [table]")
    guess = nearest(key, known) if known else "Remove it."
    if not homes:
        return guess
    return f"{guess} " * guess.endswith("?") + f"A key of that name goes {' or '.join(homes)}."


def _shown(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False, default=str)
    return text if len(text) <= 60 else text[:57] + "..."


def report(faults: list[Fault], file: str, source: str, changed: Collection[KeyPath]) -> BadInput:
    """A key in `changed` was set from outside the file, so no line of the file is to blame."""
    lines = key_lines(source)
    parents = {path[:2] for path in changed}
    placed = []
    for fault in faults:
        starts = [fault.path[:length] for length in range(len(fault.path), 0, -1)]
        line = next((lines[start] for start in starts if start in lines), 0)
        place = f"{file}, line {line}" if line else file
        # An entry that the file lacks, and that a change brought in, is the change's too.
        brought_in = any(start in parents and start not in lines for start in starts[:-1])
        if brought_in or any(start in changed for start in starts):
            line, place = 0, f"{file}, as changed"
        key = f"{join_key(fault.path)}: " if fault.path else ""
        placed.append((line, f"{place}: {key}{fault.text}"))
    texts = [text for _, text in sorted(placed, key=lambda each: each[0])]
    if len(texts) == 1:
        return BadInput(texts[0])
    more = [f"... and {len(texts) - _MOST_SHOWN:,} more."] if len(texts) > _MOST_SHOWN else []
    return BadInput(
        "\n  ".join([f"{file} has {len(texts):,} faults:", *texts[:_MOST_SHOWN], *more])
    )
