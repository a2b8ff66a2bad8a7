"""`testbed solve chance`."""

from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from controller.algorithms import chance
from radios.units import Array, Indices, to_db
from testbed.papers.problems import LARGEST_DB, TINY, Numbers, Probability, Problem, Solver

_LARGEST_DEVIATION_DB = 40.0  # the second moment of such a gain is 1e74 times its median's square
_NO_INCUMBENT = ("incumbent",)


class ChanceProblem(Problem):
    gain: Annotated[Array, Numbers("link", "link", longest=512)]
    noise_w: Annotated[Array, Numbers("link", low=TINY)]
    max_power_w: Annotated[Array, Numbers("link")]
    min_sinr: Annotated[Array, Numbers("link")]
    weight: Annotated[Array, Numbers("link")] | None = None
    incumbent_gain_db: Annotated[
        Array,
        Numbers("link", "incumbent", low=-LARGEST_DB, high=LARGEST_DB, may_be_empty=_NO_INCUMBENT),
    ]
    incumbent_covariance_db2: Annotated[
        Array,
        Numbers(
            "incumbent",
            "link",
            "link",
            low=-(_LARGEST_DEVIATION_DB**2),
            high=_LARGEST_DEVIATION_DB**2,
            may_be_empty=_NO_INCUMBENT,
        ),
    ]
    threshold_w: Annotated[Array, Numbers("incumbent", low=TINY, may_be_empty=_NO_INCUMBENT)]
    outage: Probability
    nakagami_m: Annotated[float, Field(ge=0.5, le=1e6)] | None = None
    method: Literal["direct", "gp"] = "direct"

    @model_validator(mode="after")
    def _covariances_are_possible(self) -> Self:
        for incumbent, covariance in enumerate(self.incumbent_covariance_db2):
            key = f"incumbent_covariance_db2[{incumbent}]"
            # Values are often given to a few digits, which can tip a singular matrix over.
            rounding = 1e-3 * np.abs(covariance).max()
            if np.abs(covariance - covariance.T).max() > rounding:
                raise ValueError(f"{key} is not symmetric; make [j][k] equal to [k][j]")
            if covariance.diagonal().min() < 0 or np.linalg.eigvalsh(covariance)[0] < -rounding:
                raise ValueError(
                    f"{key} is no covariance, as it gives some sum of gains a negative variance; "
                    "put variances on the diagonal, and check the correlations"
                )
        return self


@dataclass(frozen=True)
class Refused:
    link: int
    reason: str


@dataclass(frozen=True)
class ChanceAnswer:
    admitted: Indices
    power_w: Array
    sum_rate: float
    refused: list[Refused]
    margin_db: Array
    exhaustive: bool


def solve_chance(given: ChanceProblem) -> ChanceAnswer:
    links, incumbents = given.incumbent_gain_db.shape
    covariance = given.incumbent_covariance_db2.reshape(incumbents, links, links)
    mean_db, covariance = given.incumbent_gain_db, (covariance + covariance.swapaxes(1, 2)) / 2
    if given.nakagami_m is not None:
        mean_db, covariance = chance.with_nakagami(mean_db, covariance, given.nakagami_m)
    problem = chance.Problem(
        gain=given.gain,
        noise_w=given.noise_w,
        max_power_w=given.max_power_w,
        min_sinr=given.min_sinr,
        weight=np.ones(links) if given.weight is None else given.weight,
        incumbent_gain_db=mean_db,
        incumbent_covariance_db2=covariance,
        threshold_w=given.threshold_w,
        outage=np.full(incumbents, given.outage),
        min_power_w=np.zeros(links),
    )
    found = chance.solve(problem, given.method)
    refusals = chance.refusals(problem, found.admitted)
    return ChanceAnswer(
        admitted=found.admitted,
        power_w=found.power_w,
        sum_rate=found.sum_rate,
        refused=[Refused(link, refusal.reason()) for link, refusal in refusals.items()],
        margin_db=-to_db(problem.load(found.power_w)),
        exhaustive=found.exhaustive,
    )


SOLVERS = {"chance": Solver(ChanceProblem, solve_chance)}
