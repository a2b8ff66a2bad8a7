"""The update of Lin et al. as printed (eq. 6-13), with the repairs that it needs to work at all.

The floors' penalty has its sign turned. A negative margin stops a link and does not reverse it.
The step is bounded by the nearest sensor and by half the power. A limit that is exceeded cuts all
powers, as the printed step never gets back under one.
"""

from collections.abc import Callable, Hashable, Mapping

import numpy as np

from controller.algorithms.esc.links import Network
from controller.algorithms.esc.messages import Levels, Margin
from controller.algorithms.esc.sensors import Limit
from radios.units import Array

# The paper gives no value for any of these.
_INNER_ITERATIONS = 5
_STEP = 0.3
_PENALTY_GROWTH = 0.05
_FIRST_PENALTY, _MOST_PENALTY = 0.5, 10.0
_CUT_TO = 0.5  # of the limit: on the limit itself every step is zero
_START_AT = 0.1  # of the first cap or limit


def masked_margin_w(limit_w: Array, load_w: Array, rng: np.random.Generator) -> Array:
    """Eq. 6, with two fresh random numbers for each value."""
    first, second = 1 - rng.random((2, *np.shape(limit_w)))
    margin_w: Array = (second * limit_w - load_w) * first
    return margin_w


class PrintedLoop:
    """With no `rng` the margins are not masked. `tap` sees every message."""

    searching = False

    def __init__(
        self,
        links: int,
        rng: np.random.Generator | None,
        tap: Callable[[object], None] | None = None,
    ) -> None:
        self._rng, self._tap = rng, tap
        self._penalty: Array = np.full(links, _FIRST_PENALTY)
        self._interference_w: Array = np.zeros(links)
        self.rounds = 0

    def step(self, network: Network, limits: Mapping[Hashable, Limit], sent_w: Array) -> Array:
        """The next powers, given those sent during this measurement."""
        weights = np.reshape(
            [limit.sensor_weights for limit in limits.values()],
            (len(limits), network.sensor_gain.shape[1]),
        )
        limit_w = np.array([limit.limit_w for limit in limits.values()])
        gain = network.sensor_gain @ weights.T
        if not self.rounds:  # a step is at most half the power, so the minimum is a slow start
            full_w = network.max_power_w * network.on
            sent_w = _START_AT * full_w / np.max(full_w @ gain / limit_w, initial=1)
        margin = self._sense(weights, limit_w, sent_w @ gain)
        levels = self._listen(network, sent_w)
        if self._tap:
            self._tap(margin)
            self._tap(levels)
        self.rounds += 1
        power_w = _update(network, margin, levels, sent_w)
        return np.where(network.on & (power_w >= network.min_power_w), power_w, 0.0)

    def _sense(self, weights: Array, limit_w: Array, load_w: Array) -> Margin:
        margin_w = masked_margin_w(limit_w, load_w, self._rng) if self._rng else limit_w - load_w
        fullest = float(np.max(load_w / limit_w, initial=0))
        cut = _CUT_TO / fullest if fullest > 1 + 1e-9 else 1.0
        return Margin(float(np.min(margin_w, initial=1e100)), cut, weights)

    def _listen(self, network: Network, sent_w: Array) -> Levels:
        signal_w, interference_w = sent_w * network.own_gain, network.interference_w(sent_w)
        if self.rounds % _INNER_ITERATIONS == 0:
            self._interference_w = interference_w
        needed_w = network.min_sinr * interference_w + 1e-100
        short = np.maximum(1 - signal_w / needed_w, 0) * (network.on & (network.min_sinr > 0))
        self._penalty = np.minimum(self._penalty * (1 + 2 * _PENALTY_GROWTH * short), _MOST_PENALTY)
        penalty_per_w = (short > 0) * self._penalty**2 / needed_w
        return Levels(signal_w + interference_w, self._interference_w, penalty_per_w)


def _update(network: Network, margin: Margin, levels: Levels, sent_w: Array) -> Array:
    if margin.cut < 1:
        cut_w: Array = np.minimum(sent_w * margin.cut, network.max_power_w)
        return cut_w
    rate, harm = network.priority / levels.total_w, network.priority / levels.interference_w
    per_w = network.own_gain * (rate + levels.penalty_per_w) + network.cross_gain @ (
        rate - harm - levels.penalty_per_w * network.min_sinr
    )
    nearest = (network.sensor_gain @ margin.sensor_weights.T).max(axis=1, initial=1e-100)
    safe_w = max(margin.margin_w, 0) / (max(np.count_nonzero(network.on), 1) * nearest)
    longest_w = np.minimum(safe_w, sent_w / 2)
    power_w = sent_w + np.clip(_STEP * per_w * sent_w * sent_w, -longest_w, longest_w)
    may_enter = network.min_power_w <= sent_w + safe_w
    return np.clip(power_w, network.min_power_w * may_enter, network.max_power_w)
