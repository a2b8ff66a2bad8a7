"""The parties of the priced loop, which replaces the gradient steps of Lin et al. (eq. 12-14).

Each transmitter sets the power at which its marginal rate equals the prices that it pays to the
other receivers and to the sensors. It rises by no more than its share of the sensors' headroom, so
a limit that holds at one measurement holds at the next, and one that is broken is mended at once.
"""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from controller.algorithms.esc.messages import Broadcast, ReceiverReport, SensorReport
from controller.algorithms.rates import cross_gain
from radios.units import Array, Mask

TARGET_HEADROOM_DB = 0.5
MAX_WEIGHT = 100.0
_WEIGHT_STEP = 0.3
_WEIGHT_DAMPING = 0.2
_PRICE_STEP = 0.35
_MIN_PRICE_DB = -25.0
_SUDDEN_DB = -2.0  # a headroom under this is a new limit, not an overshoot
_NEWCOMERS_SHARE = 0.2  # of the headroom, split evenly, so that a link near zero can rise at once
_LIFT_HEADROOM = 1.25
_MOST_LIFT = 100.0
_PATIENCE_STEPS = (10, 60)


@dataclass(frozen=True)
class Limit:
    """The weighted sum of what the sensors receive must stay under `limit_w`."""

    sensor_weights: Array
    limit_w: float
    overcount: float = 1.0  # by how much that sum is known to overstate the present load


class SensorNetwork:
    """The only party that is told the limits."""

    def __init__(self) -> None:
        self._price_db: dict[Hashable, float] = {}

    def report(
        self, measurement: int, received_w: Array, limits: Mapping[Hashable, Limit], links: int
    ) -> tuple[SensorReport, ...]:
        fair_price_db = 10 * math.log10(max(links, 1))
        before, self._price_db = self._price_db, {}
        reports = []
        for key, limit in limits.items():
            load_per_w = limit.sensor_weights / limit.limit_w
            headroom = limit.overcount / max(float(load_per_w @ received_w), 1e-30)
            headroom_db = 10 * math.log10(headroom)
            price_db = before.get(key)
            if price_db is None:
                price_db = fair_price_db
            elif headroom_db < _SUDDEN_DB:
                price_db = max(price_db, fair_price_db)
            else:
                price_db += _PRICE_STEP * min(max(TARGET_HEADROOM_DB - headroom_db, -6), 6)
                highest_db = fair_price_db + 10 * math.log10(MAX_WEIGHT)
                price_db = min(max(price_db, _MIN_PRICE_DB), highest_db)
            self._price_db[key] = price_db
            reports.append(SensorReport(measurement, headroom, load_per_w, 10 ** (price_db / 10)))
        return tuple(reports)


class Receivers:
    """Each raises its link's weight while the link is under its floor.

    One that stays at the largest weight gives its floor up, each after its own random patience,
    so that floors which cannot all be met do not starve every link.
    """

    def __init__(self, links: int, rng: np.random.Generator | None = None) -> None:
        self._weight = np.ones(links)
        self._stuck_steps = np.zeros(links, int)
        self._patience = rng.integers(*_PATIENCE_STEPS, links) if rng else np.full(links, np.inf)
        self.gave_up: Mask = np.zeros(links, bool)

    def try_floors_again(self) -> None:
        self.gave_up[:] = False
        self._stuck_steps[:] = 0

    def report(
        self, signal_w: Array, interference_w: Array, min_sinr: Array, priority: Array, on: Mask
    ) -> ReceiverReport:
        sinr = np.maximum(signal_w / interference_w, 1e-30)
        shortfall = np.clip(np.where(self.gave_up, 0, min_sinr) / sinr, 0.25, 4)
        least = priority * sinr / (1 + sinr)
        learnt = np.clip(self._weight * shortfall**_WEIGHT_STEP, least, MAX_WEIGHT)
        sending = on & (signal_w > 0)
        self._weight = np.where(sending, learnt, 1.0)
        # Between links that mostly hear each other, a weight sets how fast a power moves and not
        # where it stops. Without this damping such links circle their floors for ever.
        weight = np.where(
            sending, np.clip(learnt * shortfall**_WEIGHT_DAMPING, least, MAX_WEIGHT), 1
        )
        self._stuck_steps = np.where(self._weight >= MAX_WEIGHT, self._stuck_steps + 1, 0)
        self.gave_up |= self._stuck_steps > self._patience
        return ReceiverReport(weight, np.where(on, weight / interference_w, 0))


def broadcast(
    measurement: int,
    links: int,
    limits: tuple[SensorReport, ...],
    receivers: ReceiverReport,
    room: float,
) -> Broadcast:
    """The SAS passes the reports on. `room` is the least that a transmitter has under its maximum.

    Rising together helps every SINR, but links that mostly hear each other find that out very
    slowly by their prices. So while no limit binds, the SAS tells them to.
    """
    if any(limit.measurement != measurement for limit in limits):
        raise ValueError("a sensor report belongs to another measurement")
    lift = min([room, *(limit.headroom / _LIFT_HEADROOM for limit in limits)])
    if any(10 * math.log10(limit.price) > _MIN_PRICE_DB + 1 for limit in limits):
        lift = 1.0
    return Broadcast(measurement, links, limits, receivers, min(max(lift, 1.0), _MOST_LIFT))


@dataclass(frozen=True)
class Transmitters:
    """Each knows its own row of the gains, and its own limits."""

    gain: Array
    sensor_gain: Array
    min_power_w: Array
    max_power_w: Array

    @cached_property
    def cross_gain(self) -> Array:
        return cross_gain(self.gain)

    def room(self, sent_w: Array) -> float:
        sending = sent_w > 0
        return float(np.min(self.max_power_w[sending] / sent_w[sending], initial=np.inf))

    def respond(self, message: Broadcast, sent_w: Array, on: Mask) -> Array:
        """The next powers, given those sent during the message's measurement."""
        gain = self.cross_gain
        price_per_w = gain @ message.receivers.price_per_w.astype(gain.dtype) + 1e-30
        allowed_w = self.max_power_w
        for limit in message.limits:
            load_per_w = np.maximum(self.sensor_gain @ limit.load_per_w, 1e-30)
            price_per_w = price_per_w + limit.price * load_per_w
            growth, even_share = limit.headroom, 0.0
            if limit.headroom > 1:
                growth = 1 + (1 - _NEWCOMERS_SHARE) * (limit.headroom - 1)
                even_share = _NEWCOMERS_SHARE * (1 - 1 / limit.headroom) / max(message.links, 1)
            allowed_w = np.minimum(allowed_w, sent_w * growth + even_share / load_per_w)
        wanted_w = np.maximum(
            message.lift * message.receivers.weight / price_per_w, self.min_power_w
        )
        power_w = np.minimum(wanted_w, allowed_w)
        return np.where(on & (power_w >= self.min_power_w), power_w, 0.0)
