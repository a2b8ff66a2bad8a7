"""Holds a run's figures against the limits of its lab's `[expect]` table."""

from collections.abc import Mapping
from typing import Literal, TypeAlias

import msgspec

from testbed.runs.protection import IncumbentSummary

Verdict: TypeAlias = Literal["met", "missed", "unchecked", "no limits"]

_MOST_UNSCORED = 0.25  # of the on-steps; with more, the rest do not show that a limit was met


class Expectation(msgspec.Struct, frozen=True):
    key: str
    incumbent: str | None
    limit: float
    value: float | None
    met: bool | None  # None when the run gives no way to check it
    note: str = ""


def check_limits(
    limits: Mapping[str, float], sum_rate: float | None, incumbents: Mapping[str, IncumbentSummary]
) -> tuple[Expectation, ...]:
    checked = []
    for key in ("max_outage", "max_reaction_s"):
        if key in limits:
            checked += [_protection(key, limits[key], *each) for each in incumbents.items()]
            if not incumbents:
                checked.append(Expectation(key, None, limits[key], None, None, "no incumbent"))
    if (limit := limits.get("min_sum_rate")) is not None:
        met, note = (None, "no steps") if sum_rate is None else (sum_rate >= limit, "")
        checked.append(Expectation("min_sum_rate", None, limit, sum_rate, met, note))
    return tuple(checked)


def verdict_of(expectations: tuple[Expectation, ...]) -> Verdict:
    outcomes = {each.met for each in expectations}
    if False in outcomes:
        return "missed"
    if None in outcomes:
        return "unchecked"
    return "met" if outcomes else "no limits"


def _protection(key: str, limit: float, name: str, incumbent: IncumbentSummary) -> Expectation:
    if incumbent.outage is None:
        return Expectation(key, name, limit, None, None, "no referee measured it")
    if not incumbent.switch_ons:
        return Expectation(key, name, limit, None, None, "it was never on")
    value = incumbent.outage if key == "max_outage" else incumbent.reaction_s
    if value is None:
        return Expectation(key, name, limit, None, False, "a reaction never came")
    note = ""
    if incumbent.unscored_steps:
        note = f"the referee missed {incumbent.unscored_steps} of {incumbent.on_steps} on-steps"
        if value <= limit and incumbent.unscored_steps > _MOST_UNSCORED * (incumbent.on_steps or 0):
            return Expectation(key, name, limit, value, None, note)
    return Expectation(key, name, limit, value, value <= limit, note)
