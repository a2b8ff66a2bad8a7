"""Networks of Poisson-placed links under Rayleigh fading, limited by interference alone."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from radios.units import Array, Indices

# The problem is convex only where every network's chance of success stays above this (eq. 18).
LEAST_CONVEX_SUCCESS = math.exp(-2)


@dataclass(frozen=True)
class Networks:
    """Each array has an entry for each network, and network 0 is the primary."""

    path_loss_exponent: float  # above 2
    density_per_m2: Array
    min_sir: Array
    link_distance_m: Array
    max_success_drop: Array  # from what the network would have alone

    def __len__(self) -> int:
        return len(self.density_per_m2)

    def only(self, kept: Indices) -> "Networks":
        return Networks(
            self.path_loss_exponent,
            self.density_per_m2[kept],
            self.min_sir[kept],
            self.link_distance_m[kept],
            self.max_success_drop[kept],
        )

    @cached_property
    def contention_area_m2(self) -> Array:
        """b of eq. 3: the area that a link needs to itself."""
        turn = 2 * math.pi / self.path_loss_exponent
        disc_m2 = math.pi * self.link_distance_m**2 * self.scaled(self.min_sir)
        return np.asarray(disc_m2 * turn / math.sin(turn))

    @cached_property
    def crowding(self) -> Array:
        """The mean number of a network's own transmitters in that area."""
        return self.density_per_m2 * self.contention_area_m2

    @cached_property
    def success_alone(self) -> Array:
        """Eq. 7."""
        return np.exp(-self.crowding)

    @cached_property
    def most_crowding(self) -> Array:
        """Minus the log of the least success allowed; infinite where none is promised."""
        lost = np.minimum(self.max_success_drop / np.maximum(self.success_alone, 1e-300), 1)
        with np.errstate(divide="ignore"):
            return np.asarray(self.crowding - np.log1p(-lost))

    @property
    def most_density_per_m2(self) -> Array:
        """η of eq. 14: the density of equally strong interferers that a network bears."""
        return self.most_crowding / self.contention_area_m2

    @property
    def load(self) -> Array:
        """λ/η: the share of the band that a network needs (Proposition 1)."""
        return self.crowding / self.most_crowding

    @property
    def peak_throughput(self) -> Array:
        """a of eq. 13, in bit/s/Hz/m²: what a network would carry if no link failed."""
        return np.asarray(self.density_per_m2 * np.log1p(self.min_sir) / math.log(2))

    def scaled(self, power_w: Array) -> Array:
        """Powers as they count in the plane: to the power 2/α."""
        return np.asarray(power_w ** (2 / self.path_loss_exponent))

    def scaled_power_sum(self, power_w: Array) -> float:
        """t of eq. 30. Here and below, `power_w` includes the primary's."""
        return float(self.density_per_m2 @ self.scaled(power_w))

    def success(self, power_w: Array) -> Array:
        """The probability that a link of each network meets its SIR (eq. 4)."""
        with np.errstate(divide="ignore"):
            density = self.scaled_power_sum(power_w) / self.scaled(power_w)
        return np.exp(-self.contention_area_m2 * density)

    def throughput(self, power_w: Array) -> Array:
        """Eq. 9, in bit/s/Hz/m²."""
        return self.peak_throughput * self.success(power_w)

    def promise_kept(self, power_w: Array) -> list[bool]:
        """Whether each network's success is within its drop (eqs. 11b and 11c), to rounding."""
        drop = self.success_alone - self.success(power_w)
        return [bool(kept) for kept in drop <= self.max_success_drop + 1e-10]
