"""Runs a loop on a fixed problem with exact measurements, as the paper's simulations do."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Protocol

import numpy as np

from controller.algorithms.esc.links import Network
from controller.algorithms.esc.priced import PricedLoop
from controller.algorithms.esc.problem import PowerProblem
from controller.algorithms.esc.sensors import Limit
from radios.units import Array

FLOOR_WITHIN = 10**-0.05  # half a dB
_LEAST_POWER = 1e-12  # of what a link could send alone
_MOST_ITERATIONS = 600
_QUIET_ITERATIONS = 10
_SEARCHES = 2


class PowerLoop(Protocol):
    rounds: int

    def step(self, network: Network, limits: Mapping[Hashable, Limit], sent_w: Array) -> Array: ...


def network_of(problem: PowerProblem) -> tuple[Network, dict[Hashable, Limit]]:
    """With a sensor for each limit, whose gains are in units of that limit."""
    network = Network(
        problem.gain,
        problem.noise_w,
        problem.load_per_w,
        _LEAST_POWER * problem.most_alone_w(),
        problem.max_power_w,
        problem.min_sinr,
        problem.weight / problem.weight.mean(),
    )
    sensors = np.eye(problem.load_per_w.shape[1])
    return network, {number: Limit(weights, 1.0) for number, weights in enumerate(sensors)}


def iterate(problem: PowerProblem, loop: PowerLoop) -> Iterator[Array]:
    """The powers after each measurement, from silence."""
    network, limits = network_of(problem)
    power_w: Array = np.zeros(len(problem))
    while True:
        yield (power_w := loop.step(network, limits, power_w))


def trace(problem: PowerProblem, loop: PowerLoop, iterations: int) -> Array:
    """Powers [iteration, link]."""
    return np.array(list(islice(iterate(problem, loop), iterations)))


def run_to_rest(problem: PowerProblem, loop: PricedLoop) -> Array:
    """Powers [iteration, link], until the rate rests and rival plans have had their turns."""
    powers_w, rates, searches = [], [], 1
    for power_w in islice(iterate(problem, loop), _MOST_ITERATIONS):
        powers_w.append(power_w)
        rates.append(problem.rate(power_w))
        recent = rates[-_QUIET_ITERATIONS:]
        resting = len(rates) >= _QUIET_ITERATIONS * searches and np.ptp(recent) <= 1e-4 * rates[-1]
        if resting and not loop.searching and _floors_met(problem, power_w).all():
            if searches == _SEARCHES:
                break
            loop.search_again()
            searches += 1
    return np.array(powers_w)


def _floors_met(problem: PowerProblem, power_w: Array) -> np.ndarray:
    return problem.sinr(power_w) >= FLOOR_WITHIN * problem.min_sinr


@dataclass(frozen=True)
class Settling:
    """Counts of iterations. None means not within the trace."""

    within_1_percent: int  # of the last rate from then on, with the last floors within 0.5 dB
    steps_under_100_uw: int | None  # the paper's test, held for ten iterations


def settling(problem: PowerProblem, powers_w: Array) -> Settling:
    rates = problem.rates(powers_w)
    met = _floors_met(problem, powers_w)
    astray = (np.abs(rates - rates[-1]) > 0.01 * rates[-1]) | (met[-1] & ~met).any(axis=1)
    moving = np.abs(np.diff(powers_w, axis=0)).max(axis=1) >= 1e-4
    still = np.flatnonzero(np.convolve(~moving, np.ones(10))[9:] == 10)
    return Settling(
        int(np.flatnonzero(astray).max(initial=-1)) + 2, int(still[0]) + 2 if len(still) else None
    )
