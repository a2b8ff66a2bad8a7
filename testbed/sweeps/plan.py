"""What a sweep runs: every combination of the varied keys, with every seed."""

import hashlib
import itertools
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from radios.errors import BadInput
from testbed.lab import Lab
from testbed.lab.keys import Typed, conform, join_key, kind_at, read_typed, split_key
from testbed.sweeps.parcel import Packer, Parcel

MAX_COMBINATIONS = 2_000
MAX_RUNS = 100_000


@dataclass(frozen=True)
class Combination:
    values: Mapping[str, Any]  # by varied key
    lab: Lab | None  # None if the values make no valid lab; `fault` then says why
    parcel: Parcel | None
    fault: str = ""

    @property
    def label(self) -> str:
        return ", ".join(f"{key}={as_text(value)}" for key, value in self.values.items())


@dataclass(frozen=True)
class Point:
    combination: Combination
    seed: int
    name: str  # of its result's file and its run's folder: the same work has the same name

    @property
    def label(self) -> str:
        return ", ".join(filter(None, (self.combination.label, f"seed={self.seed}")))


@dataclass(frozen=True)
class Plan:
    lab: Lab
    vary: Mapping[str, Sequence[Any]]
    seeds: Sequence[int]
    combinations: Sequence[Combination]
    points: Sequence[Point]  # by combination, then by seed


def as_text(value: Any) -> str:
    if value is None:
        return "none"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def split_values(text: str) -> list[Typed]:
    """Splits `A,B` at the commas that are outside brackets and quotes."""
    values, depth, quote = [""], 0, ""
    for letter in text:
        if quote:
            quote = "" if letter == quote else quote
        elif letter in "\"'" and (depth or not values[-1].strip()):
            quote = letter
        elif letter == "," and depth == 0:
            values.append("")
            continue
        else:
            depth += (letter in "[{") - (letter in "]}")
        values[-1] += letter
    return [Typed(value) for value in values if value.strip()]


def make_plan(lab: Lab, vary: Mapping[str, Sequence[Any]], seeds: int) -> Plan:
    read = {join_key(split_key(key)): _read_values(key, values) for key, values in vary.items()}
    if seeds < 1 or ("seed" in read and seeds > 1):
        raise BadInput("Give a number of seeds of 1 or more, or vary the key seed, but not both.")
    count = math.prod(len(values) for key, values in read.items() if key != "seed")
    runs = count * seeds * len(read.get("seed", [0]))
    if count > MAX_COMBINATIONS or runs > MAX_RUNS:
        raise BadInput(
            f"{count:,} combinations and {runs:,} runs are over the limit of "
            f"{MAX_COMBINATIONS:,} and {MAX_RUNS:,}. Split the sweep."
        )
    seed_list = [lab.with_changes({"seed": seed}).seed for seed in read.pop("seed", ())]
    seed_list = seed_list or list(range(lab.seed, lab.seed + seeds))
    packer = Packer()
    combinations = [
        _combine(lab, dict(zip(read, values, strict=True)), packer)
        for values in itertools.product(*read.values())
    ]
    if all(each.fault for each in combinations):
        raise BadInput(combinations[0].fault)
    points = [Point(each, seed, _name(each, seed)) for each in combinations for seed in seed_list]
    return Plan(lab, read, seed_list, combinations, points)


def _read_values(key: str, values: Sequence[Any]) -> list[Any]:
    kind = kind_at(Lab, split_key(key))
    if isinstance(values, str) or not len(values):
        raise BadInput(f"Give {key} a list of values to take, such as --vary {key}=A,B.")
    read = [
        conform(read_typed(each, kind) if isinstance(each, Typed) else each, kind)
        for each in values
    ]
    for index, value in enumerate(read[:MAX_COMBINATIONS]):
        if value in read[:index]:
            raise BadInput(
                f"{key} is to take {as_text(value)} twice. Commas part the values, "
                "so write numbers with a decimal point."
            )
    return read


def _combine(lab: Lab, values: Mapping[str, Any], packer: Packer) -> Combination:
    try:
        changed = lab.with_changes(values)
        return Combination(values, changed, packer.pack(changed))
    except BadInput as error:
        return Combination(values, None, None, str(error))


def _name(combination: Combination, seed: int) -> str:
    # The values count too: two that make the same lab are still two rows, each run on the air.
    digest = combination.parcel.digest if combination.parcel else ""
    work = json.dumps([digest, combination.values], sort_keys=True)
    return f"{hashlib.sha256(work.encode()).hexdigest()[:12]}-seed{seed}"
