"""The powers with the best weighted sum-rate (problem P4), for many sets and starts at once.

The variables are each link's surplus over the power that its floor needs. Floors are then bounds,
caps are linear, and the incumbents' limits are nearly so. A primal-dual interior-point method with
exact second derivatives climbs from every start in step, so a dozen cost little more than one.
The problem is not convex: each start ends at a local optimum.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dposv

from controller.algorithms.chance.interference import log_variance
from controller.algorithms.chance.model import Scaled
from radios.units import Array, Indices

_MAX_ITERATIONS = 80
_COLD_BARRIER, _WARM_BARRIER, _LAST_BARRIER = 1e-2, 1e-4, 1e-6
_SETTLED = 1e-5  # a step that promises less than this share of the rate is the last


@dataclass(frozen=True)
class Climb:
    power: Array  # [row, link], in the scaled units; every row keeps all floors, caps and limits
    rate: Array  # weighted, in nepers


class Batch:
    """Sets of one size that fit, a row each. `links` is [row, member]; a set may come again."""

    def __init__(self, scaled: Scaled, links: Indices) -> None:
        self.scaled, self.links = scaled, links
        pairs = links[:, :, None], links[:, None, :]
        self.identity = np.eye(links.shape[1])
        self.snr = scaled.snr[pairs]
        self.cross = self.snr * (1 - self.identity)
        self.own = np.diagonal(scaled.snr)[links]
        self.cap, self.weight = scaled.cap[links], scaled.weight[links]
        self.mean = scaled.mean[:, links].swapaxes(0, 1)
        self.covariance = scaled.covariance[:, pairs[0], pairs[1]].swapaxes(0, 1)

        response = np.maximum(np.linalg.inv(self.identity - scaled.coupling[pairs]), 0)
        self.least = _times(scaled.need[links], response)
        self.least_load = self.load(self.least)
        # A unit of surplus is about all that the limits leave for one link.
        self.room = np.maximum(1 - self.least_load, 1e-12)[:, None]
        self.response = response * (self.room / response.sum(axis=2))[:, :, None]

    def power(self, surplus: Array) -> Array:
        return self.least + _times(surplus, self.response)

    def spread_out(self, power: Array) -> Array:
        """The members' powers in their places among all links."""
        full = np.zeros((len(power), len(self.scaled)))
        full[np.arange(len(power))[:, None], self.links] = power
        return full

    def load(self, power: Array) -> Array:
        return self.scaled.load(self.spread_out(power))

    def rate(self, power: Array) -> Array:
        sinr = power * self.own / (1 + _times(power, self.cross))
        rate: Array = (self.weight * np.log1p(sinr)).sum(axis=1)
        return rate

    def surplus(self, power: Array) -> Array:
        """The inverse of `power`, but never negative."""
        above = (power - self.least)[:, :, None]
        return np.maximum(np.linalg.solve(self.response.swapaxes(1, 2), above)[:, :, 0], 0)

    def filling(self, surplus: Array, share: float) -> Array:
        """`surplus`, scaled so that it takes about `share` of the room that the floors leave."""
        taken = self.load(self.power(surplus)) - self.least_load
        scale: Array = share * self.room / np.maximum(taken[:, None], 0.1 * self.room)
        return surplus * scale

    def within_limits(self, surplus: Array) -> Array:
        """The powers for `surplus`, drawn back towards the least ones as far as is needed."""
        for caution in (1e-12, 1e-9, 1e-6, 1e-4, 1e-2, 0.1, 0.5, 0.5, 1.0):
            power = self.power(surplus)
            load = self.load(power)
            over = load > 1
            if not over.any():
                return power
            taken = np.maximum(load - self.least_load, self.room[:, 0])
            surplus = surplus * np.where(over, (1 - caution) * self.room[:, 0] / taken, 1)[:, None]
        return self.power(surplus)


