"""The interference from one secondary user placed at random in a ring (eq. 6)."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel, log_ndtr, ndtr, ndtri

from radios.units import Array

NEPERS_PER_DB = math.log(10) / 10
_REACH = 7.0  # deviations of shadowing; 1e-12 of the mass lies beyond
_LEAST_SHADOWING_DB = 1e-4  # stands in for none, so that one formula serves
_THIN = 1e-3  # a ring this many deviations deep is a circle, and the formula would lose digits


@dataclass(frozen=True)
class Law:
    """Levels are in dB against any one reference. With `log_ratio` 0 the place is known."""

    outer_level_db: float  # the median from the outer edge
    shadowing_db: float
    exponent: float = 2.0
    log_ratio: float = 0.0  # ln(inner radius / outer radius)

    @property
    def depth_db(self) -> float:
        """How much stronger the inner edge is than the outer."""
        return -self.exponent * self.log_ratio / NEPERS_PER_DB

    @property
    def span_db(self) -> tuple[float, float]:
        """The levels between which all but 1e-11 of the mass lies."""
        reach_db = _REACH * self._deviation_db
        return self.outer_level_db - reach_db, self.outer_level_db + self.depth_db + reach_db

    def moment(self, order: int) -> float:
        """E[X^order] of the linear power."""
        scale = order * NEPERS_PER_DB
        power = scale * self.outer_level_db + (scale * self.shadowing_db) ** 2 / 2
        ring = exprel((2 - order * self.exponent) * self.log_ratio) / exprel(2 * self.log_ratio)
        return math.exp(min(power + math.log(ring), 300))

    def exceeds(self, level_db: Array) -> Array:
        """The probability of more than each level."""
        outer = (self.outer_level_db - level_db) / self._deviation_db
        depth = self.depth_db / self._deviation_db
        if depth < _THIN:
            return np.asarray(ndtr(outer + depth / 2))
        area = math.exp(2 * self.log_ratio)
        mass = ndtr(outer) - area * ndtr(outer + depth) + self._within(outer, depth)
        return np.asarray(mass / -math.expm1(2 * self.log_ratio))

    def density_per_db(self, level_db: Array) -> Array:
        outer = (self.outer_level_db - level_db) / self._deviation_db
        depth = self.depth_db / self._deviation_db
        if depth < _THIN:
            bell = np.exp(-((outer + depth / 2) ** 2) / 2)
            return np.asarray(bell / (math.sqrt(2 * math.pi) * self._deviation_db))
        slope = 2 * NEPERS_PER_DB / self.exponent
        return slope * self._within(outer, depth) / -math.expm1(2 * self.log_ratio)

    @property
    def _deviation_db(self) -> float:
        return max(self.shadowing_db, _LEAST_SHADOWING_DB)

    def _within(self, outer: Array, depth: float) -> Array:
        """e^(cu + c²/2) (Φ(u + c + depth) − Φ(u + c)), with u = `outer` and c the tilt."""
        tilt = 2 * NEPERS_PER_DB * self._deviation_db / self.exponent
        low = outer + tilt
        # Mirrored into the lower tail, the difference keeps its digits.
        low = np.where(low > 0, -low - depth, low)
        growth = tilt * outer + tilt**2 / 2
        if growth.max(initial=0) < 300:
            return np.asarray(np.exp(growth) * (ndtr(low + depth) - ndtr(low)))
        return np.asarray(np.exp(growth + log_ndtr(low + depth)) - np.exp(growth + log_ndtr(low)))


def fenton_wilkinson(mean: float, variance: float) -> tuple[float, float]:
    """The median and deviation, in dB, of the log-normal with these moments (eqs. 9 and 10)."""
    spread = math.log1p(max(variance, 0) / mean / mean)
    return (math.log(mean) - spread / 2) / NEPERS_PER_DB, math.sqrt(spread) / NEPERS_PER_DB


def seems_safe(mean: float, variance: float, outage: float) -> bool:
    """Whether a sum with these moments stays under 1, by Fenton-Wilkinson. Only a first guess."""
    if mean < 1e-100:
        return True
    median_db, deviation_db = fenton_wilkinson(mean, variance)
    return median_db - float(ndtri(outage)) * deviation_db <= 0
