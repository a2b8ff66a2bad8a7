"""Binary power control, a baseline of Lin et al.: each link is off or at its maximum."""

import numpy as np

from controller.algorithms.esc.problem import PowerProblem
from controller.algorithms.rates import cross_gain
from radios.units import Array, Mask

_MOST_LINKS_TRIED_IN_FULL = 10


def best_set(problem: PowerProblem, start: Mask | None = None) -> Mask:
    """The links to switch on for the best rate, with the limits kept and their floors met.

    Beyond ten links it is a local optimum: from `start`, the best single switch is made again and
    again.
    """
    links = len(problem)
    heard_w = problem.max_power_w[:, None] * cross_gain(problem.gain)
    loads = problem.max_power_w[:, None] * problem.load_per_w
    signal_w = problem.max_power_w * np.diagonal(problem.gain)

    def rates(sets: Mask, interference_w: Array, load: Array) -> Array:
        sinr = sets * signal_w / (np.maximum(interference_w, 0) + problem.noise_w)
        allowed = np.all(load <= 1, axis=1) & np.all(~sets | (sinr >= problem.min_sinr), axis=1)
        return np.where(allowed, np.log2(1 + sinr) @ problem.weight, -1.0)

    def rate(on: Mask) -> float:
        return float(rates(on[None], on[None] @ heard_w, on[None] @ loads)[0])

    if links <= _MOST_LINKS_TRIED_IN_FULL:
        sets = (np.arange(2**links)[:, None] >> np.arange(links) & 1).astype(bool)
        best: Mask = sets[np.argmax(rates(sets, sets @ heard_w, sets @ loads))]
        return best

    on = start.copy() if start is not None and rate(start) >= 0 else np.zeros(links, bool)
    reached = rate(on)
    while True:
        sign = np.where(on, -1.0, 1.0)[:, None]
        sets = on ^ np.eye(links, dtype=bool)
        gained = rates(sets, on @ heard_w + sign * heard_w, on @ loads + sign * loads) - reached
        # Where a limit is what runs out, rate is bought at the best price for it.
        cost = np.where(on, 0, loads.max(axis=1, initial=0)) + 1 / links
        before = reached
        # Many links make many switches from one ranking, each checked in full.
        for link in np.argsort(-gained / cost, kind="stable")[: 1 + links // 8].tolist():
            on[link] ^= True
            if gained[link] > 0 and (found := rate(on)) > reached * (1 + 1e-9):
                reached = found
            else:
                on[link] ^= True
        if reached == before:
            return on
