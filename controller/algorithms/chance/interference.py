"""The law of the interference: a sum of correlated log-normals, fitted with one log-normal."""

from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, ndtri, polygamma

from radios.units import Array, from_db, to_db

NEPERS_PER_DB = float(np.log(10) / 10)
_TINY = 1e-150  # stands for zero under a division; its square is still a normal float


def nakagami_db(m: float) -> tuple[float, float]:
    """The mean in dB and the variance in dB² of Nakagami-m fading (Dall'Anese et al., eq. 6, 7).

    The digamma function stands for the paper's harmonic sum, which needs a whole m.
    """
    mean_db = (digamma(m) - np.log(m)) / NEPERS_PER_DB
    return float(mean_db), float(polygamma(1, m) / NEPERS_PER_DB**2)


def with_nakagami(mean_db: Array, covariance_db2: Array, m: float) -> tuple[Array, Array]:
    """The log-normal fit to shadowed gains that also fade, each by itself (eq. 5)."""
    fading_db, variance_db2 = nakagami_db(m)
    return mean_db + fading_db, covariance_db2 + variance_db2 * np.eye(covariance_db2.shape[-1])


def linear_moments(mean_db: Array, covariance_db2: Array) -> tuple[Array, Array]:
    """The mean [..., link] and covariance [..., link, link] of the linear gains (eq. 11 to 13)."""
    variance_db2 = np.diagonal(covariance_db2, axis1=-2, axis2=-1)
    mean = from_db(mean_db + NEPERS_PER_DB * variance_db2 / 2)
    relative = np.expm1(NEPERS_PER_DB**2 * covariance_db2)
    return mean, mean[..., :, None] * relative * mean[..., None, :]


def log_variance(mean: Array, variance: Array) -> Array:
    """The variance, in nepers², of the log-normal with these linear moments."""
    spread: Array = np.log1p(np.maximum(variance, 0) / np.maximum(mean, _TINY) ** 2)
    return spread


def fitted_quantile(mean: Array, variance: Array, deviations: Array) -> Array:
    """The level that lies `deviations` above the median of that log-normal (eq. 15)."""
    spread = log_variance(mean, variance)
    level: Array = mean * np.exp(deviations * np.sqrt(spread) - spread / 2)
    return level


@dataclass(frozen=True)
class LogNormal:
    mean_dbw: float
    deviation_db: float

    def quantile_dbw(self, outage: float) -> float:
        """The level that is exceeded with probability `outage`."""
        return self.mean_dbw - float(ndtri(outage)) * self.deviation_db


def fenton_wilkinson(power_w: Array, mean_db: Array, covariance_db2: Array) -> LogNormal:
    """The log-normal with the mean and variance of the interference at one incumbent (eq. 8)."""
    mean, covariance = linear_moments(mean_db, covariance_db2)
    mean_w = np.asarray(power_w @ mean)
    spread = float(log_variance(mean_w, np.asarray(power_w @ covariance @ power_w)))
    return LogNormal(
        mean_dbw=float(to_db(mean_w)) - spread / 2 / NEPERS_PER_DB,
        deviation_db=spread**0.5 / NEPERS_PER_DB,
    )
