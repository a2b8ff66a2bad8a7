"""Admission and power together, by either method, with the cause of each refusal."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from controller.algorithms.chance import direct, gp
from controller.algorithms.chance.admission import all_fit, largest_sets, powers_on_joining, refill
from controller.algorithms.chance.model import Problem, Scaled
from controller.algorithms.rates import sum_rate
from radios.units import Array, Indices, Mask

Method: TypeAlias = Literal["direct", "gp"]
Cause: TypeAlias = Literal["own_cap", "own_limit", "interference", "cap", "limit", "removed"]

_REASONS: dict[Cause, str] = {
    "own_cap": "it cannot reach its SINR floor at its maximum power, even alone",
    "own_limit": "even alone, the least power that it needs would break the outage limit of {}",
    "interference": "it and the admitted links interfere too much to all reach their SINR floors",
    "cap": "beside the admitted links, an SINR floor would need more than a link's maximum power",
    "limit": "beside the admitted links, it would break the outage limit of {}",
    "removed": "the search for a set that fits removed it, though it would fit now",
}


@dataclass(frozen=True)
class Refusal:
    cause: Cause
    incumbent: int | None = None  # whose limit it is

    def reason(self, incumbent_names: tuple[str, ...] = ()) -> str:
        name = f"incumbent {self.incumbent}"
        if incumbent_names and self.incumbent is not None:
            name = incumbent_names[self.incumbent]
        return _REASONS[self.cause].format(name)


@dataclass(frozen=True)
class Allocation:
    admitted: Indices
    power_w: Array
    sum_rate: float  # weighted, in bit/s/Hz
    exhaustive: bool  # whether the search ruled out every larger set


def solve(problem: Problem, method: Method = "direct") -> Allocation:
    """Admits as many links as fit, and gives them the powers with the best weighted sum-rate."""
    power_w = np.zeros(len(problem.noise_w))
    if method == "gp":
        links, exhaustive = gp.remove_greedily(problem), False
        power_w[links] = best_powers(problem.among(links), method)
    else:
        links = problem.screen()
        scaled = Scaled.of(problem.among(links))
        sets = largest_sets(scaled)
        exhaustive = sets.exhaustive
        power_w[links] = direct.best_powers(scaled, sets.members) * scaled.unit_w
    power_w = np.minimum(power_w, problem.max_power_w)
    rate = sum_rate(power_w, problem.gain, problem.noise_w, problem.weight)
    return Allocation(np.flatnonzero(power_w), power_w, rate, exhaustive)


def admit(problem: Problem, method: Method = "direct", more_than: int = -1) -> Indices | None:
    """The links that `solve` admits, without their powers; None unless they are `more_than`."""
    links = problem.screen()
    if len(links) <= more_than:
        return None
    if method == "gp":
        links = gp.remove_greedily(problem)
        return links if len(links) > more_than else None
    scaled = Scaled.of(problem.among(links))
    members = largest_sets(scaled).members
    if members[0].sum() <= more_than:
        return None
    return links[members[0] if len(members) == 1 else direct.best_powers(scaled, members) > 0]


def readmit(problem: Problem, earlier: Mask) -> Indices:
    """A set that fits and has no room for another link, as near to `earlier` as is quick."""
    links = problem.screen()
    return links[refill(Scaled.of(problem.among(links)), earlier[links])]


def fits(problem: Problem) -> bool:
    """Whether all the links can be admitted together."""
    return len(problem.screen()) == len(problem.noise_w) and all_fit(Scaled.of(problem))


def best_powers(problem: Problem, method: Method = "direct", start_w: Array | None = None) -> Array:
    """The powers for links that all fit. From `start_w` it finds the nearest optimum, quickly."""
    scaled = Scaled.of(problem)
    if len(scaled) == 0:
        return np.zeros(0)
    start = None if start_w is None else start_w / scaled.unit_w
    if method == "gp":
        power = gp.best_powers(scaled, start)
    elif start is None:
        power = direct.best_powers(scaled, np.ones((1, len(scaled)), dtype=bool))
    else:
        power = direct.follow_powers(scaled, start)
    return np.minimum(power * scaled.unit_w, problem.max_power_w)


def refusals(problem: Problem, admitted: Indices) -> dict[int, Refusal]:
    """Why each other link cannot join `admitted`, which must fit."""
    screened = problem.screen()
    need_w, solo_load_per_w = problem.solo_need_w(), problem.solo_load_per_w()
    refused: dict[int, Refusal] = {}
    for link in np.setdiff1d(np.arange(len(need_w)), screened).tolist():
        # Where both hold, the limit is named: it is what a stronger radio would not mend.
        if np.isfinite(need_w[link]) and np.any(need_w[link] * solo_load_per_w[link] > 1):
            refused[link] = Refusal("own_limit", int(solo_load_per_w[link].argmax()))
        else:
            refused[link] = Refusal("own_cap")
    members = np.isin(screened, admitted)
    if not members.all():
        scaled = Scaled.of(problem.among(screened))
        powers, possible = powers_on_joining(scaled, members)
        loads = scaled.incumbent_loads(powers)
        for place in np.flatnonzero(~members):
            if not possible[place]:
                refusal = Refusal("interference")
            elif np.any(powers[place] > scaled.cap):
                refusal = Refusal("cap")
            elif np.any(loads[:, place] > 1):
                refusal = Refusal("limit", int(loads[:, place].argmax()))
            else:
                refusal = Refusal("removed")
            refused[int(screened[place])] = refusal
    return dict(sorted(refused.items()))
