"""The `poisson` problem."""

from dataclasses import dataclass
from typing import Annotated, Self

from pydantic import Field, model_validator

from controller.algorithms.poisson import Networks, allocate, most_networks
from radios.units import Array, Indices
from testbed.papers.problems import Numbers, Positive, Problem, Solver


class PoissonProblem(Problem):
    path_loss_exponent: float = Field(gt=2, le=10)
    primary_power_w: Positive
    density_per_m2: Annotated[Array, Numbers("network", low=1e-15, high=1e3)]
    min_sir: Annotated[Array, Numbers("network", low=1e-6, high=1e9)]
    link_distance_m: Annotated[Array, Numbers("network", low=1e-3, high=1e7)]
    max_success_drop: Annotated[Array, Numbers("network", high=1)]
    max_power_w: Annotated[Array, Numbers("secondary", may_be_empty=("secondary",))] | None = None

    @model_validator(mode="after")
    def _caps_for_secondaries(self) -> Self:
        secondaries = len(self.density_per_m2) - 1
        if self.max_power_w is not None and len(self.max_power_w) != secondaries:
            raise ValueError(
                f"max_power_w has {len(self.max_power_w)} entries; give {secondaries}, one for "
                "each network but the primary, or null for no caps"
            )
        return self


@dataclass(frozen=True)
class PoissonAnswer:
    feasible: bool
    load: float  # at most 1 where the networks can share the band, caps apart
    most_networks: Indices  # a largest set that can
    power_w: Array | None = None  # of the secondaries
    success: Array | None = None
    throughput: Array | None = None


def solve_poisson(problem: PoissonProblem) -> PoissonAnswer:
    networks = Networks(
        problem.path_loss_exponent,
        problem.density_per_m2,
        problem.min_sir,
        problem.link_distance_m,
        problem.max_success_drop,
    )
    power_w = allocate(networks, problem.primary_power_w, problem.max_power_w)
    load = float(networks.load.sum())
    most = most_networks(networks, problem.primary_power_w, problem.max_power_w)
    if power_w is None:
        return PoissonAnswer(False, load, most)
    success, throughput = networks.success(power_w), networks.throughput(power_w)
    return PoissonAnswer(True, load, most, power_w[1:], success, throughput)


SOLVERS = {"poisson": Solver(PoissonProblem, solve_poisson)}
