"""Admission and power under outage limits (Dall'Anese et al.): docs/algorithms/dallanese.md."""

from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field, field_validator

from controller.algorithms import chance
from controller.algorithms.chance.gp import cvxpy
from controller.observation import Incumbent, Observation
from controller.stages.base import AdmissionStage, Denials, Powers, PowerStage, StageSettings
from radios.errors import BadInput
from radios.units import Array, Indices, Mask, from_db

# With more links a full search outlasts a step, so the last decision is adjusted instead.
_MOST_SEARCHED_AGAIN = 24


class ChanceSettings(StageSettings):
    method: Literal["direct", "gp"] = Field(
        "direct",
        description='"gp" is the paper\'s sequential geometric programme: slow, and needs cvxpy.',
    )
    floor_margin_db: float = Field(
        0.5,
        ge=0,
        le=30,
        description="How far above its SINR floor a link is held, for rounding and reading errors.",
    )
    nakagami_m: float | None = Field(
        None,
        ge=0.5,
        le=1e6,
        description='Fast fading to allow for under knowledge = "model"; 1 is Rayleigh.',
    )
    review_s: float = Field(
        0.5, ge=0, description="How often refused links are tried again, and powers sought afresh."
    )
    hysteresis_db: float = Field(
        3.0, ge=0, le=30, description="The extra SINR that lets a refused link in at once."
    )
    settle_s: float = Field(
        5.0, ge=0, description="Without that extra, how long it must fit at every review."
    )

    @field_validator("method")
    @classmethod
    def _installed(cls, method: str) -> str:
        if method == "gp":
            try:
                cvxpy()
            except BadInput as error:
                raise ValueError(str(error)) from None
        return method


class ChanceAdmission(AdmissionStage):
    """Admits as many links as can meet their floors inside every incumbent's outage limit."""

    Settings = ChanceSettings

    def __init__(self, settings: ChanceSettings, seed: int) -> None:
        super().__init__(settings, seed)
        self._roster = _Roster(settings)

    def admit(self, observation: Observation) -> Denials:
        self._roster.update(observation, _problem(observation, self.settings))
        return Denials(dict(self._roster.reasons))


class ChancePower(PowerStage):
    """The best weighted sum-rate. If the candidates do not all fit, it drops as few as it can."""

    Settings = ChanceSettings

    def __init__(self, settings: ChanceSettings, seed: int) -> None:
        super().__init__(settings, seed)
        self._roster = _Roster(settings)
        self._power_w = np.zeros(0)
        self._setting: object = None
        self._fresh_at_s = -np.inf

    def powers(self, observation: Observation) -> Powers:
        problem = _problem(observation, self.settings)
        links = np.flatnonzero(self._roster.update(observation, problem))
        # Following the last answer is quick, but the channel may have raised a better optimum.
        due = observation.time_s >= self._fresh_at_s + self.settings.review_s
        afresh = _setting(observation) != self._setting or (
            len(links) <= _MOST_SEARCHED_AGAIN
            and (due or not np.array_equal(links, np.flatnonzero(self._power_w)))
        )
        start_w = None if afresh else self._power_w[links]
        if afresh:
            self._setting, self._fresh_at_s = _setting(observation), observation.time_s
        self._power_w = np.zeros(len(observation.links))
        self._power_w[links] = chance.best_powers(
            problem.among(links), self.settings.method, start_w
        )
        return Powers(self._power_w.copy(), dict(self._roster.reasons))


