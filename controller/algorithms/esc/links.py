"""The links' two ends. Each array has a value for each link, computed from what that end knows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from controller.algorithms.esc.messages import Bid, Grant, Plan, Prices, Request, Tariff
from controller.algorithms.rates import cross_gain
from radios.units import Array, Indices, Mask

FLOOR_TOLERANCE = 0.95  # 0.2 dB
_GIVE_UP_WEIGHT = 100.0
_MOST_WEIGHT = 1e9
_PATIENCE_ROUNDS = 8
_PREMIUM_STEP = 0.3
_LEAST_PREMIUM_STEP = 0.075
_STEP_RECOVERY = 1.01
_DAMPING = 0.3
_WEIGHT_MEMORY = 0.6  # a weight acts two rounds late, and would overshoot without it


@dataclass(frozen=True)
class Network:
    """A transmitter knows its row of the gains, a receiver its column, and a sensor its own."""

    gain: Array
    noise_w: Array
    sensor_gain: Array
    min_power_w: Array
    max_power_w: Array  # 0 for a link that is not to send
    min_sinr: Array
    priority: Array  # with a mean of 1

    @cached_property
    def cross_gain(self) -> Array:
        return cross_gain(self.gain)

    @cached_property
    def own_gain(self) -> Array:
        own: Array = np.diagonal(self.gain).astype(float)
        return np.maximum(own, 1e-60)

    @cached_property
    def on(self) -> Mask:
        return (self.max_power_w > 0) & (self.max_power_w >= self.min_power_w)

    @cached_property
    def has_floors(self) -> bool:
        return bool(self.min_sinr.any())

    @cached_property
    def reachable_floor(self) -> Array:
        """0 for a link that would miss its floor even alone at its maximum."""
        alone = self.max_power_w * self.own_gain / self.noise_w
        return np.where(self.on & (alone >= FLOOR_TOLERANCE * self.min_sinr), self.min_sinr, 0)

    def interference_w(self, power_w: Array) -> Array:
        """At each receiver, with its noise."""
        return power_w.astype(self.gain.dtype, copy=False) @ self.cross_gain + self.noise_w


class Receivers:
    """Price the interference that a plan would bring them.

    When a plan's floors stay unmet, those that have become dearest are given up, so that floors
    which cannot all be met do not starve every link.
    """

    def __init__(self, links: int, may_give_up: bool = True) -> None:
        self._patience_rounds = _PATIENCE_ROUNDS if may_give_up else np.inf
        self._short_rounds = np.zeros(1, int)
        self.gave_up: Mask = np.zeros((1, links), bool)

    def keep(self, plans: Indices) -> None:
        self.gave_up, self._short_rounds = self.gave_up[plans], self._short_rounds[plans]

    def try_floors_again(self, floors: Mask) -> None:
        """By [plan, link]."""
        self.gave_up[floors] = self._short_rounds[floors.any(axis=1)] = False

    def prices(self, network: Network, plan: Plan) -> Prices:
        interference_w = network.interference_w(plan.power_w)
        sinr = plan.power_w * network.own_gain / interference_w
        weight = network.priority * sinr / (1 + sinr)
        if not network.has_floors:
            return Prices(weight, weight / interference_w, 0 * weight, sinr, None)
        floor = network.reachable_floor * ~self.gave_up
        shortfall = floor / (sinr + 1e-100)
        # A floor that is just out of reach would be chased at any price, and starve the other
        # links. So floors yield as they grow dear: by the whole tolerance where they are given up.
        eased = FLOOR_TOLERANCE ** np.sqrt(np.minimum(plan.weight / _GIVE_UP_WEIGHT, 2))
        # Between links that mostly hear each other, a weight sets how fast a power moves and not
        # where it stops. Without this damping such links circle their floors.
        damped = plan.weight * np.minimum(eased * shortfall, 4) ** _DAMPING
        relieved = self._give_up(shortfall, damped)
        if relieved is not None:
            floor, damped = floor * ~self.gave_up, damped * ~relieved[:, None]
        price_per_w = np.maximum(weight, damped) / interference_w
        return Prices(weight, price_per_w, eased * floor * interference_w, sinr, relieved)

    def _give_up(self, shortfall: Array, weight: Array) -> Mask | None:
        short = shortfall.max(axis=1) * FLOOR_TOLERANCE > 1
        self._short_rounds = (self._short_rounds + 1) * short
        if self._short_rounds.max() <= self._patience_rounds:
            return None
        dear = (weight > _GIVE_UP_WEIGHT).sum(axis=1)
        relieved: Mask = (self._short_rounds > self._patience_rounds) & (dear > 0)
        for plan in np.flatnonzero(relieved).tolist():
            cost = weight[plan] * shortfall[plan]  # of the whole floor, at today's prices
            self.gave_up[plan, np.argsort(-cost)[: 1 + dear[plan] // 4]] = True
        self._short_rounds[relieved] = 0
        return relieved


class Transmitters:
    """Each bids the power at which its marginal rate equals its prices, or what its floor needs."""

    def __init__(self, links: int) -> None:
        self._premium: Array = np.zeros((1, links))  # the weight that buys quiet, once at the cap
        self._weight: Array = np.zeros((1, links))
        self._over: Array = np.zeros((1, links))  # the power that its floor needs, over its cap
        self._step: Array = np.full((1, links), _PREMIUM_STEP)

    def keep(self, plans: Indices) -> None:
        self._premium, self._weight = self._premium[plans], self._weight[plans]
        self._over, self._step = self._over[plans], self._step[plans]

    def forget(self, plans: Mask) -> None:
        self._premium, self._weight = (
            np.where(plans[:, None], 0, each) for each in (self._premium, self._weight)
        )

    def hear(self, network: Network, prices: Prices) -> None:
        cross = network.cross_gain
        self._harm_per_w = prices.price_per_w.astype(cross.dtype, copy=False) @ cross.T
        self._rate_weight, self._last_weight = prices.weight, self._weight
        self._needed_w = prices.needed_w / network.own_gain
        self._least_w = np.maximum(self._needed_w, network.min_power_w)
        if network.has_floors:
            over = np.minimum(self._needed_w / (network.max_power_w + 1e-100), 4)
            # A long step gets there soon, and then has to shorten or it never comes to rest.
            overshot = (self._over > 1) & (over < 1)
            step = self._step * np.where(overshot, 0.5, _STEP_RECOVERY)
            self._step = np.minimum(np.maximum(step, _LEAST_PREMIUM_STEP), _PREMIUM_STEP)
            grown = self._premium + self._step * self._weight * (over - 1)
            self._premium = np.minimum(np.maximum(grown, 0), _MOST_WEIGHT) * (over > 0)
            self._over = over

    def bid(self, network: Network, tariff: Tariff) -> Bid:
        price_per_w = self._harm_per_w + tariff.price_per_w @ network.sensor_gain.T + 1e-100
        wanted_w = self._rate_weight / price_per_w
        power_w = np.minimum(np.maximum(wanted_w, self._least_w), network.max_power_w)
        paid = np.maximum(power_w * price_per_w, self._rate_weight)
        give_w2 = power_w * power_w / (paid + 1e-100)
        if network.has_floors:
            # The premium only sums past shortfalls. Without today's, it circles the floor.
            weight = paid + self._premium * self._over
            weight += _WEIGHT_MEMORY * (self._last_weight - weight)
            self._weight = np.minimum(weight, _MOST_WEIGHT) * (self._needed_w > 0)
            # A link on its floor answers a price late, through its weight. Claiming that it gives
            # twice as much keeps the sensors from overshooting meanwhile.
            give_w2 *= 1 + (self._needed_w > wanted_w)
        return Bid(power_w, self._weight, give_w2, room(network, power_w))


def room(network: Network, power_w: Array) -> Array:
    fullest: Array = (power_w / (network.max_power_w + 1e-100)).max(axis=1, initial=1e-100)
    return 1 / fullest


def granted_w(sent_w: Array, planned_w: Array, request: Request, grant: Grant) -> Array:
    """Each transmitter's next power. `sent_w` was in force during the request's measurement."""
    if grant.measurement != request.measurement:
        raise ValueError("the grant belongs to another measurement")
    allowed_w = sent_w * min(grant.headroom, 1) + grant.share * request.rise_w
    return np.minimum(planned_w, allowed_w)