def climb(batch: Batch, surplus: Array, warm: bool = False) -> Climb:
    """A local optimum from each row of `surplus`; `warm` says that it is near one already."""
    rows, size = surplus.shape
    surplus = batch.filling(np.maximum(surplus, 1e-5 if warm else 1e-12), 0.99 if warm else 0.8)
    start = batch.within_limits(surplus)
    power, start_rate = batch.power(surplus), batch.rate(start)
    # The objective is scaled to about 1 a link, whatever the weights and however low the SINR.
    worth = np.minimum(start_rate / size, batch.weight.mean(axis=1))
    weight = batch.weight / np.maximum(worth, 1e-100)[:, None]
    # Slacks and their prices lie side by side: surpluses, then caps, then incumbents.
    floors, caps, limits = slice(size), slice(size, 2 * size), slice(2 * size, None)
    slack = np.concatenate([surplus, 1 - power / batch.cap, 1 - _Limits(batch, power).load], axis=1)
    slack[:, size:] = np.maximum(slack[:, size:], 1e-3 * batch.room)
    barrier = np.full((rows, 1), _WARM_BARRIER if warm else _COLD_BARRIER)
    price = barrier / slack
    price[:, size:] = np.maximum(price[:, size:], 0.1 * size * (slack[:, size:] < 0.25))
    response, back = batch.response, batch.response.swapaxes(1, 2)

    for _ in range(_MAX_ITERATIONS):
        power = batch.power(slack[:, floors])
        limit = _Limits(batch, power)
        stiffness, force = price / slack, barrier / slack
        drift = 1 - limit.load - slack[:, limits]  # the limits are curved, so their slacks drift
        slope, curvature = _rate_derivatives(batch, power, weight)
        slope -= force[:, caps] / batch.cap
        slope -= _times(force[:, limits] - stiffness[:, limits] * drift, limit.slope)
        curvature += limit.curvature(price[:, limits], stiffness[:, limits])
        _diagonals(curvature)[...] += stiffness[:, caps] / batch.cap**2
        slope = _times(slope, back) + force[:, floors]
        curvature = response @ curvature @ back
        _diagonals(curvature)[...] += stiffness[:, floors]

        step = _uphill(curvature, slope)
        power_step = _times(step, response)
        limit_step = drift - (limit.slope @ power_step[:, :, None])[:, :, 0]
        slack_change = np.concatenate([step, -power_step / batch.cap, limit_step], axis=1) / slack
        price_change = force / price - 1 - slack_change
        boldness = np.maximum(0.9, 1 - 100 * barrier)
        reach = boldness / np.maximum(-slack_change.min(axis=1, keepdims=True), boldness)
        slack *= 1 + reach * slack_change
        price *= np.maximum(1 + reach * price_change, 1 - boldness)

        promise = np.abs((step * slope).sum(axis=1, keepdims=True)) / size
        if np.all((barrier <= _LAST_BARRIER) & (promise < _SETTLED)):
            break
        barrier = np.clip(np.maximum(0.03 * promise, 0.02 * barrier), _LAST_BARRIER, barrier)

    power = batch.within_limits(np.nan_to_num(slack[:, floors], posinf=0))
    rate = batch.rate(power)
    best = np.where((rate >= start_rate)[:, None], power, start)
    return Climb(batch.spread_out(best), np.maximum(rate, start_rate))


class _Limits:
    """The incumbents' loads [row, incumbent] at some powers, with their derivatives."""

    def __init__(self, batch: Batch, power: Array) -> None:
        self._covariance = batch.covariance
        column = power[:, :, None]
        pull = (batch.covariance @ column[:, None])[..., 0]
        mean, variance = batch.mean @ column, pull @ column
        spread = log_variance(mean, variance)
        deviation = np.sqrt(spread + 1e-18)
        ratio = batch.scaled.deviations[:, None] / deviation
        load = mean * np.exp(ratio * spread - spread / 2)
        self._square, self._variance = variance + mean * mean, variance
        # The slopes of ln(mean) and of half the spread.
        self._of_mean = batch.mean / mean
        self._of_spread = (pull - variance * self._of_mean) / self._square
        self._lean = ratio - 1
        self._bend = self._lean * (self._lean - 2) - ratio / deviation**2
        self.load: Array = load[:, :, 0]
        self.slope: Array = load * (self._of_mean + self._lean * self._of_spread)

    def curvature(self, price: Array, stiffness: Array) -> Array:
        """The sum of price * second derivative + stiffness * slope slope' over the incumbents."""
        scale = (price * self.load)[:, :, None]
        lean = scale * self._lean
        mean, spread = self._of_mean, self._of_spread
        left = np.concatenate([mean, spread, self.slope], axis=1)
        right = np.concatenate(
            [
                -lean * (self._variance / self._square * mean + spread),
                scale * self._bend * spread - lean * mean,
                stiffness[:, :, None] * self.slope,
            ],
            axis=1,
        )
        direct = np.einsum("ri,rijk->rjk", (lean / self._square)[:, :, 0], self._covariance)
        total: Array = direct + left.swapaxes(1, 2) @ right
        return total


def _rate_derivatives(batch: Batch, power: Array, weight: Array) -> tuple[Array, Array]:
    """The rate's slope in the powers, and its second derivative with the sign changed."""
    disturbance = 1 + _times(power, batch.cross)
    heard = batch.snr / (disturbance + power * batch.own)[:, None, :]
    unwanted = batch.cross / disturbance[:, None, :]
    weighted_heard, weighted_unwanted = heard * weight[:, None, :], unwanted * weight[:, None, :]
    return (
        (weighted_heard - weighted_unwanted).sum(axis=2),
        weighted_heard @ heard.swapaxes(1, 2) - weighted_unwanted @ unwanted.swapaxes(1, 2),
    )


def _uphill(curvature: Array, slope: Array) -> Array:
    """Newton's step, with any curvature that would lead it to a saddle turned round."""
    step = np.empty_like(slope)
    saddles = []
    for row in range(len(slope)):
        _, step[row], indefinite = dposv(curvature[row], slope[row])
        if indefinite:
            saddles.append(row)
    if saddles:
        bent = curvature[saddles]
        scale = 1 / np.sqrt(np.abs(_diagonals(bent)) + 1e-30)
        values, vectors = np.linalg.eigh(bent * scale[:, :, None] * scale[:, None, :])
        along = _times(slope[saddles] * scale, vectors) / np.maximum(np.abs(values), 1e-14)
        step[saddles] = _times(along, vectors.swapaxes(1, 2)) * scale
    return step


def _times(rows: Array, matrices: Array) -> Array:
    return (rows[:, None, :] @ matrices)[:, 0]


def _diagonals(matrices: Array) -> Array:
    """A view that can be written to."""
    view: Array = np.einsum("rkk->rk", matrices)
    return view
