"""Which networks can share the band (Proposition 1). `max_power_w` lists the secondaries only."""

import numpy as np

from controller.algorithms.poisson.networks import Networks
from radios.units import Array, Indices

_ROUNDING = 1e-12


def feasible(networks: Networks, primary_power_w: float, max_power_w: Array | None = None) -> bool:
    """Whether any powers keep every network's promise."""
    if len(networks) == 1:
        return True
    room = _room(networks, primary_power_w, max_power_w)
    return bool(networks.load[1:].sum() <= room.min() + _ROUNDING)


def most_networks(
    networks: Networks, primary_power_w: float, max_power_w: Array | None = None
) -> Indices:
    """A largest set of networks that is feasible, the primary included, in rising order.

    The member with the least room decides how much load a set may have, so it is enough to try
    each amount of room and to fill it with the lightest networks that have as much.
    """
    room = _room(networks, primary_power_w, max_power_w)
    load = networks.load[1:]
    lightest = np.argsort(load, kind="stable")
    best = lightest[:0]
    for least_room in np.unique(room)[::-1]:
        eligible = lightest[room[lightest] >= least_room]
        fitting = eligible[np.cumsum(load[eligible]) <= least_room + _ROUNDING]
        if len(fitting) > len(best):
            best = fitting
    return np.concatenate([[0], np.sort(best) + 1])


def _room(networks: Networks, primary_power_w: float, max_power_w: Array | None) -> Array:
    """The total secondary load with which each secondary, and the primary, can still be served."""
    room = np.full(len(networks) - 1, 1 - networks.load[0])
    if max_power_w is None:
        return room
    with np.errstate(divide="ignore"):
        primary_density = networks.density_per_m2[0] * networks.scaled(
            primary_power_w / max_power_w
        )
    return np.asarray(np.minimum(room, 1 - primary_density / networks.most_density_per_m2[1:]))
