"""The log-distance path-loss model, fitted by least squares."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from radios.errors import BadInput
from radios.units import Array


@dataclass(frozen=True)
class PathLoss:
    """loss = loss_at_1m_db + 10 exponent log10(distance)."""

    loss_at_1m_db: float
    exponent: float
    shadowing_db: float

    def gain_db(self, distance_m: Array) -> Array:
        return -self.loss_at_1m_db - 10 * self.exponent * np.log10(np.maximum(distance_m, 0.1))


@dataclass(frozen=True)
class PathLossFit:
    """gain_db = intercept_db + offset_db[receiver] - 10 exponent log10(distance_m) + shadowing."""

    rows: int
    exponent: float
    intercept_db: float  # the gain at 1 m; with offsets, the mean over the receivers
    shadowing_db: float  # the root mean square residual
    exponent_error: float  # standard error, were the rows independent; NaN with none to spare
    offset_db: Mapping[Any, float]  # by receiver, summing to 0; empty unless asked for
    residual_db: Array


def fit_path_loss(
    distance_m: Array,
    gain_db: Array,
    receivers: Sequence[Hashable] | NDArray[Any] | None = None,
) -> PathLossFit:
    """Fits one slope, and one intercept or, given each row's receiver, one for each receiver.

    Raises BadInput where the rows cannot fix a slope.
    """
    distance_m, gain_db = np.asarray(distance_m, float), np.asarray(gain_db, float)
    if not (np.isfinite(gain_db).all() and np.isfinite(distance_m).all()):
        raise BadInput("A path-loss fit needs finite distances and gains.")
    if (distance_m <= 0).any():
        raise BadInput("A path-loss fit needs distances above 0 m.")
    rows = len(gain_db)
    names, group = np.unique(
        np.zeros(rows, int) if receivers is None else np.asarray(receivers), return_inverse=True
    )

    # Taking out each receiver's means leaves a line through the origin, whatever their number.
    distance_db = 10 * np.log10(distance_m)
    counts = np.bincount(group)
    mean_distance_db = np.bincount(group, distance_db) / counts
    mean_gain_db = np.bincount(group, gain_db) / counts
    distance_db = distance_db - mean_distance_db[group]
    gain_db = gain_db - mean_gain_db[group]
    spread = float(distance_db @ distance_db)
    if spread <= 1e-12 * rows:
        where = "" if receivers is None else " from one receiver"
        raise BadInput(f"A path-loss fit needs measurements at two or more distances{where}.")

    exponent = -float(distance_db @ gain_db) / spread
    residual_db = gain_db + exponent * distance_db
    squares = float(residual_db @ residual_db)
    spare = rows - len(names) - 1
    intercepts_db = mean_gain_db + exponent * mean_distance_db
    intercept_db = float(intercepts_db.mean())
    offsets = zip(names.tolist(), (intercepts_db - intercept_db).tolist(), strict=True)
    return PathLossFit(
        rows=rows,
        exponent=exponent,
        intercept_db=intercept_db,
        shadowing_db=(squares / rows) ** 0.5,
        exponent_error=(squares / spare / spread) ** 0.5 if spare > 0 else float("nan"),
        offset_db={} if receivers is None else dict(offsets),
        residual_db=residual_db,
    )
