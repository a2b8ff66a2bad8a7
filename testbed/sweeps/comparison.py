"""Each combination's means over the seeds, with their confidence intervals."""

import math
import statistics
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from scipy.special import stdtrit

from testbed.sweeps.outcome import Outcome
from testbed.sweeps.plan import Plan

CONFIDENCE = 0.95


class Metric(NamedTuple):
    title: str
    unit: str
    highest: float = math.inf
    scale: float = 1.0  # from the table's unit to the one shown

    @property
    def heading(self) -> str:
        return f"{self.title} ({self.unit})"


METRICS = {
    "sum_rate": Metric("Sum-rate", "bit/s/Hz"),
    "outage": Metric("Outage", "%", highest=1, scale=100),
    "fairness": Metric("Fairness", "Jain", highest=1),
    "admitted_links": Metric("Admitted", "links"),
    "reaction_s": Metric("Reaction", "ms", scale=1000),
}


@dataclass(frozen=True)
class Interval:
    runs: int
    mean: float
    low: float | None  # None with one run
    high: float | None

    def text(self, scale: float = 1.0, sign: str = "") -> str:
        """The mean and its interval, to the digits that the interval's width warrants."""
        if self.low is None or self.high is None or self.high - self.low < 1e-9:
            return f"{self.mean * scale:{sign}z.4g}"
        decimals = min(max(1 - math.floor(math.log10((self.high - self.low) * scale)), 0), 4)
        mean, low, high = (
            f"{value * scale:{sign}z.{decimals}f}" for value in (self.mean, self.low, self.high)
        )
        return f"{mean} [{low}, {high}]"


def interval(
    samples: Iterable[float | None], lowest: float = -math.inf, highest: float = math.inf
) -> Interval | None:
    """Student's t interval for the mean, cut to the range that the quantity can take."""
    values = [value for value in samples if value is not None]
    if not values:
        return None
    runs, mean = len(values), float(statistics.mean(values))
    if runs == 1:
        return Interval(1, mean, None, None)
    reach = float(stdtrit(runs - 1, (1 + CONFIDENCE) / 2)) * statistics.stdev(values) / runs**0.5
    return Interval(runs, mean, max(mean - reach, lowest), min(mean + reach, highest))


@dataclass(frozen=True)
class Comparison:
    """One combination, over its finished runs."""

    values: Mapping[str, Any]
    runs: int
    failed: int
    missed_limits: int  # runs that missed an [expect] limit
    unchecked: int  # runs with a limit that could not be checked, and none missed
    stage_failed: int  # runs in which a stage failed
    never_reacted: int  # runs with a switch-on that was never protected: not in `reaction_s`
    metrics: Mapping[str, Interval | None]
    sum_rate_over_first: Interval | None  # seed by seed, so what the seeds share cancels


def compare(plan: Plan, outcomes: Mapping[str, Outcome]) -> list[Comparison]:
    """`outcomes` are by the point's name. Points that have not run are left out."""
    seeds = len(plan.seeds)
    ordered = [outcomes.get(point.name) for point in plan.points]
    comparisons = []
    for index, combination in enumerate(plan.combinations):
        own = ordered[index * seeds : (index + 1) * seeds]
        finished = [each for each in own if each and each.state == "finished"]
        gains = [
            each.sum_rate - first.sum_rate
            for each, first in zip(own, ordered[:seeds], strict=True)
            if each and first and each.sum_rate is not None and first.sum_rate is not None
        ]
        highest = {name: metric.highest for name, metric in METRICS.items()}
        if combination.lab and not (
            combination.lab.generate and combination.lab.generate.links_per_km2
        ):
            highest["admitted_links"] = len(combination.lab.links)
        comparisons.append(
            Comparison(
                values=combination.values,
                runs=len(finished),
                failed=sum(each is not None for each in own) - len(finished),
                missed_limits=sum(each.verdict == "missed" for each in finished),
                unchecked=sum(each.verdict == "unchecked" for each in finished),
                stage_failed=sum(bool(each.stage_failures) for each in finished),
                never_reacted=sum(bool(each.unprotected_switch_ons) for each in finished),
                metrics={
                    name: interval((getattr(each, name) for each in finished), 0, highest[name])
                    for name in METRICS
                },
                sum_rate_over_first=interval(gains) if index else None,
            )
        )
    return comparisons
