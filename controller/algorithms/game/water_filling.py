"""Water-filling under worst-case selective limits, by a primal-dual interior-point method.

    maximise    sum ln(depth + x)
    subject to  sum_n nominal[n, k] x[n] + robustness level[k] + sum_n above[n, k] <= 1
                level[k] + above[n, k] >= excess[n, k] x[n]
                0 <= x <= cap,  level >= 0,  above >= 0

These are eq. 8 of Gong et al., whose lambda and mu are `level` and `above`. A general solver sees
links x limits variables. Here they are eliminated by hand, which leaves two equations a limit, so
the time is linear in the number of links.
"""

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from radios.units import Array

_MAX_ITERATIONS = 60
_GAP = 1e-12  # the mean product of a slack and its price at which to stop
_SILENT = 1e-9  # an x under this is zero, which an interior point never quite reaches


def fill(depth: Array, cap: Array, nominal: Array, excess: Array, robustness: float) -> Array:
    """The best x. Each column of `nominal` and `excess` is a limit; x is of order 1 or less."""
    links = len(depth)
    if not 0 < robustness < links:  # no link is selected, or all are
        nominal = nominal + excess if robustness > 0 else nominal
        excess, robustness = np.zeros_like(excess), 1.0
    system = _Newton(nominal, excess, robustness)
    slack = system.interior_slack(depth, cap)
    # The objective's terms are slacks too, whose product with their price aims at `weight`
    # where a constraint's aims at zero. The weight keeps the steepest slope near 1.
    weight = 1 + float(depth.min())
    price = 0.3 / slack
    price[:links] = weight / slack[:links]
    constraints = len(slack) - links
    target = np.full(len(slack), weight)

    for _ in range(_MAX_ITERATIONS):
        gap = float(slack[links:] @ price[links:]) / constraints
        if gap < _GAP or not system.factor(price / slack):
            break
        # Mehrotra's predictor and corrector. Changes are relative to the present values.
        product = slack * price
        target[links:] = 0
        slack_change = system.step(target / slack) / slack
        price_change = target / product - 1 - slack_change
        reach = 1 / max(1.0, -slack_change.min(), -price_change.min())
        shrink = (1 + reach * slack_change[links:]) * (1 + reach * price_change[links:])
        target[links:] = gap * (product[links:] @ shrink / constraints / gap) ** 3
        aim = target - reach * product * slack_change * price_change
        slack_change = system.step(aim / slack) / slack
        price_change = aim / product - 1 - slack_change
        steepest = max(-slack_change.min(), -price_change.min())
        if not np.isfinite(steepest):
            break
        reach = 1 / max(1.0, steepest / (1 - min(0.01, max(gap, 1e-4))))
        slack *= 1 + reach * slack_change
        price *= 1 + reach * price_change

    x = slack[links : 2 * links]
    return np.where((x < _SILENT) & (x < price[links : 2 * links]), 0, np.minimum(x, cap))


class _Newton:
    """Newton's equations. Vectors over the slacks are laid out as `_split` says."""

    def __init__(self, nominal: Array, excess: Array, robustness: float) -> None:
        self.nominal, self.excess, self.robustness = nominal, excess, robustness
        self.links, self.limits = nominal.shape

    def _split(self, rows: Array) -> tuple[Array, Array, Array]:
        """[objective, x, cap] by link; [budget, level] by limit; [cover, above] by both."""
        first, second = 3 * self.links, 3 * self.links + 2 * self.limits
        return (
            rows[:first].reshape(3, -1),
            rows[first:second].reshape(2, -1),
            rows[second:].reshape(2, self.links, self.limits),
        )

    def _rows(self, x: Array, level: Array, above: Array) -> Array:
        """The slacks, less their constant terms."""
        budget = x @ self.nominal + self.robustness * level + above.sum(axis=0)
        cover = level + above - self.excess * x[:, None]
        return np.concatenate([x, x, -x, -budget, level, cover.ravel(), above.ravel()])

    def interior_slack(self, depth: Array, cap: Array) -> Array:
        share = 0.25 / self.links
        x = share / np.maximum((self.nominal + self.excess).max(axis=1), 2 * share)
        slack = self._rows(x, np.full(self.limits, share), np.full(self.nominal.shape, share))
        by_link, by_limit, _ = self._split(slack)
        by_link[0] += depth
        by_link[2] += cap
        by_limit[0] += 1
        return slack

    def factor(self, stiffness: Array) -> bool:
        """Prepares `step` for these ratios of price to slack. False if rounding has won."""
        by_link, by_limit, by_both = self._split(stiffness)
        cover, above = by_both[0], by_both[1]
        self._budget_give = 1 / by_limit[0]
        self._give = 1 / (cover + above)
        self._cover_share, self._above_share = cover * self._give, above * self._give
        series = above * self._cover_share
        pull = series * self.excess
        self._curvature = by_link.sum(axis=0) + (pull * self.excess).sum(axis=1)
        self._border = np.concatenate(
            [-pull, self.nominal + self._cover_share * self.excess], axis=1
        )
        self._scaled_border = self._border / self._curvature[:, None]
        reduced = -self._border.T @ self._scaled_border
        level = np.arange(self.limits)
        budget = level + self.limits
        unselected = self.robustness - self._cover_share.sum(axis=0)
        reduced[level, level] += series.sum(axis=0) + by_limit[1]
        reduced[level, budget] += unselected
        reduced[budget, level] += unselected
        reduced[budget, budget] -= self._budget_give + self._give.sum(axis=0)
        self._factors, self._pivots, singular = dgetrf(reduced)
        return not singular

    def step(self, force: Array) -> Array:
        """The change of every slack, where `force` is each one's target product over itself."""
        by_link, by_limit, by_both = self._split(force)
        cover, above = by_both[0], by_both[1]
        net = self._above_share * cover - self._cover_share * above
        drift = (cover + above) * self._give
        on_links = by_link[0] + by_link[1] - by_link[2] - (self.excess * net).sum(axis=1)
        on_limits = np.concatenate(
            [net.sum(axis=0) + by_limit[1], -by_limit[0] * self._budget_give - drift.sum(axis=0)]
        )
        solved = dgetrs(self._factors, self._pivots, on_limits - on_links @ self._scaled_border)[0]
        level, budget_price = solved[: self.limits], solved[self.limits :]
        x = (on_links - self._border @ solved) / self._curvature
        above_change = (
            drift
            - budget_price * self._give
            - self._cover_share * (level - self.excess * x[:, None])
        )
        return self._rows(x, level, above_change)
