"""The sum-rate problem of Lin et al. (eq. 2), and whether its floors can be met."""

from dataclasses import dataclass, replace

import numpy as np

from controller.algorithms.rates import least_powers, sinr, sum_rate
from radios.units import Array, Mask

_ROUNDING = 1 + 1e-9


@dataclass(frozen=True)
class PowerProblem:
    """The best weighted sum-rate under the caps and floors, with `power_w @ load_per_w` <= 1."""

    gain: Array
    noise_w: Array
    max_power_w: Array
    min_sinr: Array
    weight: Array
    load_per_w: Array  # [link, limit]: the share of that limit which a watt uses

    def __len__(self) -> int:
        return len(self.noise_w)

    def only(self, links: Mask) -> "PowerProblem":
        return PowerProblem(
            self.gain[np.ix_(links, links)],
            self.noise_w[links],
            self.max_power_w[links],
            self.min_sinr[links],
            self.weight[links],
            self.load_per_w[links],
        )

    def without_floors(self, links: Mask | bool = True) -> "PowerProblem":
        return replace(self, min_sinr=np.where(links, 0.0, self.min_sinr))

    def sinr(self, power_w: Array) -> Array:
        return sinr(power_w, self.gain, self.noise_w)

    def rate(self, power_w: Array) -> float:
        return sum_rate(power_w, self.gain, self.noise_w, self.weight)

    def rates(self, powers_w: Array) -> Array:
        """For each row of powers."""
        return np.asarray(np.log2(1 + self.sinr(powers_w)) @ self.weight)

    def load(self, power_w: Array) -> float:
        """The share of the fullest limit that these powers use."""
        return float(np.max(power_w @ self.load_per_w, initial=0))

    def most_alone_w(self) -> Array:
        """What each link could send if the others were silent."""
        heaviest = np.maximum(self.load_per_w.max(axis=1, initial=0), 1e-300)
        return np.asarray(np.minimum(self.max_power_w, 1 / heaviest))

    def least_w(self) -> Array | None:
        """The smallest powers that meet every floor, or None if they break a cap or a limit."""
        power_w = least_powers(self.gain, self.noise_w, self.min_sinr)
        if power_w is None or np.any(power_w > _ROUNDING * self.max_power_w):
            return None
        return power_w if self.load(power_w) <= _ROUNDING else None


def conflicting_floors(problem: PowerProblem) -> Mask:
    """Links without whose floors the others' can be met. Few, but not always the fewest."""
    dropped = np.zeros(len(problem), bool)
    if problem.least_w() is not None:
        return dropped
    own = np.maximum(np.diagonal(problem.gain), 1e-100)
    alone_w = problem.min_sinr * problem.noise_w / own
    dropped = alone_w > _ROUNDING * problem.most_alone_w()
    order = []
    while (rest := problem.without_floors(dropped)).least_w() is None:
        # A twentieth at a time, so that thousands of links need few solves.
        count = max(np.count_nonzero(rest.min_sinr) // 20, 1)
        worst = np.argsort(-_blame(rest), kind="stable")[:count]
        dropped[worst] = True
        order += worst.tolist()
    for link in order[-2:-32:-1]:
        dropped[link] = False
        dropped[link] = problem.without_floors(dropped).least_w() is None
    return dropped


def _blame(problem: PowerProblem) -> Array:
    """How much each floor costs: the link's power times its price, as the links chase them."""
    floored = problem.min_sinr > 0
    need = problem.min_sinr / np.maximum(np.diagonal(problem.gain), 1e-100)
    cross = problem.gain - np.diag(np.diagonal(problem.gain))
    per_w = floored / np.maximum(problem.most_alone_w(), 1e-100)
    power_w, price = need * problem.noise_w, per_w
    for _ in range(20):
        power_w = (power_w + need * (power_w @ cross + problem.noise_w)) / 2
        price = (price + per_w + cross @ (price * need)) / 2
        power_w = power_w / max(float(np.max(power_w * per_w)), 1.0)
        price = price / max(float(np.max(price * problem.most_alone_w())), 1.0)
    return np.where(floored, power_w * price, -1.0)
