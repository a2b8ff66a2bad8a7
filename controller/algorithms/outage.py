"""The level that a sum of log-normal signals exceeds no more often than allowed."""

import functools
import math

import numpy as np
from scipy.special import bdtr, nctdtrit, ndtri

from radios.units import Array, from_db

_EXPECTED_EXCEEDANCES = 1000
_BANK_MISS_PROBABILITY = 1e-3
_LARGEST_BANK = 25_000_000  # entries; 100 MB
_TIGHT_BOUND_DB = 0.3
_CONFIDENCE = 0.95
_MARGIN_FACTOR = 1.25  # found by simulation for sums of up to 256 links
_KAPPA = math.log(10) / 10


def sampling_margin(outage: float, samples: float, snapshots: int = 0) -> float:
    """Deviations to add to a quantile fitted on so few samples, to be safe 19 times in 20.

    `samples` is what the snapshots are worth for a mean. Squares decorrelate twice as fast, so
    correlated snapshots are worth up to twice that for a deviation.
    """
    z, count = -float(ndtri(outage)), max(samples, 3.0)
    independence = min(samples / snapshots, 1.0) if snapshots else 1.0
    freedom = (count - 1) * 2 / (1 + independence**2)
    tolerance = float(nctdtrit(freedom, z * math.sqrt(count), _CONFIDENCE)) / math.sqrt(count)
    return _MARGIN_FACTOR * (tolerance - z) if math.isfinite(tolerance) else 0.0


@functools.cache
def _safe_rank(draws: int, outage: float) -> int:
    """The largest k for which the k-th largest draw is all but sure to be over the quantile."""
    ranks = np.arange(1, min(draws, 2 * _EXPECTED_EXCEEDANCES))
    return int(ranks[bdtr(ranks - 1, draws, outage) <= _BANK_MISS_PROBABILITY].max(initial=1))


@functools.lru_cache(maxsize=2)
def _normal_draws(draws: int, links: int, seed: int) -> Array:
    normal: Array = np.random.default_rng([seed, draws]).standard_normal((links, draws), np.float32)
    return normal


class Spread:
    """How gains vary round their medians: normal in dB, with this covariance.

    The level comes from a bank of draws. Two bounds that need none stand in where they are tight
    or the bank would be too large: the union bound over the links, and Cantelli's inequality.
    """

    def __init__(self, covariance_db2: Array, outage: float, seed: int) -> None:
        self.covariance_db2, self.outage, self._seed = covariance_db2, outage, seed
        links = len(covariance_db2)
        variance_db2 = np.diagonal(covariance_db2)
        self._union = from_db(-float(ndtri(outage / max(links, 1))) * np.sqrt(variance_db2))
        self._mean: Array = np.exp(_KAPPA**2 * variance_db2 / 2)
        self._draws = math.ceil(_EXPECTED_EXCEEDANCES / outage)
        self._bank_fits = self._draws * links <= _LARGEST_BANK

    def prepare(self) -> None:
        """Makes the bank now, if any powers could need it."""
        if self._bank_fits and self._union.max(initial=0) > from_db(_TIGHT_BOUND_DB):
            _ = self._bank

    @functools.cached_property
    def _relative_covariance(self) -> Array:
        relative: Array = np.expm1(_KAPPA**2 * self.covariance_db2)
        return relative

    @functools.cached_property
    def _bank(self) -> Array:
        values, vectors = np.linalg.eigh(self.covariance_db2)
        root = (_KAPPA * vectors * np.sqrt(np.maximum(values, 0))).astype(np.float32)
        bank: Array = np.exp(root @ _normal_draws(self._draws, len(root), self._seed))
        return bank

    def bound_w(self, median_w: Array) -> float:
        """A level that is sure to be safe, given each link's median signal."""
        mean_w = median_w * self._mean
        deviation_w = math.sqrt(max(float(mean_w @ self._relative_covariance @ mean_w), 0))
        cantelli_w = float(mean_w.sum()) + deviation_w * math.sqrt(1 / self.outage - 1)
        return min(cantelli_w, float(median_w @ self._union))

    def level_w(self, median_w: Array) -> float:
        total_w = float(median_w.sum())
        if total_w <= 0:
            return 0.0
        bound_w = self.bound_w(median_w)
        if not self._bank_fits or bound_w <= total_w * from_db(_TIGHT_BOUND_DB):
            return bound_w
        sums = (median_w / total_w).astype(np.float32) @ self._bank
        place = self._draws - _safe_rank(self._draws, self.outage)
        return min(bound_w, total_w * float(np.partition(sums, place)[place]))
