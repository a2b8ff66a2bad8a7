"""Power control through sensors that keep the incumbent's secrets (Lin et al.)."""

import zlib
from collections.abc import Callable, Hashable
from typing import Literal

import numpy as np
from pydantic import Field

from controller.algorithms.esc.limits import PrivacyMask
from controller.algorithms.esc.links import Network
from controller.algorithms.esc.priced import PricedLoop
from controller.algorithms.esc.printed import PrintedLoop
from controller.algorithms.esc.sensors import Limit
from controller.algorithms.esc.settling import PowerLoop
from controller.observation import Observation
from controller.stages.base import Powers, PowerStage, StageSettings
from controller.stages.esc_limits import LimitKeeper
from radios.units import Array

_STEPS_BEFORE_MUTING = 10
_SENSOR_GAIN_MEMORY_STEPS = 200


class EscSettings(StageSettings):
    method: Literal["prices", "paper"] = Field(
        "prices", description="The priced loop, or the paper's own gradient steps and mask."
    )
    privacy_margin_db: float = Field(
        6.0,
        ge=0,
        le=60,
        description="The largest secret margin under each limit; 0 turns the mask off.",
    )
    rounds: int | None = Field(
        None,
        ge=1,
        le=1000,
        description="The most rounds of bids and prices in a step. Unset: 480 over the number "
        "of links, from 2 to 30.",
    )


class EscPower(PowerStage):
    Settings = EscSettings
    settings: EscSettings

    def __init__(
        self, settings: EscSettings, seed: int, tap: Callable[[object], None] | None = None
    ) -> None:
        """`tap` is called with every message that the parties exchange."""
        super().__init__(settings, seed)
        self._tap = tap
        self._keepers: dict[str, LimitKeeper] = {}
        self._loop: PowerLoop | None = None
        self._sensor_log_gain: Array | float = 0.0
        self._steps = self._steps_unsensed = 0

    def powers(self, observation: Observation) -> Array | Powers:
        links, on = observation.links, observation.candidates
        if not on.any():
            return np.zeros(len(links))
        if observation.present and not observation.sensors.alive.any():
            return self._without_sensors(observation)
        self._steps_unsensed = 0

        network = Network(
            observation.gain,
            observation.noise_w,
            self._mean_sensor_gain(observation.sensors.gain),
            links.min_power_w,
            links.max_power_w * on,
            links.min_sinr,
            links.weight / links.weight.mean(),
        )
        limits: dict[Hashable, Limit] = {
            each.name: self._keeper(each.name).limit(observation, each, network.sensor_gain)
            for each in observation.present
        }
        self._loop = self._loop or self._new_loop(len(links))
        power_w = self._loop.step(network, limits, observation.power_w)
        muted = np.flatnonzero(network.on & (power_w == 0)).tolist()
        reason = "the sensors grant it less than its radio's least power"
        return Powers(power_w, dict.fromkeys(muted, reason))

    def _mean_sensor_gain(self, gain: Array) -> Array:
        """A fade toward a sensor says nothing of the path to the incumbent, so none is followed.

        The weights cover the incumbent's gains with these same means, so the bound still holds.
        """
        self._steps += 1
        change = np.log(np.maximum(gain, 1e-30)) - self._sensor_log_gain
        self._sensor_log_gain += change / min(self._steps, _SENSOR_GAIN_MEMORY_STEPS)
        return np.exp(self._sensor_log_gain)

    def _new_loop(self, links: int) -> PowerLoop:
        if self.settings.method == "prices":
            return PricedLoop(links, self.settings.rounds, tap=self._tap)
        masks = np.random.default_rng(self.seed) if self.settings.privacy_margin_db else None
        return PrintedLoop(links, masks, self._tap)

    def _keeper(self, name: str) -> LimitKeeper:
        if name not in self._keepers:
            priced = self.settings.method == "prices"
            secrets = np.random.default_rng([self.seed, zlib.crc32(name.encode())])
            mask = PrivacyMask(self.settings.privacy_margin_db if priced else 0, secrets)
            self._keepers[name] = LimitKeeper(mask, exact=priced and not mask.on)
        return self._keepers[name]

    def _without_sensors(self, observation: Observation) -> Array | Powers:
        """With nothing granted nobody may rise, and after a while all mute."""
        self._steps_unsensed += 1
        if self._steps_unsensed <= _STEPS_BEFORE_MUTING:
            return observation.power_w
        reason = "no sensor is reporting"
        links = np.flatnonzero(observation.candidates).tolist()
        return Powers(np.zeros(len(observation.links)), dict.fromkeys(links, reason))
