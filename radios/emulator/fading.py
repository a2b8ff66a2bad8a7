"""Random variation of the gains: one value per pair of radios, the same in both directions."""

import functools
import math

import numpy as np
from scipy import linalg, special
from scipy.spatial.distance import cdist

from radios.emulator.draws import normal, stream
from radios.units import Array, Indices, to_db

_FORGOTTEN_AFTER = 17.0  # coherence times; what is left is under single precision
_TABLE_SPAN = 7.0  # standard deviations each side
_TABLE_SIZE = 1 << 14


def pair_count(radios: int) -> int:
    return radios * (radios + 1) // 2


def pair_index(rows: Indices, columns: Indices) -> Indices:
    """Where each [row, column] pair is kept in a packed triangle."""
    larger = np.maximum.outer(rows * (rows + 1) // 2, columns * (columns + 1) // 2)
    larger += np.minimum.outer(rows, columns)
    return np.asarray(larger)


class Wander:
    """Independent Gaussian processes of unit variance and autocorrelation exp(-lag / coherence).

    They move in ticks, and each tick's draws depend only on its number. So the values at a time
    are the same however often, and by whom, they were looked at before.
    """

    def __init__(self, seed: int, purpose: str, count: int, tick_s: float) -> None:
        self._seed, self._purpose, self._count, self._tick_s = seed, purpose, count, tick_s
        self._tick = -1
        self._values: Array = np.empty(0, np.float32)

    def at(self, time_s: float, coherence_s: float) -> Array:
        """The values now, which the next call overwrites. An earlier time gets the latest ones."""
        # An odd phase keeps the ticks' edges away from the round times at which steps fall.
        tick = max(0, math.floor(time_s / self._tick_s + 0.0137))
        first = max(0, tick - math.floor(_FORGOTTEN_AFTER * coherence_s / self._tick_s))
        if self._tick < first:
            self._tick = first
            self._values = self._draw(1.0)
        kept = math.exp(-self._tick_s / coherence_s)
        while self._tick < tick:
            self._tick += 1
            self._values *= kept
            self._values += self._draw(math.sqrt(1 - kept**2))
        return self._values

    def _draw(self, spread: float) -> Array:
        return normal(stream(self._seed, self._purpose, self._tick), self._count, spread)


class SpatialCorrelation:
    """Turns independent values per pair into correlated ones, still of unit variance.

    With k(a, b) = exp(-distance / `distance_m`), paths a-b and c-d have a covariance in proportion
    to k(a, c) k(b, d) + k(a, d) k(b, c). A radio with no position is correlated with no other.
    """

    def __init__(self, positions_m: Array, distance_m: float) -> None:
        kernel = cdist(positions_m, positions_m)
        kernel /= -distance_m
        np.nan_to_num(np.exp(kernel, out=kernel), copy=False)
        np.fill_diagonal(kernel, 1 + 1e-6)  # radios may share a spot
        self._scale = (1 + kernel.astype(np.float32) ** 2) ** -0.5
        factor = linalg.cholesky(kernel.T, lower=True, overwrite_a=True)
        factor[np.abs(factor) < 1e-9] = 0  # denormal numbers would slow every product
        self._factor = factor.astype(np.float32)
        self._lower = np.tri(len(kernel), dtype=bool)

    def apply(self, pairs: Array, rows: Indices, columns: Indices) -> Array:
        triangle = np.zeros(self._lower.shape, np.float32)
        triangle[self._lower] = pairs
        symmetric = triangle + triangle.T
        np.fill_diagonal(symmetric, math.sqrt(2) * triangle.diagonal())
        field = self._factor[rows] @ symmetric @ self._factor[columns].T
        return np.asarray(field * self._scale[np.ix_(rows, columns)])


@functools.lru_cache(maxsize=4)
def _nakagami_table_db(m: float) -> Array:
    gaussian = ((np.arange(_TABLE_SIZE) + 0.5) / _TABLE_SIZE * 2 - 1) * _TABLE_SPAN
    power: Array = special.gammaincinv(m, special.ndtr(gaussian)) / m
    return to_db(power).astype(np.float32)


def nakagami_db(gaussian: Array, m: float) -> Array:
    """Maps standard Gaussian values, quantile for quantile, to a Gamma(m) power of mean 1."""
    place = (gaussian + _TABLE_SPAN) * (_TABLE_SIZE / (2 * _TABLE_SPAN))
    return np.asarray(_nakagami_table_db(m).take(place.astype(np.intp), mode="clip"))
