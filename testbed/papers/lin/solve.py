"""`testbed solve esc` and `testbed solve dca`."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from controller.algorithms.esc import dca
from controller.algorithms.esc.priced import PricedLoop
from controller.algorithms.esc.problem import PowerProblem, conflicting_floors
from controller.algorithms.esc.settling import FLOOR_WITHIN, run_to_rest, settling
from radios.units import Array, Indices
from testbed.papers.problems import TINY, Numbers, Problem, Solver

_MOST_LINKS = 512
_ROUNDS = 30


class EscProblem(Problem):
    gain: Annotated[Array, Numbers("link", "link", longest=_MOST_LINKS)]
    noise_w: Annotated[Array, Numbers("link", low=TINY)]
    max_power_w: Annotated[Array, Numbers("link")]
    min_sinr: Annotated[Array, Numbers("link")]
    sensor_gain: Annotated[
        Array, Numbers("link", "sensor", longest=_MOST_LINKS, may_be_empty=("sensor",))
    ]
    sensor_limit_w: Annotated[Array, Numbers("sensor", may_be_empty=("sensor",))]
    weight: Annotated[Array, Numbers("link", low=1e-6, high=1e6)] | None = None

    def posed(self) -> PowerProblem:
        closed = self.sensor_limit_w < TINY
        silenced = np.any(self.sensor_gain[:, closed] > 0, axis=1) | (self.max_power_w < TINY)
        return PowerProblem(
            self.gain,
            self.noise_w,
            np.where(silenced, 0, self.max_power_w),
            self.min_sinr,
            np.ones(len(self.gain)) if self.weight is None else self.weight,
            self.sensor_gain[:, ~closed] / self.sensor_limit_w[~closed],
        )


@dataclass(frozen=True)
class EscAnswer:
    feasible: bool
    sum_rate: float
    power_w: Array
    iterations: int
    sinr: Array
    sensor_load_w: Array
    floors_missed: Indices
    conflicting_floors: Indices
    message_rounds: int | None = None


def _answer(
    given: EscProblem, power_w: Array, iterations: int, rounds: int | None = None
) -> EscAnswer:
    problem = given.posed()
    conflicting, sinr = np.flatnonzero(conflicting_floors(problem)), problem.sinr(power_w)
    return EscAnswer(
        feasible=len(conflicting) == 0,
        sum_rate=problem.rate(power_w),
        power_w=power_w,
        iterations=iterations,
        sinr=sinr,
        sensor_load_w=power_w @ given.sensor_gain,
        floors_missed=np.flatnonzero(sinr < FLOOR_WITHIN * problem.min_sinr),
        conflicting_floors=conflicting,
        message_rounds=rounds,
    )


def _solvable(given: EscProblem) -> PowerProblem:
    """The limits always hold, so it is the floors that go."""
    problem = given.posed()
    return problem.without_floors() if problem.least_w() is None else problem


def solve_dca(given: EscProblem) -> EscAnswer:
    found = dca.solve(_solvable(given))
    return _answer(given, found.power_w, found.iterations)


def solve_esc(given: EscProblem) -> EscAnswer:
    problem = _solvable(given)
    loop = PricedLoop(len(problem), _ROUNDS, may_give_up=False)
    powers_w = run_to_rest(problem, loop)
    return _answer(given, powers_w[-1], settling(problem, powers_w).within_1_percent, loop.rounds)


SOLVERS = {"esc": Solver(EscProblem, solve_esc), "dca": Solver(EscProblem, solve_dca)}
