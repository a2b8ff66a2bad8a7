"""The sensor network: the only party that is told the limits."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np

from controller.algorithms.esc.messages import Bid, Entry, Grant, Headroom, Request, Seats, Tariff
from radios.units import Array, Indices, Mask

PLANNED_LOAD = 0.98  # plans leave this little free, so that the split can follow the channel
_MOST_HEADROOM = 1e30
_MOST_FALL, _MOST_RISE = 0.1, 2.0  # of a price, in one round
_MOST_PRICE_PER_LINK = 1e4
_WORTH_OF_A_LINK = 3.0  # nats: the rate that the others may lose in all, to make room for one
_RETURN_RATIO = 1.25  # a link that was left out must fit with 1 dB to spare


@dataclass(frozen=True)
class Limit:
    """The weighted sum of what the sensors receive must stay under `limit_w`."""

    sensor_weights: Array
    limit_w: float
    # Each link's true share of the limit for a watt, where that may be betrayed. It then decides
    # how much is sent, and the sum only sets the prices.
    exact_load_per_w: Array | None = None


class SensorNetwork:
    def __init__(self) -> None:
        self._keys: list[Hashable] = []
        self._price: Array = np.zeros((1, 0))  # [plan, limit]: of the whole limit
        self._left_out: Mask | bool = False

    def learn(self, sensor_gain: Array, limits: Mapping[Hashable, Limit]) -> None:
        if list(limits) != self._keys:
            self._keys = list(limits)
            self._price = np.zeros((len(self._price), len(limits)))
        self._per_sensor_w = np.zeros((len(limits), sensor_gain.shape[1]))
        for row, limit in enumerate(limits.values()):
            self._per_sensor_w[row] = limit.sensor_weights / limit.limit_w
        priced = self._per_sensor_w @ sensor_gain.T
        self._load_per_w = priced.copy()  # [limit, link]
        for row, limit in enumerate(limits.values()):
            if limit.exact_load_per_w is not None:
                self._load_per_w[row] = limit.exact_load_per_w
        self._squares = np.vstack([priced, self._load_per_w]).T ** 2

    def seat(self, entry: Entry) -> Seats:
        """Quietest first. A link that cannot turn down far enough would take the others' share."""
        load = self._load_per_w * entry.power_w * np.where(self._left_out, _RETURN_RATIO, 1)
        if load.sum() * len(entry.power_w) < 0.5:  # the usual case: all fit many times over
            self._left_out = False
            return Seats(np.ones(len(entry.power_w), bool))
        order = np.argsort(load.max(axis=0, initial=0))
        load = load[:, order]
        free = PLANNED_LOAD - (np.cumsum(load, axis=1) - load)
        others = np.maximum(np.cumsum(entry.power_w[order] > 0) - 1, 1e-3)
        fits = np.all(load <= -free * np.expm1(-_WORTH_OF_A_LINK / others), axis=0)
        taken = np.empty(len(order), bool)
        taken[order] = np.logical_and.accumulate(fits)
        self._left_out = ~taken
        return Seats(taken)

    def keep(self, plans: Indices) -> None:
        self._price = self._price[plans]

    def forget(self, plans: Mask) -> None:
        self._price[plans] = 0

    def tariff(self) -> Tariff:
        return Tariff(self._price @ self._per_sensor_w)

    def headroom(self, bid: Bid) -> Headroom:
        load = (bid.power_w @ self._load_per_w.T).max(axis=1, initial=1 / _MOST_HEADROOM)
        return Headroom(PLANNED_LOAD / load)

    def reprice(self, bid: Bid) -> Tariff:
        """A Newton step toward the prices at which the bids just fill each limit that binds."""
        load = bid.power_w @ self._load_per_w.T / PLANNED_LOAD
        # Where prices follow the sum and the load is exact, this bounds the slope from above.
        roots = np.sqrt(bid.give_w2 @ self._squares)
        slope = roots[:, : len(self._keys)] * roots[:, len(self._keys) :] + 1e-100
        # A bid is nearly inverse to its price, so the step is taken on 1 / load.
        step = (load - 1) * load / slope
        if len(self._keys) > 1:  # limits that all move would overshoot together
            step /= np.maximum(((step > 0) | (self._price * load > 1e-2)).sum(axis=1), 1)[:, None]
        links = bid.power_w.shape[1]  # without floors, no limit is worth more than this
        most = np.minimum(_MOST_RISE * self._price + links, _MOST_PRICE_PER_LINK * links)
        least = _MOST_FALL * self._price * (self._price > 1e-12)
        self._price = np.minimum(np.maximum(self._price + step, least), most)
        return self.tariff()

    def grant(self, request: Request, sent_w: Array) -> Grant:
        """Rises may use only what was free at the measurement: no fall is counted on."""
        load, asked = self._load_per_w @ sent_w, self._load_per_w @ request.rise_w
        share = np.maximum(1 - load, 0) / np.maximum(asked, 1e-100)
        fullest = float(load.max(initial=1 / _MOST_HEADROOM))
        return Grant(request.measurement, 1 / fullest, float(share.min(initial=1)))
