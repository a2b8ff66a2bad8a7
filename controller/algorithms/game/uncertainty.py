"""One channel's worst-case mean gain within a Kullback-Leibler distance of its reference."""

import numpy as np
from scipy.optimize import brentq

from radios.units import Array, from_db

_NEPERS_PER_DB = np.log(10) / 10


def lognormal_gains(mean_db: Array, deviation_db: Array, limit: float) -> tuple[Array, Array]:
    """The nominal and the worst-case mean of gains that are normal in dB (Gong et al., eq. 9).

    The tilt is applied in dB, because the printed problem is unbounded for a log-normal gain.
    The nominal gain is the linear mean, which lies above the median.
    """
    nominal = from_db(mean_db + _NEPERS_PER_DB * deviation_db**2 / 2)
    return nominal, nominal * from_db(deviation_db * np.sqrt(2 * limit))


def worst_case_mean(gains: Array, limit: float, probability: Array | None = None) -> float:
    """The largest mean of linear `gains` under any reweighting within KL distance `limit`.

    This is eq. 9 and 10 for samples, or for a density on a grid when `probability` is given.
    """
    reference = np.ones(len(gains)) if probability is None else probability
    gains, reference = gains[reference > 0], reference[reference > 0] / reference.sum()
    largest, spread = float(gains.max()), float(np.ptp(gains))
    if limit <= 0 or spread == 0:
        return float(reference @ gains)
    shortfall = (gains - largest) / spread  # never positive, so no exponential overflows

    def tilted(log_tilt: float) -> tuple[Array, float]:
        exponent = np.exp(log_tilt) * shortfall
        weight = reference * np.exp(exponent)
        total = weight.sum()
        return weight / total, float(weight @ exponent / total - np.log(total))

    gentlest, steepest = -20.0, 40.0
    if tilted(steepest)[1] <= limit:
        return largest
    if tilted(gentlest)[1] >= limit:
        return float(reference @ gains)
    root = brentq(lambda log_tilt: tilted(log_tilt)[1] - limit, gentlest, steepest, xtol=1e-12)
    return float(tilted(root)[0] @ gains)


def divergence(
    mean_db: Array, deviation_db: Array, reference_mean_db: Array, reference_deviation_db: Array
) -> Array:
    """The KL distance of each log-normal fit from its reference. Deviations must be positive."""
    ratio = deviation_db / reference_deviation_db
    shift = (mean_db - reference_mean_db) / reference_deviation_db
    distance: Array = (ratio**2 + shift**2 - 1) / 2 - np.log(ratio)
    return distance
