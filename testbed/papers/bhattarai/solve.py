"""The `mipz` problem."""

import math
from typing import Annotated

from pydantic import Field

from controller.algorithms.mipz import Sector, Zoning, plan_zones
from testbed.papers.problems import Decibels, NonNegative, Problem, Solver

Length = Annotated[float, Field(ge=1e-3, le=1e9)]
Outage = Annotated[float, Field(ge=1e-7, lt=1)]
Weight = Annotated[float, Field(ge=0, le=1e9)]


class SectorProblem(Problem):
    path_loss_exponent: float = Field(ge=0.5, le=10)
    shadowing_db: float = Field(ge=0, le=30)
    loss_at_1m_db: Decibels
    su_power_dbm: Decibels
    outer_radius_m: Length
    cell_radius_m: Length
    requests: NonNegative
    incumbent_power_dbm: Decibels
    su_threshold_dbm: Decibels
    su_outage: Outage
    fraction: float = Field(Sector.fraction, gt=0, le=1)
    weight: Weight = Sector.weight
    max_radius_ratio: float = Field(Sector.max_radius_ratio, ge=1, le=1e4)
    incumbent_offset_m: float = Field(Sector.incumbent_offset_m, ge=0, le=1e9)


class MipzProblem(Problem):
    threshold_dbm: Decibels
    outage: Outage
    sectors: list[SectorProblem] = Field(min_length=1, max_length=72)
    alpha: Weight = 1.0
    outside_dbm: Decibels | None = None


def solve_mipz(problem: MipzProblem) -> Zoning:
    sectors = [Sector(**sector.model_dump()) for sector in problem.sectors]
    outside_dbm = -math.inf if problem.outside_dbm is None else problem.outside_dbm
    return plan_zones(sectors, problem.threshold_dbm, problem.outage, problem.alpha, outside_dbm)


SOLVERS = {"mipz": Solver(MipzProblem, solve_mipz)}
