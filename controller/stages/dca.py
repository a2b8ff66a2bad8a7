"""Centralised power control with every gain known: the optimum that `esc` is measured against."""

from typing import Literal

import numpy as np
from pydantic import Field

from controller.algorithms.esc import dca
from controller.algorithms.esc.problem import PowerProblem, conflicting_floors
from controller.observation import Observation
from controller.stages.base import Powers, PowerStage, StageSettings
from radios.units import Array

_STEPS_BETWEEN_SEARCHES = 20
_STARTS_OF_A_LATER_SEARCH = 5


class DcaSettings(StageSettings):
    starts: int | None = Field(
        None,
        ge=1,
        le=10_000,
        description="Starts tried when links or incumbents change. Unset: 8 and 6 for each link, "
        "and fewer beyond 30 links.",
    )
    infeasible: Literal["drop_link", "drop_floor"] = Field(
        "drop_link",
        description="A link whose floor cannot be met is silenced, or sends without a floor.",
    )


def known_problem(observation: Observation) -> PowerProblem:
    """For every link. Each gain to an incumbent is taken at the quantile of its outage."""
    links = observation.links
    loads = [
        incumbent.gains.quantile(incumbent.outage) / max(incumbent.threshold_w, 1e-60)
        for incumbent in observation.present
    ]
    return PowerProblem(
        observation.gain.astype(float),
        observation.noise_w.astype(float),
        links.max_power_w,
        links.min_sinr,
        links.weight,
        np.reshape(loads, (len(loads), len(links))).T,
    )


class DcaPower(PowerStage):
    Settings = DcaSettings
    settings: DcaSettings

    def __init__(self, settings: DcaSettings, seed: int) -> None:
        super().__init__(settings, seed)
        self._rng = np.random.default_rng(seed)
        self._solved_for: object = None
        self._power_w: Array | None = None
        self._steps = 0

    def powers(self, observation: Observation) -> Powers:
        links, problem = observation.links, known_problem(observation)
        too_loud = observation.candidates & (problem.most_alone_w() < links.min_power_w)
        on = observation.candidates & ~too_loud
        reasons = dict.fromkeys(
            np.flatnonzero(too_loud).tolist(), "even its radio's least power is too much"
        )
        conflicting = np.zeros(len(links), bool)
        conflicting[on] = conflicting_floors(problem.only(on))
        if self.settings.infeasible == "drop_link":
            on &= ~conflicting
            reason = "its floor cannot be met under the limits and beside the other links' floors"
            reasons |= dict.fromkeys(np.flatnonzero(conflicting).tolist(), reason)

        power_w = np.zeros(len(links))
        near_w = None if self._power_w is None else self._power_w[on]
        key = (on.tobytes(), conflicting.tobytes(), [each.name for each in observation.present])
        posed = problem.without_floors(conflicting).only(on)
        power_w[on] = dca.solve(posed, self._starts(key, len(posed)), self._rng, near_w).power_w
        self._power_w = power_w.copy()

        faint = on & (power_w < links.min_power_w)
        # A floor that needs less than the radio can send is met at the radio's least power.
        raised_w = np.where(faint & (problem.min_sinr > 0) & ~conflicting, links.min_power_w, 0)
        raised_w *= problem.load(raised_w) < 1
        free_w, left = power_w * ~faint, 1 - raised_w @ problem.load_per_w
        power_w = raised_w + free_w / np.max(free_w @ problem.load_per_w / left, initial=1)
        for link in np.flatnonzero(on & (power_w < links.min_power_w)).tolist():
            power_w[link], reasons[link] = 0, "its best power is under its radio's least"
        return Powers(power_w, reasons)

    def _starts(self, key: object, links: int) -> int:
        """Most steps only follow the last optimum as the gains drift."""
        starts = self.settings.starts or dca.default_starts(links)
        self._steps += 1
        if key != self._solved_for:
            self._solved_for = key
            return starts
        searching = self._steps % _STEPS_BETWEEN_SEARCHES == 0
        return min(starts, _STARTS_OF_A_LATER_SEARCH) if searching else 1
