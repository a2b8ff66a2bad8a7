"""Turns each step's readings into the Observation that the stages get."""

import numpy as np

from controller.estimator import NoiseEstimator
from controller.guard import Guard
from controller.layout import Layout
from controller.observation import Incumbent, Observation, Sensors
from controller.pilots import Pilots
from controller.presence import Presence
from controller.settings import ControlSettings
from controller.survey import Survey
from radios.readings import Readings
from radios.units import Array, Mask, from_db


class Observer:
    def __init__(self, survey: Survey, layout: Layout) -> None:
        self._survey = survey
        self.gains = survey.gains
        self.noise = NoiseEstimator(survey.quiet_w)
        self.presence = Presence(len(layout.incumbents), len(layout.sensor_names))

    def learn(self, now_s: float, readings: Readings, pilots: Pilots) -> None:
        self.gains.update(now_s, readings, pilots.group, pilots.power_w[pilots.group])
        self.noise.update(readings)

    def brief(self, guard: Guard, layout: Layout, reserved_w: Array) -> None:
        """The guard gets the same knowledge as the stages."""
        sources = zip(self._survey.sources, layout.incumbents, strict=True)
        self._known = [source.gains(plan, layout) for source, plan in sources]
        present = [bool(cause) for cause in self.presence.causes]
        guard.learn(layout.incumbents, self._known, present, reserved_w)

    def own_gain_is_bound(self, layout: Layout) -> Mask:
        is_bound: Mask = self.gains.is_bound[layout.link_rx, np.arange(len(layout.links))]
        return is_bound

    def own_gain_age_s(self, now_s: float, layout: Layout) -> Array:
        links = np.arange(len(layout.links))
        age_s: Array = np.maximum(now_s - self.gains.measured_s[layout.link_rx, links], 0)
        return age_s

    def link_gain(self, layout: Layout, settings: ControlSettings) -> Array:
        gain = self.gains.gain(layout.link_rx)
        if settings.processing_gain_db:
            own = np.diagonal(gain).copy()
            gain *= np.float32(from_db(-settings.processing_gain_db))
            np.fill_diagonal(gain, own)
        return gain

    def observe(
        self,
        time_s: float,
        layout: Layout,
        *,
        candidates: Mask,
        power_w: Array,
        gain: Array,
        gain_age_s: Array,
        sensors_alive: Mask,
        thresholds_w: list[float],
    ) -> Observation:
        presence = self.presence
        incumbents = tuple(
            Incumbent(
                name=plan.name,
                present=bool(presence.causes[number]),
                threshold_w=thresholds_w[number],
                outage=plan.outage,
                knowledge=plan.knowledge,
                gains=self._known[number],
                position_m=plan.position_m,
                tx_position_m=plan.tx_position_m,
                power_w=plan.power_w,
                peak_w=presence.peak_w[number],
            )
            for number, plan in enumerate(layout.incumbents)
        )
        sensors = Sensors(
            names=layout.sensor_names,
            position_m=layout.position_m[layout.sensor_radios],
            gain=self.gains.gain(layout.sensor_radios).astype(float),
            alive=sensors_alive,
        )
        return Observation(
            time_s=time_s,
            links=layout.links,
            candidates=candidates,
            power_w=power_w,
            gain=gain,
            gain_variance_db2=self.gains.variance_db2[layout.link_rx].T,
            gain_age_s=gain_age_s,
            noise_w=self.noise.noise_w[layout.link_rx],
            sensors=sensors,
            incumbents=incumbents,
            path_loss=self._survey.path_loss,
        )
