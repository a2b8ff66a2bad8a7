"""The centralised optimum by difference-of-concave programming (Lin et al., eq. 3-5).

The rate is h1 - h2: the logarithms of what each receiver hears with and without its own link. All
constraints are linear. Each iteration is an interior-point Newton step on eq. 4, which replaces h2
by its tangent. That alone creeps at high SINR, so as much of h2's curvature is put back as leaves
the model concave.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dposv

from controller.algorithms.esc.problem import PowerProblem
from controller.algorithms.rates import cross_gain
from radios.units import Array

_BARRIERS = (1e-2, 1e-3, 3e-5, 1e-6, 1e-8)
_MOST_STEPS_PER_BARRIER = 40
_CURVATURE_KEPT = (1.0, 0.97, 0.7, 0.0)
_FAINT = 1e-6  # of its share: a link that starts switched off
_OFF_SINR = 1e-5
_BETTER = 1 + 1e-6


@dataclass(frozen=True)
class Optimum:
    power_w: Array
    iterations: int  # of the start that won


def default_starts(links: int) -> int:
    """Many where they are cheap and matter most; few where there are hundreds of links."""
    return int(np.clip(400_000 // max(links, 1) ** 2.3, 2, 8 + 6 * links))


def solve(
    problem: PowerProblem,
    starts: int | None = None,
    rng: np.random.Generator | None = None,
    near_w: Array | None = None,
) -> Optimum:
    """The best of several local optima. The floors must be feasible. `near_w` is the first start.

    Then come equal shares; the best so far with one link switched on or off; each link alone; and
    random sets of links.
    """
    least_w = problem.least_w()
    if least_w is None:
        raise ValueError("the floors cannot all be met")
    usable = (problem.max_power_w > 0) & (np.diagonal(problem.gain) > 0)
    power_w = np.zeros(len(problem))
    if not usable.any():
        return Optimum(power_w, 0)
    left = problem.only(usable)
    best = _search(
        _Ascent(left, least_w[usable]),
        starts or default_starts(len(left)),
        rng or np.random.default_rng(0),
        None if near_w is None else near_w[usable],
    )
    off = (left.sinr(best.power_w) < _OFF_SINR * min(left.rate(best.power_w), 1)) & (
        left.min_sinr == 0
    )
    power_w[usable] = np.where(off, 0, np.minimum(best.power_w, left.max_power_w))
    return Optimum(power_w / max(problem.load(power_w) * (1 + 1e-12), 1), best.iterations)


def _search(
    ascent: "_Ascent", starts: int, rng: np.random.Generator, near_w: Array | None
) -> Optimum:
    problem, links = ascent.problem, len(ascent.problem)
    even = np.ones(links)
    best = ascent.climb(even if near_w is None else ascent.spare(near_w))
    shapes: list[Array] = [] if near_w is None else [even]
    flips = rng.permutation(links).tolist()
    loners = np.argsort(np.diagonal(problem.gain) * ascent.unit_w / problem.noise_w).tolist()
    for start in range(1, starts):
        if shapes:
            shape = shapes.pop()
        elif start % 3 == 0 and loners:
            shape = np.where(np.arange(links) == loners.pop(), 1, _FAINT)
        elif start % 3 == 1 or not flips:
            shape = np.where(rng.random(links) < rng.random(), 1, _FAINT) * rng.random(links) ** 2
        else:
            shape, link = ascent.spare(best.power_w), flips.pop()
            busy = problem.sinr(best.power_w)[link] > 1.1 * problem.min_sinr[link] + 0.1
            shape[link] = shape[link] * _FAINT if busy else shape.max()
        found = ascent.climb(shape)
        if problem.rate(found.power_w) > _BETTER * problem.rate(best.power_w):
            best, flips = found, rng.permutation(links).tolist()
    return best


class _Ascent:
    """Works on powers in units of what each link could send alone, and on signals over noise."""

    def __init__(self, problem: PowerProblem, least_w: Array) -> None:
        self.problem, self.unit_w = problem, problem.most_alone_w()
        links, floored = len(problem), problem.min_sinr > 0
        self._weight = problem.weight / problem.weight.mean()
        self._all = problem.gain * self.unit_w[:, None] / problem.noise_w
        self._cross = cross_gain(self._all)
        self._least = least_w / self.unit_w
        need = problem.min_sinr / np.diagonal(self._all)
        # Row i of `spare_of` @ x, less need[i], is what link i sends beyond its floor's need.
        self._spare_of = np.eye(links) - need[:, None] * self._cross.T
        self._need = need
        self._spread = np.linalg.inv(self._spare_of) if floored.any() else np.eye(links)
        ceilings = np.vstack(
            [np.diag(self.unit_w / problem.max_power_w), problem.load_per_w.T * self.unit_w]
        )
        self._ceilings = ceilings
        self._rows = np.vstack([-self._spare_of, ceilings])
        self._bounds = np.concatenate([-need, np.ones(len(ceilings))])

    def spare(self, power_w: Array) -> Array:
        scaled = power_w / self.unit_w
        spare: Array = np.maximum(self._spare_of @ scaled - self._need, 1e-3 * scaled + 1e-9)
        return spare

    def climb(self, spare: Array) -> Optimum:
        """From the least powers, plus spare power in these proportions."""
        direction = self._spread @ (spare + 1e-12)
        room = (1 - self._ceilings @ self._least) / np.maximum(self._ceilings @ direction, 1e-200)
        x: Array = self._least + 0.9 * float(room.min()) * direction
        slack = self._bounds - self._rows @ x
        if not np.all(slack > 1e-100):  # the floors leave no choice
            return Optimum(self._least * self.unit_w, 0)
        scale = float(np.clip(self._rate(x), 1e-100, 1))
        dual: Array = _BARRIERS[0] * scale / slack
        iterations = 0
        for barrier in _BARRIERS:
            for _ in range(_MOST_STEPS_PER_BARRIER):
                iterations += 1
                x, dual, gained = self._step(x, dual, barrier * scale)
                if gained < 0.3 * barrier * scale:
                    break
        return Optimum(x * self.unit_w, iterations)

    def _rate(self, x: Array) -> float:
        return float(self._weight @ np.log1p(x * np.diagonal(self._all) / (1 + x @ self._cross)))

    def _step(self, x: Array, dual: Array, barrier: float) -> tuple[Array, Array, float]:
        slack = self._bounds - self._rows @ x
        # Each row is scaled by its link's power, which keeps the system well conditioned.
        heard = self._all * x[:, None] / (1 + x @ self._all)
        unwanted = self._cross * x[:, None] / (1 + x @ self._cross)
        rows = self._rows * x / slack[:, None]
        slope = (heard - unwanted) @ self._weight - barrier * rows.sum(axis=0)
        model = (heard * self._weight) @ heard.T + (rows.T * (dual * slack)) @ rows
        curvature = (unwanted * self._weight) @ unwanted.T
        for kept in _CURVATURE_KEPT:
            _, move, failed = dposv(model - kept * curvature, slope)
            if not failed:
                break
        if failed or not np.all(np.isfinite(move)):
            return x, dual, 0.0
        closing = rows @ move
        longest = 0.99 / max(float(closing.max()), 1e-9)
        before = self._rate(x)

        def gain(length: float) -> float:
            to = x + length * x * move
            left = self._bounds - self._rows @ to
            if left.min() <= 0 or to.min() <= 0:
                return -np.inf
            return self._rate(to) - before + barrier * float(np.log(left / slack).sum())

        length = min(longest, 1.0)
        while (gained := gain(length)) <= 0:
            if (length := length / 3) < 1e-6 * min(longest, 1.0):
                return x, dual, 0.0
        while kept < 1 and 3 * length < longest and (further := gain(3 * length)) > gained:
            length, gained = 3 * length, further
        x = x + length * x * move
        centred = barrier / (self._bounds - self._rows @ x)
        dual = np.clip(barrier / slack + dual * closing, centred / 100, centred * 100)
        return x, dual, max(gained, float(slope @ move))
