"""What sensors can say of the gains to an incumbent from its strength alone.

Lin et al. (eq. 32-35) fit normal laws to the interference, whose tails are far heavier. Here the
places that the incumbent may be are drawn, each with its shadowing.
"""

import math
from collections.abc import Callable

import numpy as np

from controller.algorithms.path_loss import PathLoss
from radios.units import Array, Mask, from_db, to_db

_LEAST_RANGE_ERROR_DB = 1.0
_PLACES_PROPOSED = 8192
_DRAWS_PER_OUTAGE = 20
_DRAWS = (500, 4000)
_MOST_VALUES = 1_000_000


def gain_bound(
    tx_position_m: Array,
    sensor_position_m: Array,
    sensor_gain_db: Array,
    path_loss: PathLoss,
    outage: float,
    possible: Callable[[Array], Mask] | None = None,
) -> Array:
    """A gain for each link, so that powers times these bound the interference but for `outage`.

    `sensor_gain_db` is the incumbent's strength at each sensor over its stated power: NaN where
    it was not heard. The bound holds for each link alone, for equal powers, and for equal shares
    of the limit. A link with no position is taken to have no loss. `possible` tells which of some
    [x, y] places it could be in at all, such as the sea.
    """
    rng, links = np.random.default_rng(0), len(tx_position_m)
    draws = int(np.clip(min(_DRAWS_PER_OUTAGE / outage, _MOST_VALUES / links), *_DRAWS))
    placed = np.isfinite(tx_position_m).all(axis=1)
    if not placed.any():
        return np.ones(links)
    usable = np.isfinite(sensor_gain_db) & np.isfinite(sensor_position_m).all(axis=1)
    transmitters = _points(tx_position_m[placed])
    if usable.any():
        sensors = _points(sensor_position_m[usable])
        places, fit = _proposed_places(sensors, sensor_gain_db[usable], path_loss, rng)
        if possible is not None:
            fit = np.where(possible(np.column_stack([places.real, places.imag])), fit, -1e30)
        likelihood = np.exp(fit - fit.max())
        places = rng.choice(places, draws, p=likelihood / likelihood.sum())
    else:  # anywhere among the links
        middle = transmitters.mean()
        radius_m = max(float(np.abs(transmitters - middle).max()), 1.0)
        places = middle + radius_m * np.sqrt(rng.random(draws)) * _directions(draws, rng)
    gain_db = path_loss.gain_db(np.abs(transmitters[:, None] - places))
    gain = from_db(gain_db + path_loss.shadowing_db * rng.standard_normal(gain_db.shape))

    rank = draws - 1 - max(int(outage * draws) - 1, 0)
    each = np.partition(gain, rank, axis=1)[:, rank]
    together = np.stack([gain.sum(axis=0) / each.sum(), (1 / each) @ gain / len(each)])
    bound = np.ones(links)
    bound[placed] = each * max(float(np.partition(together, rank, axis=1)[:, rank].max()), 1)
    return np.minimum(bound, 1)


def _points(position_m: Array) -> np.ndarray:
    return position_m[:, 0] + 1j * position_m[:, 1]


def _directions(count: int, rng: np.random.Generator) -> np.ndarray:
    return np.asarray(np.exp(2j * np.pi * rng.random(count)))


def _proposed_places(
    sensors: np.ndarray, gain_db: Array, path_loss: PathLoss, rng: np.random.Generator
) -> tuple[np.ndarray, Array]:
    """Round the sensor that hears it best, each with the log-likelihood of what the others hear."""
    error_db = math.hypot(path_loss.shadowing_db, _LEAST_RANGE_ERROR_DB)
    best = int(np.argmax(gain_db))
    loss_db = error_db * rng.standard_normal(_PLACES_PROPOSED) - gain_db[best]
    range_m = from_db((loss_db - path_loss.loss_at_1m_db) / path_loss.exponent)
    places = sensors[best] + range_m * _directions(_PLACES_PROPOSED, rng)
    others = np.arange(len(sensors)) != best
    misfit_db = path_loss.gain_db(np.abs(places[:, None] - sensors[others])) - gain_db[others]
    return places, -0.5 * np.sum((misfit_db / error_db) ** 2, axis=1)


def assumed_path_loss(distance_m: Array, gain: Array) -> PathLoss:
    """With too few paths for a fit: the slope of free space through them, and 6 dB of shadowing."""
    usable = (distance_m > 0) & (gain > 0)
    loss_db = -to_db(gain[usable] * distance_m[usable] ** 2)
    return PathLoss(float(loss_db.min()) if usable.any() else 0.0, 2.0, 6.0)
