"""Power control by the sensors' headroom and prices (Lin et al.)."""

import zlib
from collections.abc import Hashable

import numpy as np
from pydantic import Field

from controller.algorithms.esc.limits import PrivacyMask, covering, sensor_weights
from controller.algorithms.esc.parties import (
    Limit,
    Receivers,
    SensorNetwork,
    Transmitters,
    broadcast,
)
from controller.observation import Incumbent, Observation
from controller.stages.base import Powers, PowerStage, StageSettings
from radios.units import Array

_STEPS_BEFORE_MUTING = 10
_STEPS_BETWEEN_FLOOR_RETRIES = 200
_SOLVE_AGAIN_RATIO = 1.25  # the weights' total excess may grow by 1 dB before they are redone


class EscSettings(StageSettings):
    privacy_margin_db: float = Field(
        6.0,
        ge=0,
        le=60,
        description="The largest secret margin under each limit; 0 turns the mask off.",
    )


class _LimitKeeper:
    """What the sensor network holds about one incumbent."""

    def __init__(self, mask: PrivacyMask) -> None:
        self._mask = mask
        self._solved_for = b""
        self._weights: Array = np.zeros(0)
        self._excess = 0.0

    def limit(self, observation: Observation, incumbent: Incumbent) -> Limit:
        alive = observation.sensors.alive
        # A link that is on its way out still counts until it is silent.
        counted = observation.candidates | (observation.power_w > 0)
        sensor_gain = observation.sensors.gain[counted][:, alive].astype(float)
        incumbent_gain = incumbent.gains.quantile(incumbent.outage)[counted]

        def excess() -> float:
            return float(np.sum(sensor_gain @ self._weights / incumbent_gain))

        key = alive.tobytes() + counted.tobytes()
        if key == self._solved_for:
            self._weights = covering(self._weights, sensor_gain, incumbent_gain)
        if key != self._solved_for or excess() > _SOLVE_AGAIN_RATIO * self._excess:
            self._weights = sensor_weights(sensor_gain, incumbent_gain)
            self._solved_for, self._excess = key, excess()
        weights = np.zeros(len(alive))
        weights[alive] = self._weights
        # Only the limit over the weights' sum can be seen from outside, so that is what is masked.
        total = float(weights.sum())
        limit_w = self._mask.masked_w(incumbent.threshold_w / total)
        sent_w = observation.power_w[counted]
        if self._mask.on or not sent_w.any():
            return Limit(weights / total, limit_w)
        # The sensors tell the links' combs apart, so they know the true load. Over many steps
        # that would betray each link's gain to the incumbent, so a masked limit keeps to the bound.
        overcount = float(sent_w @ sensor_gain @ self._weights) / float(sent_w @ incumbent_gain)
        return Limit(weights / total, limit_w, overcount)


class EscPower(PowerStage):
    Settings = EscSettings

    def __init__(self, settings: EscSettings, seed: int) -> None:
        super().__init__(settings, seed)
        self._network = SensorNetwork()
        self._keepers: dict[str, _LimitKeeper] = {}
        self._receivers: Receivers | None = None
        self._measurement = 0
        self._steps_unsensed = 0
        self._limited_by: set[Hashable] = set()

    def powers(self, observation: Observation) -> Array | Powers:
        links, on, sent_w = observation.links, observation.candidates, observation.power_w
        if not on.any():
            return np.zeros(len(links))
        if observation.present and not observation.sensors.alive.any():
            return self._without_sensors(observation)
        self._steps_unsensed = 0
        self._measurement += 1

        limits: dict[Hashable, Limit] = {
            incumbent.name: self._keeper(incumbent.name).limit(observation, incumbent)
            for incumbent in observation.present
        }
        count = int(on.sum())
        received_w = sent_w @ observation.sensors.gain
        sensor_reports = self._network.report(self._measurement, received_w, limits, count)

        if self._receivers is None:
            self._receivers = Receivers(len(links), np.random.default_rng(self.seed))
        if set(limits) != self._limited_by or self._measurement % _STEPS_BETWEEN_FLOOR_RETRIES == 0:
            self._receivers.try_floors_again()
            self._limited_by = set(limits)
        transmitters = Transmitters(
            observation.gain, observation.sensors.gain, links.min_power_w, links.max_power_w
        )
        receiver_report = self._receivers.report(
            sent_w * np.diagonal(observation.gain),
            sent_w.astype(observation.gain.dtype) @ transmitters.cross_gain + observation.noise_w,
            links.min_sinr,
            links.weight / links.weight.mean(),
            on,
        )
        room = transmitters.room(sent_w)
        message = broadcast(self._measurement, count, sensor_reports, receiver_report, room)
        return transmitters.respond(message, sent_w, on)

    def _keeper(self, name: str) -> _LimitKeeper:
        if name not in self._keepers:
            secrets = np.random.default_rng([self.seed, zlib.crc32(name.encode())])
            self._keepers[name] = _LimitKeeper(
                PrivacyMask(self.settings.privacy_margin_db, secrets)
            )
        return self._keepers[name]

    def _without_sensors(self, observation: Observation) -> Array | Powers:
        """With no headroom reported nobody may rise, and after a while all mute."""
        self._steps_unsensed += 1
        if self._steps_unsensed <= _STEPS_BEFORE_MUTING:
            return observation.power_w
        reason = "no sensor is reporting"
        links = np.flatnonzero(observation.candidates).tolist()
        return Powers(np.zeros(len(observation.links)), dict.fromkeys(links, reason))
