"""The problem as users state it, and the same problem in the units that the solvers use."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from controller.algorithms.chance.interference import fitted_quantile, linear_moments
from controller.algorithms.rates import cross_gain
from radios.units import Array, Indices, from_db, to_db

# The least power of a link with no floor, as a share of what it may send alone.
_LEAST_SHARE = 1e-12
# A gain this far under the threshold is as good as none, and keeps every logarithm finite.
_NEGLIGIBLE_DB = -200.0


@dataclass(frozen=True)
class Problem:
    """Problem P1 of Dall'Anese et al. Gains between links are linear, [transmitter, receiver]."""

    gain: Array
    noise_w: Array
    max_power_w: Array
    min_sinr: Array  # 0 where there is no floor
    weight: Array
    incumbent_gain_db: Array  # [link, incumbent]: the mean in dB
    incumbent_covariance_db2: Array  # [incumbent, link, link]
    threshold_w: Array
    outage: Array  # for each incumbent
    min_power_w: Array  # an admitted link sends at least this

    def among(self, links: Indices) -> "Problem":
        """The problem that these links would have by themselves."""
        return replace(
            self,
            gain=self.gain[links[:, None], links],
            noise_w=self.noise_w[links],
            max_power_w=self.max_power_w[links],
            min_sinr=self.min_sinr[links],
            weight=self.weight[links],
            incumbent_gain_db=self.incumbent_gain_db[links],
            incumbent_covariance_db2=self.incumbent_covariance_db2[:, links[:, None], links],
            min_power_w=self.min_power_w[links],
        )

    def load(self, power_w: Array) -> Array:
        """Each incumbent's fitted interference quantile over its threshold: 1 is the limit."""
        mean, covariance = linear_moments(
            self.incumbent_gain_db.T - to_db(self.threshold_w)[:, None],
            self.incumbent_covariance_db2,
        )
        return fitted_quantile(mean @ power_w, covariance @ power_w @ power_w, -ndtri(self.outage))

    def solo_load_per_w(self) -> Array:
        """[link, incumbent]: the load of one watt from each link alone, which is exact."""
        variance_db2 = np.diagonal(self.incumbent_covariance_db2, axis1=1, axis2=2).T
        quantile_db = self.incumbent_gain_db - ndtri(self.outage) * np.sqrt(variance_db2)
        load: Array = from_db(quantile_db) / self.threshold_w
        return load

    def solo_power_w(self) -> Array:
        """The most that each link may send when it is alone."""
        load = self.max_power_w * np.max(self.solo_load_per_w(), axis=1, initial=0)
        solo_w: Array = self.max_power_w / np.maximum(load, 1)
        return solo_w

    def power_per_disturbance(self) -> Array:
        """The watts that each link needs for a watt of noise; infinite if it has no gain."""
        floored = self.min_sinr > 0
        with np.errstate(divide="ignore", over="ignore"):
            return self.min_sinr / np.where(floored, np.diagonal(self.gain), 1)

    def solo_need_w(self) -> Array:
        """The least that each link must send when it is alone."""
        return np.maximum(self.power_per_disturbance() * self.noise_w, self.min_power_w)

    def screen(self) -> Indices:
        """The links that could be admitted alone (eq. 21, with all the noise counted)."""
        solo_w = self.solo_power_w()
        return np.flatnonzero((self.solo_need_w() <= solo_w) & (solo_w > 0))


@dataclass(frozen=True)
class Scaled:
    """Links that pass the screen, with each one's power in units of what it may send alone.

    Powers x meet the floors when x >= need + x @ coupling.
    """

    unit_w: Array
    cap: Array
    need: Array
    coupling: Array
    snr: Array  # [transmitter, receiver]: what a unit of power delivers, over the noise
    weight: Array
    mean: Array  # [incumbent, link]: of a unit's interference, over the threshold
    covariance: Array  # [incumbent, link, link]: of the same
    deviations: Array  # how far above the median each incumbent's quantile lies

    @classmethod
    def of(cls, problem: Problem) -> "Scaled":
        unit_w = problem.solo_power_w()
        level_db = problem.incumbent_gain_db.T + to_db(unit_w / problem.threshold_w[:, None])
        mean, covariance = linear_moments(
            np.maximum(level_db, _NEGLIGIBLE_DB), problem.incumbent_covariance_db2
        )
        per_disturbance = problem.power_per_disturbance() / unit_w
        return cls(
            unit_w=unit_w,
            cap=problem.max_power_w / unit_w,
            need=np.maximum(problem.solo_need_w() / unit_w, _LEAST_SHARE),
            coupling=unit_w[:, None] * cross_gain(problem.gain) * per_disturbance,
            snr=unit_w[:, None] * problem.gain / problem.noise_w,
            weight=problem.weight,
            mean=mean,
            covariance=covariance,
            deviations=-ndtri(problem.outage),
        )

    def __len__(self) -> int:
        return len(self.need)

    def incumbent_loads(self, x: Array) -> Array:
        """[incumbent, row] for rows of powers."""
        variance = np.einsum("irk,rk->ir", x @ self.covariance, x)
        return fitted_quantile(self.mean @ x.T, variance, self.deviations[:, None])

    def load(self, x: Array) -> Array:
        """For rows of powers, the largest share of any cap or limit that is in use."""
        load: Array = np.maximum(
            (x / self.cap).max(axis=1, initial=0), self.incumbent_loads(x).max(axis=0, initial=0)
        )
        return load
