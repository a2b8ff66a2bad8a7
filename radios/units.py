"""Array types, and conversions between decibels and linear units."""

from typing import Any, TypeAlias, overload

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.floating[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]
Samples: TypeAlias = NDArray[np.complex64]

THERMAL_NOISE_DBM_PER_HZ = -173.975  # kT at 290 K
SPEED_OF_LIGHT_M_PER_S = 299_792_458.0
_NEPERS_PER_DB = 0.23025850929940458


@overload
def to_db(ratio: float) -> float: ...
@overload
def to_db(ratio: Array) -> Array: ...
def to_db(ratio: float | Array) -> float | Array:
    """A power ratio in dB. Zero gives minus infinity."""
    with np.errstate(divide="ignore"):
        return 10 * np.log10(ratio)


@overload
def from_db(level_db: float) -> float: ...
@overload
def from_db(level_db: Array) -> Array: ...
def from_db(level_db: float | Array) -> float | Array:
    return np.exp(level_db * _NEPERS_PER_DB)


@overload
def to_dbm(power_w: float) -> float: ...
@overload
def to_dbm(power_w: Array) -> Array: ...
def to_dbm(power_w: float | Array) -> float | Array:
    return to_db(power_w) + 30


@overload
def to_watts(power_dbm: float) -> float: ...
@overload
def to_watts(power_dbm: Array) -> Array: ...
def to_watts(power_dbm: float | Array) -> float | Array:
    return from_db(power_dbm - 30)


def free_space_loss_at_1m_db(center_hz: float) -> float:
    return float(20 * np.log10(4 * np.pi * center_hz / SPEED_OF_LIGHT_M_PER_S))
