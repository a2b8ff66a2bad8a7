"""Holds a run's figures against the limits of its lab's `[expect]` table."""

import math
from collections.abc import Mapping
from typing import Literal, TypeAlias

import msgspec

from testbed.runs.protection import ProtectionScore

Verdict: TypeAlias = Literal["met", "missed", "unchecked", "no limits"]


class Expectation(msgspec.Struct, frozen=True):
    key: str
    incumbent: str | None
    limit: float
    value: float | None
    met: bool | None  # None when the run gives no way to check it
    note: str = ""


def check_limits(
    limits: Mapping[str, float],
    sum_rate: float | None,
    incumbents: Mapping[str, ProtectionScore],
    stage_failed: bool,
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
    if stage_failed:  # held powers meet a limit, and that says nothing of the algorithm
        doubt = {"met": None, "note": "a stage failed, so powers were held"}
        checked = [msgspec.structs.replace(each, **doubt) if each.met else each for each in checked]
    return tuple(checked)


def verdict_of(expectations: tuple[Expectation, ...]) -> Verdict:
    outcomes = {each.met for each in expectations}
    if False in outcomes:
        return "missed"
    if None in outcomes:
        return "unchecked"
    return "met" if outcomes else "no limits"


def _protection(key: str, limit: float, name: str, score: ProtectionScore) -> Expectation:
    """Met only if that holds whatever happened in the steps that could not be scored."""
    incumbent = score.finish()
    if not incumbent.refereed:
        return Expectation(key, name, limit, None, None, "no referee measured it")
    if not incumbent.switch_ons:
        note = "it was never on" if score.timed else "the sensors never heard it"
        return Expectation(key, name, limit, None, None, note)
    if key == "max_outage":
        value, (least, most) = incumbent.outage, score.outage_range
    elif score.reaction_range_s.least == math.inf:
        return Expectation(key, name, limit, None, False, "a reaction never came")
    else:
        value, (least, most) = incumbent.reaction_s, score.reaction_range_s
    note = ""
    if least < most:
        reach = f"{least:.3g} to {most:.3g}" if most < math.inf else f"{least:.3g} or more"
        unscored = f"{incumbent.unscored_steps} of {incumbent.on_steps} on-steps are unscored"
        why = "the run ended in a reaction" if score.ended_while_reacting else unscored
        note = f"{reach}, as {why}"
    met = True if most <= limit else False if least > limit else None
    if met and not score.timed:
        met, note = None, "scored only while the sensors heard it"
    return Expectation(key, name, limit, value, met, note)
