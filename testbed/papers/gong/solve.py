"""`testbed solve game`."""

from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import model_validator

from controller.algorithms import game
from controller.algorithms.rates import fairness, sinr
from radios.units import Array
from testbed.papers.problems import TINY, NonNegative, Numbers, Problem, Solver

_PER_INCUMBENT = Numbers("link", "incumbent", longest=512, may_be_empty=("incumbent",))


class GameProblem(Problem):
    gain: Annotated[Array, Numbers("link", "link", longest=512)]
    noise_w: Annotated[Array, Numbers("link", low=TINY)]
    max_power_w: Annotated[Array, Numbers("link")]
    incumbent_gain: Annotated[Array, _PER_INCUMBENT]
    incumbent_gain_worst: Annotated[Array, _PER_INCUMBENT]
    threshold_w: Annotated[Array, Numbers("incumbent", low=TINY, may_be_empty=("incumbent",))]
    robustness: NonNegative

    @model_validator(mode="after")
    def _worst_is_worse(self) -> Self:
        better = np.argwhere(self.incumbent_gain_worst < self.incumbent_gain * (1 - 1e-9))
        if len(better):
            at = "[{}][{}]".format(*better[0])
            raise ValueError(
                f"incumbent_gain_worst{at} is under incumbent_gain{at}; the worst case is the "
                "larger gain, so raise it or swap the two"
            )
        return self


@dataclass(frozen=True)
class GameAnswer:
    power_w: Array
    sum_rate: float
    fairness: float
    robust_load: Array
    rounds: int
    equilibrium_gap: float
    equilibrium: bool


def solve_game(problem: GameProblem) -> GameAnswer:
    played = game.Game(**dict(problem))
    found = game.solve(played)
    rates = np.log2(1 + sinr(found.power_w, played.gain, played.noise_w))
    return GameAnswer(
        power_w=found.power_w,
        sum_rate=float(rates.sum()),
        fairness=fairness(rates),
        robust_load=played.robust_load(found.power_w),
        rounds=found.rounds,
        equilibrium_gap=found.gap,
        equilibrium=found.verified,
    )


SOLVERS = {"game": Solver(GameProblem, solve_game)}
