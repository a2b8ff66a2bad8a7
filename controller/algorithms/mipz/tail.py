"""The probability that a sum of independent interferers exceeds a threshold, with no fit.

Each law is put on a lattice that ends at the threshold, and the sum's law is the product of
their transforms. Mass above the threshold is dropped: one such term is an outage already.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from controller.algorithms.mipz.law import Law
from radios.units import Array, from_db

Spectrum: TypeAlias = NDArray[np.complex128]  # it ends where the rest is negligible

FEWEST_POINTS = 2048
MOST_POINTS = 2**20
RESOLUTION = 1e-9  # a smaller outage is rounding, and reads 0
_CELLS = np.linspace(0, 1, 1025)
_DAMPING = 7.0  # over the lattice; what wraps round the transform is e^-14 of its size
_NEGLIGIBLE = 1e-15


class Lattice:
    """Laws are in units of the threshold, which lies half a step past the last point."""

    def __init__(self, points: int) -> None:
        self.points = points
        self._damping, self._weights = _tables(points)

    @classmethod
    def to_suit(cls, terms: Iterable[tuple[Law, int]]) -> "Lattice":
        """Fine enough for this many terms, and for the width of their sum."""
        count, mean, variance = 0, 0.0, 0.0
        for law, times in terms:
            first = law.moment(1)
            count += times
            mean += times * first
            variance += times * max(law.moment(2) - first**2, 0)
        narrow = 128 * mean / max(variance**0.5, mean / 512) if mean > 1e-100 else 0
        return cls.with_at_least(max(8 * count, narrow))

    @classmethod
    def with_at_least(cls, points: float) -> "Lattice":
        return cls(1 << (int(min(max(points, FEWEST_POINTS), MOST_POINTS)) - 1).bit_length())

    def nothing(self) -> Spectrum:
        """The spectrum of no interference."""
        return np.ones(self.points + 1, dtype=complex)

    def spectrum(self, law: Law, count: int = 1) -> Spectrum:
        """The spectrum of the sum of `count` independent draws."""
        one: Spectrum = fft.rfft(self._masses(law) * self._damping, 2 * self.points)
        if count == 1:
            return one
        felt = np.flatnonzero(one.real**2 + one.imag**2 > _NEGLIGIBLE ** (2 / count))
        return _power(one[: felt[-1] + 1 if len(felt) else 1], count)

    def outage(self, spectrum: Spectrum) -> float:
        outage = 1 - float((spectrum @ self._weights[: len(spectrum)]).real)
        return min(outage, 1.0) if outage > RESOLUTION else 0.0

    def _masses(self, law: Law) -> Array:
        low_db, high_db = law.span_db
        if low_db >= 0:
            return np.zeros(self.points)
        edges_db = low_db + (min(high_db, 0) - low_db) * _CELLS
        above = law.exceeds(edges_db)
        above[0] = 1
        if high_db < 0:
            above[-1] = 0
        mass = above[:-1] - above[1:]
        place = from_db((edges_db[:-1] + edges_db[1:]) / 2) * (self.points - 0.5)
        place = np.minimum(place, self.points - 1)
        # Each cell goes to three points, keeping its mean and its variance. Two points would
        # add variance with every term, which shows when thousands are summed.
        middle = np.clip(np.rint(place), 1, self.points - 2)
        offset = place - middle
        slope = mass * offset / 2
        bend = slope * offset
        index = middle.astype(np.intp)
        indices = np.concatenate([index - 1, index, index + 1])
        shares = np.concatenate([bend - slope, mass - 2 * bend, bend + slope])
        return np.asarray(np.bincount(indices, shares, self.points), dtype=float)


def combined(first: Spectrum, second: Spectrum) -> Spectrum:
    """The spectrum of the sum of two independent parts."""
    length = min(len(first), len(second))
    return first[:length] * second[:length]


def exact_outage(terms: Sequence[tuple[Law, int]]) -> float:
    """The probability that the sum exceeds 0 dB, given each law and how many follow it."""
    terms = [(law, count) for law, count in terms if count]
    lattice = Lattice.to_suit(terms)
    total = lattice.nothing()
    for law, count in terms:
        total = combined(total, lattice.spectrum(law, count))
    return lattice.outage(total)


def _power(base: Spectrum, count: int) -> Spectrum:
    """By squaring whole arrays, which is several times faster than numpy's complex power."""
    result = np.ones_like(base)
    for bit in f"{count:b}":
        result *= result
        if bit == "1":
            result *= base
    return result


@lru_cache(maxsize=4)
def _tables(points: int) -> tuple[Array, Spectrum]:
    """The damping, and the weights that undo it and sum the lattice in one dot product."""
    damping = np.exp(-_DAMPING * np.arange(points) / points)
    weights = np.conj(fft.rfft(1 / damping, 2 * points)) / points
    weights[[0, -1]] /= 2
    return damping, weights
