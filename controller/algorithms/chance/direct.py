"""The direct method: of the largest sets that fit, the one with the best weighted sum-rate."""

import numpy as np

from controller.algorithms.chance.model import Scaled
from controller.algorithms.chance.power import Batch, climb
from radios.units import Array, Indices, Mask

# Rows x links² that one climb may hold: 500 rows of 10 links, or 20 of 50.
_CLIMB_NUMBERS = 50_000


def best_powers(scaled: Scaled, members: Mask) -> Array:
    """Scaled powers for the best of these sets, which are of one size; zero outside it."""
    links = np.nonzero(members)[1].reshape(len(members), -1)
    size = links.shape[1]
    if size == 0:
        return np.zeros(len(scaled))
    rows = max(1, _CLIMB_NUMBERS // size**2)
    links = _most_promising(scaled, links, rows)
    starts = min(size + 1, rows)
    sets = max(1, rows // starts)
    if len(links) > sets:
        even = climb(Batch(scaled, links), np.full(links.shape, 1 / size))
        links = links[np.argsort(-even.rate)[:sets]]
    batch = Batch(scaled, np.repeat(links, starts, axis=0))
    reached = climb(batch, _starts(batch, favoured=np.tile(np.arange(starts) - 1, len(links))))
    best: Array = reached.power[reached.rate.argmax()]
    return best


def follow_powers(scaled: Scaled, start: Array) -> Array:
    """The local optimum next to `start`, for links that all fit."""
    batch = Batch(scaled, np.arange(len(scaled))[None])
    followed: Array = climb(batch, batch.surplus(start[None]), warm=True).power[0]
    return followed


def _starts(batch: Batch, favoured: Indices) -> Array:
    """Each row gives the room to one link, with the others too weak to disturb it.

    A row that favours link -1 shares the room evenly.
    """
    rows, size = batch.links.shape
    row = np.arange(rows)
    into = batch.cross[row, :, favoured]
    disturbance = 1 + (batch.least * into).sum(axis=1, keepdims=True)
    harm = (batch.response @ into[:, :, None])[:, :, 0] / disturbance
    surplus: Array = 1 / (size * np.maximum(harm, 30))
    surplus[row, favoured] = 1
    surplus[favoured < 0] = 1 / size
    return surplus


def _most_promising(scaled: Scaled, links: Indices, count: int) -> Indices:
    """The sets with the best rates when the room is shared evenly."""
    if len(links) <= count:
        return links
    batch = Batch(scaled, links)
    rate = batch.rate(batch.power(batch.filling(np.ones(links.shape) / links.shape[1], 1)))
    return links[np.argsort(-rate)[:count]]