class _Roster:
    """The admitted links. They stay while they fit, and change only to let more links in."""

    def __init__(self, settings: ChanceSettings) -> None:
        self._settings = settings
        self._setting: object = None
        self._admitted: Mask = np.zeros(0, dtype=bool)
        self._candidates: Mask = np.zeros(0, dtype=bool)
        self._unfit_at_s = np.zeros(0)
        self._reviewed_at_s = -np.inf
        self.reasons: dict[int, str] = {}

    def update(self, observation: Observation, problem: chance.Problem) -> Mask:
        now_s, candidates = observation.time_s, observation.candidates
        if _setting(observation) != self._setting:
            self._setting = _setting(observation)
            self._admitted = self._candidates = np.zeros(len(candidates), dtype=bool)
            self._unfit_at_s = np.full(len(candidates), -np.inf)
            self.reasons = {}
        kept = self._admitted & candidates
        still_fit = chance.fits(problem.among(np.flatnonzero(kept)))
        due = now_s >= self._reviewed_at_s + self._settings.review_s
        changed = not np.array_equal(candidates, self._candidates)
        self._admitted, self._candidates = kept, candidates.copy()
        self.reasons = {link: why for link, why in self.reasons.items() if candidates[link]}
        if not still_fit or (np.any(candidates & ~kept) and (due or changed)):
            self._review(observation, problem, still_fit)
        return self._admitted

    def _review(self, observation: Observation, problem: chance.Problem, still_fit: bool) -> None:
        now_s, settings = observation.time_s, self._settings
        self._reviewed_at_s = now_s
        asking = np.flatnonzero(self._candidates)
        problem = problem.among(asking)
        # A link that a lucky fade lets in would only be dropped again a moment later.
        doubtful = ~self._admitted & (now_s < self._unfit_at_s + settings.settle_s)
        extra = from_db(settings.hysteresis_db * doubtful[asking].astype(float))
        strict = replace(problem, min_sinr=problem.min_sinr * extra)
        chosen: Indices | None
        if len(asking) > _MOST_SEARCHED_AGAIN and self._admitted.any():
            chosen = chance.readmit(strict, self._admitted[asking])
        else:
            to_beat = int(self._admitted.sum()) if still_fit else -1
            chosen = chance.admit(strict, settings.method, more_than=to_beat)
        if chosen is not None:
            self._admitted = np.isin(np.arange(len(doubtful)), asking[chosen])

        names = tuple(incumbent.name for incumbent in observation.present)
        earlier, self.reasons = self.reasons, {}
        refused = chance.refusals(problem, np.flatnonzero(self._admitted[asking]))
        for place, refusal in refused.items():
            link, reason = int(asking[place]), refusal.reason(names)
            if refusal.cause == "removed":  # it fits just now, so it keeps its earlier reason
                self.reasons[link] = earlier.get(link, reason)
            else:
                self.reasons[link], self._unfit_at_s[link] = reason, now_s


def _setting(observation: Observation) -> object:
    """What makes every earlier decision void when it changes."""
    return observation.links.names, [incumbent.name for incumbent in observation.present]


def _problem(observation: Observation, settings: ChanceSettings) -> chance.Problem:
    links, present = observation.links, observation.present
    laws = [_law(incumbent, settings) for incumbent in present]
    shape = len(present), len(links)
    return chance.Problem(
        gain=observation.gain.astype(float),
        noise_w=observation.noise_w.astype(float),
        max_power_w=links.max_power_w,
        min_sinr=links.min_sinr * from_db(settings.floor_margin_db),
        weight=links.weight,
        incumbent_gain_db=np.reshape([mean for mean, _ in laws], shape).T,
        incumbent_covariance_db2=np.reshape([each for _, each in laws], (*shape, len(links))),
        threshold_w=np.array([incumbent.threshold_w for incumbent in present]),
        outage=np.array([incumbent.outage for incumbent in present]),
        # A hair above the radio's minimum, which rounding errors must not take it under.
        min_power_w=np.minimum(links.min_power_w * 1.001, links.max_power_w),
    )


def _law(incumbent: Incumbent, settings: ChanceSettings) -> tuple[Array, Array]:
    gains = incumbent.gains
    # Measured gains hold their fading already.
    if settings.nakagami_m is None or incumbent.knowledge != "model":
        return gains.mean_db, gains.covariance_db2
    return chance.with_nakagami(gains.mean_db, gains.covariance_db2, settings.nakagami_m)
