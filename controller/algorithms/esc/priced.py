"""The priced loop, which replaces the gradient steps of Lin et al. (eq. 11-13).

Between two measurements the parties exchange rounds of bids and prices on a plan, and the SAS
relays them. Then the transmitters move toward the plan, as far as the sensors grant. Safety rests
on the grant alone: a limit that holds at one measurement holds at the next, and one that is broken
is mended at once, whatever the plan.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from controller.algorithms.esc.links import (
    FLOOR_TOLERANCE,
    Network,
    Receivers,
    Transmitters,
    granted_w,
    room,
)
from controller.algorithms.esc.messages import Bid, Entry, Plan, Prices, Request
from controller.algorithms.esc.sensors import Limit, SensorNetwork
from radios.units import Array, Indices, Mask

M = TypeVar("M")

_SEARCH_ROUNDS = 60
_STEPS_BETWEEN_SEARCHES = 100
_STEPS_BETWEEN_FLOOR_RETRIES = 30
_NEW_LIMIT_RATIO = 2.5
_MOST_LINKS_SEARCHED_SINGLY = 40
_FOLLOWING_ROUNDS = 6
_SETTLED = 0.01  # the largest change of any link's rate in a round, in nats
_WORTH_A_SWITCH = 1.005
_FAINT = 1e-7


def default_rounds(links: int) -> int:
    """A round costs more with many links, and fewer are needed."""
    return int(np.clip(480 // max(links, 1), 2, 30))


class PricedLoop:
    """The SAS. It holds the plans and sees every message, and `tap` sees them too.

    Plan 0 is the one in force. The sum-rate has many local optima, so after a change, and now and
    then, rival plans run beside it from other starts, and the best takes over.
    """

    def __init__(
        self,
        links: int,
        rounds: int | None = None,
        *,
        may_give_up: bool = True,
        tap: Callable[[object], None] | None = None,
    ) -> None:
        self._sensors, self._transmitters = SensorNetwork(), Transmitters(links)
        self._receivers = Receivers(links, may_give_up)
        self._most_rounds = rounds or default_rounds(links)
        self._tap = tap
        self._plan = Plan(np.zeros((1, links)), np.zeros((1, links)))
        self._planned_for: object = None
        self._search_rounds_left = self._steps_since_search = 0
        self._measurement = 0
        self._scaled_by = 1.0
        self.rounds = 0

    @property
    def searching(self) -> bool:
        return self._search_rounds_left > 0

    def search_again(self) -> None:
        self._steps_since_search = _STEPS_BETWEEN_SEARCHES

    def step(self, network: Network, limits: Mapping[Hashable, Limit], sent_w: Array) -> Array:
        """The next powers, given those sent during this measurement."""
        self._measurement += 1
        self._steps_since_search += 1
        self._sensors.learn(network.sensor_gain, limits)
        seats = self._post(self._sensors.seat(self._post(Entry(network.min_power_w * network.on))))
        if not seats.taken.all():
            network = replace(network, max_power_w=network.max_power_w * seats.taken)
        key = (list(limits), network.on.tobytes(), network.min_sinr.tobytes())
        if key != self._planned_for or self._search_is_due():
            self._add_rivals(network, changed=key != self._planned_for)
            self._planned_for = key
        self._negotiate(network, bool(limits))

        planned_w = np.maximum(self._plan.power_w[0], network.min_power_w) * network.on
        request = self._post(Request(self._measurement, np.maximum(planned_w - sent_w, 0)))
        grant = self._post(self._sensors.grant(request, sent_w))
        power_w = np.minimum(granted_w(sent_w, planned_w, request, grant), network.max_power_w)
        return np.where(power_w >= network.min_power_w * (1 - 1e-9), power_w, 0.0)

    def _search_is_due(self) -> bool:
        retry = self._receivers.gave_up[0].any()
        steps = _STEPS_BETWEEN_FLOOR_RETRIES if retry else _STEPS_BETWEEN_SEARCHES
        return not self.searching and self._steps_since_search > steps

    def _post(self, message: M) -> M:
        if self._tap:
            self._tap(message)
        return message

    def _negotiate(self, network: Network, limited: bool) -> None:
        self._offer(network, self._plan.power_w, self._plan.weight)
        if not (self.searching or 1 / _NEW_LIMIT_RATIO < self._scaled_by < _NEW_LIMIT_RATIO):
            self.search_again()
        rounds = self._most_rounds
        if not self.searching:
            rounds = min((rounds + 1) // 2, _FOLLOWING_ROUNDS)
        before = None
        for _ in range(rounds):
            prices = self._prices(network)
            if before and not self.searching and _moved(before, prices) < _SETTLED:
                break
            self._round(network, prices, limited)
            before = prices
        if len(self._plan.power_w) > 1:
            self._choose(network, self._prices(network))

    def _round(self, network: Network, prices: Prices, limited: bool) -> None:
        self.rounds += 1
        self._search_rounds_left -= 1
        self._transmitters.hear(network, prices)
        bid = self._post(self._transmitters.bid(network, self._post(self._sensors.tariff())))
        if limited:
            tariff = self._post(self._sensors.reprice(bid))
            bid = self._post(self._transmitters.bid(network, tariff))
        self._scale(bid)

    def _prices(self, network: Network) -> Prices:
        prices = self._post(self._receivers.prices(network, self._plan))
        if prices.relieved is not None:
            self._forget_prices(prices.relieved)
        return prices

    def _offer(self, network: Network, power_w: Array, weight: Array) -> None:
        """Takes these powers as the plans, scaled to today's caps and limits."""
        power_w = np.minimum(power_w, network.max_power_w)
        self._scale(self._post(Bid(power_w, weight, 0 * power_w, room(network, power_w))))

    def _scale(self, bid: Bid) -> None:
        """Rising together helps every SINR, which links that mostly hear each other barely feel."""
        scale = np.minimum(self._post(self._sensors.headroom(bid)).factor, bid.room)[:, None]
        self._scaled_by = float(scale[0, 0])
        self._plan = self._post(Plan(bid.power_w * scale, bid.weight))

    def _add_rivals(self, network: Network, changed: bool) -> None:
        """Rivals start from equal powers, from each link alone, and with each switched."""
        full_w = network.max_power_w * network.on
        held_w = np.minimum(self._plan.power_w[0], full_w)
        level = float(np.max(held_w / (full_w + 1e-100))) or 1.0
        held_w = np.where(held_w > 0, held_w, level * full_w)
        starts = [held_w[None], full_w[None]]
        if 1 < np.count_nonzero(network.on) <= _MOST_LINKS_SEARCHED_SINGLY:
            one = np.eye(len(full_w), dtype=bool)[network.on]
            quiet = held_w * network.own_gain < 0.3 * network.interference_w(held_w)
            starts += [
                np.where(one, 1, _FAINT) * full_w,
                np.where(one, _FAINT, 1) * full_w,
                np.where(one, np.where(quiet, level * full_w, _FAINT * held_w), held_w),
            ]
        # A floor may have been given up only because of one that was given up after it.
        retried = np.flatnonzero(self._receivers.gave_up[0])[:_MOST_LINKS_SEARCHED_SINGLY]
        power_w = np.vstack([*starts, np.tile(held_w, (len(retried), 1))])
        brief = not self._receivers.gave_up[0].any()  # giving floors up takes many rounds
        self._search_rounds_left = min(_SEARCH_ROUNDS, 10 * self._most_rounds if brief else 1000)
        self._keep(np.zeros(len(power_w), np.intp))
        self._plan = Plan(power_w, self._plan.weight)
        afresh = (np.arange(len(power_w)) > 0) | (changed and not brief)
        floors = np.tile(afresh[:, None], len(full_w))
        floors[len(floors) - len(retried) :] = retried[:, None] == np.arange(len(full_w))
        self._receivers.try_floors_again(floors)
        self._forget_prices(afresh)
        self._steps_since_search = 0

    def _choose(self, network: Network, prices: Prices) -> None:
        """The plan that meets most floors, and of those the best rate."""
        met = (prices.sinr >= FLOOR_TOLERANCE * network.min_sinr).sum(axis=1)
        rate = np.log1p(prices.sinr) @ network.priority
        rate[0] *= _WORTH_A_SWITCH
        order = np.lexsort((-rate, -met))
        self._keep(order if self.searching else order[:1])

    def _forget_prices(self, plans: Mask) -> None:
        self._sensors.forget(plans)
        self._transmitters.forget(plans)
        self._plan = Plan(self._plan.power_w, self._plan.weight * ~plans[:, None])

    def _keep(self, plans: Indices) -> None:
        for party in (self._sensors, self._receivers, self._transmitters):
            party.keep(plans)
        self._plan = Plan(self._plan.power_w[plans], self._plan.weight[plans])


def _moved(before: Prices, after: Prices) -> float:
    return float(np.abs(np.log((1 + after.sinr[0]) / (1 + before.sinr[0]))).max())
