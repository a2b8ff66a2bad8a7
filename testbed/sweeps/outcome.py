"""Runs one point of a sweep, and keeps the figures that are compared."""

import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Literal

import msgspec

from radios.errors import BadInput, TestbedError
from testbed.experiment import Experiment
from testbed.lab import Lab
from testbed.running import complete
from testbed.runs.summary import Summary


class Protection(msgspec.Struct, frozen=True):
    outage: float | None
    reaction_s: float | None


class Outcome(msgspec.Struct, frozen=True):
    """A figure is None where the run failed, or gave no way to measure it."""

    state: Literal["finished", "refused", "failed", "stopped"]  # "refused" is for bad input
    error: str = ""
    steps: int | None = None
    sum_rate: float | None = None
    sum_rate_protecting: float | None = None
    outage: float | None = None  # of the incumbent that fared worst
    fairness: float | None = None
    admitted_links: float | None = None
    reaction_s: float | None = None  # the longest; None too if a reaction never came
    unprotected_switch_ons: int | None = None
    guard_interventions: int | None = None
    stage_failures: int | None = None
    verdict: str = ""  # on the lab's [expect] limits
    incumbents: dict[str, Protection] = {}


def run_point(
    make_lab: Callable[[], Lab],
    folder: Path,
    on_air: bool = False,
    on_step: Callable[[object], None] = lambda step: None,
) -> Outcome:
    """Whatever goes wrong is the point's own outcome, so that the others go on."""
    try:
        experiment = Experiment(make_lab(), folder, on_air=on_air)
        return _outcome_of(complete(experiment, on_step, report=False).summary())
    except TestbedError as error:
        return Outcome("refused" if isinstance(error, BadInput) else "failed", str(error))
    except Exception as error:
        frames = reversed(traceback.extract_tb(error.__traceback__)[-4:])
        places = ", from ".join(f"{Path(each.filename).name}:{each.lineno}" for each in frames)
        return Outcome("failed", f"{error!r} at {places}")


def _worst(figures: list[float | None]) -> float | None:
    """Unknown if any of them is."""
    return None if None in figures else max((each or 0.0 for each in figures), default=None)


def _outcome_of(summary: Summary) -> Outcome:
    if summary.state != "finished":
        return Outcome("stopped", summary.reason)
    scored = [each for each in summary.incumbents.values() if each.switch_ons]
    unprotected = sum(each.unprotected_switch_ons or 0 for each in scored)
    return Outcome(
        state="finished",
        steps=summary.steps,
        sum_rate=summary.sum_rate,
        sum_rate_protecting=summary.sum_rate_protecting,
        outage=_worst([each.outage for each in scored]),
        fairness=summary.fairness,
        admitted_links=summary.admitted_links,
        reaction_s=_worst([each.reaction_s for each in scored]),
        unprotected_switch_ons=unprotected if scored else None,
        guard_interventions=summary.guard_interventions,
        stage_failures=summary.stage_failures,
        verdict=summary.verdict,
        incumbents={
            name: Protection(each.outage, each.reaction_s)
            for name, each in summary.incumbents.items()
        },
    )
