"""The robust power-control game (Gong et al.): docs/algorithms/gong.md."""

from typing import Literal

import numpy as np
from pydantic import Field

from controller.algorithms import game
from controller.algorithms.game.equilibrium import Damping
from controller.algorithms.rates import sinr
from controller.observation import IncumbentGains, Observation
from controller.stages.base import Powers, PowerStage, StageSettings
from radios.units import Array, Mask, from_db

# The KL distance from a reference of no width is infinite, so a fit is at least this wide.
_LEAST_DEVIATION_DB = 0.1
_ROUNDING = from_db(0.25)  # what a link may lose when its node rounds its power down
_PRICED_OUT = "at the game's equilibrium its power is zero, or under its radio's minimum"
_UNDER_FLOOR = "it left the game, whose equilibrium holds it under its SINR floor"


class GameSettings(StageSettings):
    robustness: float = Field(
        1.0, ge=0, description="How many links may be at their worst at once; may be a fraction."
    )
    divergence: float = Field(
        0.03,
        ge=0,
        le=100,
        description="The KL distance that a gain's law may lie from its reference.",
    )
    reference: Literal["lognormal", "samples"] = Field(
        "lognormal", description="The reference law: a log-normal fit, or the measured snapshots."
    )
    rounds: int = Field(1, ge=1, le=100, description="Rounds of the game in each step.")
    floors: Literal["leave", "ignore"] = Field(
        "leave",
        description="Whether a link that stays under its SINR floor leaves the game or plays on.",
    )
    patience_s: float = Field(
        2.0, ge=0, description="How long a link stays under its floor before it leaves."
    )
    retry_s: float = Field(5.0, ge=0, description="How long a link that left waits to join again.")


class Reference:
    """The reference law of each link's gain to one incumbent (Gong et al., section II-C)."""

    def __init__(self, settings: GameSettings, links: int) -> None:
        self._settings = settings
        self._seen: IncumbentGains | None = None
        self._mean_db, self._deviation_db = np.zeros(links), np.ones(links)
        self.nominal, self.worst = np.zeros(links), np.zeros(links)

    def update(self, gains: IncumbentGains) -> None:
        """Replaces the reference of each link whose newest fit lies beyond the KL limit."""
        if gains is self._seen:
            return
        limit = self._settings.divergence
        mean_db, deviation_db = gains.mean_db, np.maximum(gains.deviation_db, _LEAST_DEVIATION_DB)
        distance = game.divergence(mean_db, deviation_db, self._mean_db, self._deviation_db)
        moved = (distance > limit) | (self._seen is None)
        self._seen = gains
        self._mean_db[moved], self._deviation_db[moved] = mean_db[moved], deviation_db[moved]
        self.nominal[moved], self.worst[moved] = game.lognormal_gains(
            mean_db[moved], deviation_db[moved], limit
        )
        if self._settings.reference == "samples" and len(gains.snapshots_db) > 1:
            for link in np.flatnonzero(moved):
                # The snapshots give the shape; the fit also knows if a radio has moved since.
                samples_db = gains.snapshots_db[:, link].astype(float)
                samples = from_db(samples_db - samples_db.mean() + mean_db[link])
                self.nominal[link] = samples.mean()
                self.worst[link] = game.worst_case_mean(samples, limit)


class GamePower(PowerStage):
    """Plays on from the last step's powers, and from silence when an incumbent comes or goes."""

    Settings = GameSettings

    def __init__(self, settings: GameSettings, seed: int) -> None:
        super().__init__(settings, seed)
        self._names: tuple[str, ...] | None = None
        self._present: list[str] = []
        self._references: dict[str, Reference] = {}
        self._players = np.zeros(0, dtype=bool)
        self._power_w = self._met_floor_at_s = self._left_at_s = np.zeros(0)
        self._damping = Damping()

    def powers(self, observation: Observation) -> Powers:
        links, now_s = observation.links, observation.time_s
        players = self._seat(observation)
        playing = self._game(observation, players)
        power_w = self._power_w[players]
        unit_w = np.maximum(playing.solo_power_w(), np.finfo(float).tiny)
        for _ in range(self.settings.rounds):
            # Damping moves only the point that the next round answers. What is sent is the round's
            # own answer, which keeps this step's limits whatever the last step's were.
            answer_w = game.play_round(playing, power_w)
            move_w = answer_w - power_w
            power_w = power_w + self._damping.share(move_w / unit_w) * move_w
        self._power_w[players] = power_w

        sent_w = np.zeros(len(links))
        sent_w[players] = np.where(answer_w >= links.min_power_w[players], answer_w, 0)
        reasons = dict.fromkeys(np.flatnonzero(players & (sent_w == 0)).tolist(), _PRICED_OUT)
        if self.settings.floors == "leave":
            self._leave_under_floor(observation, sent_w)
        away = observation.candidates & (now_s < self._left_at_s + self.settings.retry_s)
        sent_w[away] = 0
        return Powers(sent_w, reasons | dict.fromkeys(np.flatnonzero(away).tolist(), _UNDER_FLOOR))

    def _seat(self, observation: Observation) -> Mask:
        """The links that play in this step."""
        count, now_s = len(observation.links), observation.time_s
        present = [incumbent.name for incumbent in observation.present]
        if observation.links.names != self._names:
            self._references = {}
        if (observation.links.names, present) != (self._names, self._present):
            self._names, self._present = observation.links.names, present
            self._left_at_s, self._players = np.full(count, -np.inf), np.zeros(0, dtype=bool)
            self._power_w = np.zeros(count)
        players: Mask = observation.candidates & (now_s >= self._left_at_s + self.settings.retry_s)
        if not np.array_equal(players, self._players):
            self._players, self._damping = players, Damping()
            self._power_w[~players] = 0
            self._met_floor_at_s = np.full(count, now_s)
        return players

    def _game(self, observation: Observation, players: Mask) -> game.Game:
        count, present = len(observation.links), observation.present
        for incumbent in present:
            if incumbent.name not in self._references:
                self._references[incumbent.name] = Reference(self.settings, count)
            self._references[incumbent.name].update(incumbent.gains)
        references = [self._references[incumbent.name] for incumbent in present]
        shape = len(present), count
        return game.Game(
            gain=observation.gain[np.ix_(players, players)].astype(float),
            noise_w=observation.noise_w[players].astype(float),
            max_power_w=observation.links.max_power_w[players],
            incumbent_gain=np.reshape([each.nominal for each in references], shape).T[players],
            incumbent_gain_worst=np.reshape([each.worst for each in references], shape).T[players],
            threshold_w=np.array([incumbent.threshold_w for incumbent in present]),
            robustness=self.settings.robustness,
        )

    def _leave_under_floor(self, observation: Observation, sent_w: Array) -> None:
        """Only the link farthest under its floor leaves, as that may be enough for the others."""
        now_s, floor = observation.time_s, observation.links.min_sinr
        reached = sinr(sent_w, observation.gain, observation.noise_w)
        under = (sent_w > 0) & (reached < floor * _ROUNDING)
        self._met_floor_at_s[~under] = now_s
        overdue = np.flatnonzero(under & (now_s >= self._met_floor_at_s + self.settings.patience_s))
        if len(overdue):
            self._left_at_s[overdue[np.argmin(reached[overdue] / floor[overdue])]] = now_s
