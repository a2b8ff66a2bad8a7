"""The game's data, and its worst-case selective interference constraint."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from radios.units import Array


@dataclass(frozen=True)
class Game:
    """Selfish links under shared interference limits. Gains are linear, [transmitter, receiver]."""

    gain: Array
    noise_w: Array
    max_power_w: Array
    incumbent_gain: Array  # [link, incumbent]: the nominal mean
    incumbent_gain_worst: Array  # the worst-case mean
    threshold_w: Array
    robustness: float  # how many links may be at their worst at once; may be a fraction

    @property
    def excess_gain(self) -> Array:
        return np.maximum(self.incumbent_gain_worst - self.incumbent_gain, 0)

    def robust_interference_w(self, power_w: Array) -> Array:
        """At each incumbent, with the most harmful links at their worst (Gong et al., eq. 6, 7).

        Eq. 4 as printed loses the nominal gain of the link that is selected in part.
        """
        largest_first = -np.sort(-power_w[:, None] * self.excess_gain, axis=0)
        selected = np.clip(self.robustness - np.arange(len(power_w)), 0, 1)
        total: Array = power_w @ self.incumbent_gain + selected @ largest_first
        return total

    def robust_load(self, power_w: Array) -> Array:
        """The share of each incumbent's threshold in use: 1 is the limit."""
        return self.robust_interference_w(power_w) / self.threshold_w

    def solo_power_w(self) -> Array:
        """The most that each link may send when it is alone."""
        gain = self.incumbent_gain + min(self.robustness, 1) * self.excess_gain
        load = self.max_power_w * np.max(gain / self.threshold_w, axis=1, initial=0)
        solo_w: Array = self.max_power_w / np.maximum(load, 1)
        return solo_w

    def limit_rows(self, unit_w: Array) -> tuple["sparse.csr_array", Array]:
        """The limits as linear inequalities, rows @ v <= bounds, for v >= 0 (eq. 8).

        v holds the powers in units of `unit_w`, then lambda by incumbent, then mu by both.
        """
        links, limits = self.incumbent_gain.shape
        per_unit = unit_w[:, None] / self.threshold_w
        each_limit = sparse.identity(limits)
        spread = sparse.kron(each_limit, np.ones((links, 1)))
        excess = sparse.vstack([sparse.diags(each) for each in (self.excess_gain * per_unit).T])
        robustness = min(self.robustness, links)
        rows = sparse.bmat(
            [
                [(self.incumbent_gain * per_unit).T, robustness * each_limit, spread.T],
                [excess, -spread, -sparse.identity(links * limits)],
            ]
        )
        return sparse.csr_array(rows), np.concatenate([np.ones(limits), np.zeros(links * limits)])
