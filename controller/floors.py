"""Drops a link when the guard's cuts keep breaking floors that the stages had met."""

import numpy as np

from controller.algorithms.rates import sinr
from controller.guard import Guard, Ruling
from controller.observation import Observation
from radios.units import Array, Mask

REASON = "the guard's cuts left too little for every floor"
_STEPS_TO_SOLVE_AGAIN = 3
_STEPS_TO_RETRY = 200
_TOLERANCE = 0.89  # half a dB


class FloorKeeper:
    def __init__(self, links: int) -> None:
        self.dropped: Mask = np.zeros(links, bool)
        self._broken_steps = self._dropped_steps = 0

    def update(self, seen: Observation, asked_w: Array, ruling: Ruling, guard: Guard) -> None:
        self._dropped_steps += 1
        if not seen.present or self._dropped_steps > _STEPS_TO_RETRY:
            self.dropped[:] = False
        self._broken_steps = self._broken_steps + 1 if _breaks(seen, asked_w, ruling) else 0
        if self._broken_steps > _STEPS_TO_SOLVE_AGAIN:
            self.dropped[guard.loudest(asked_w)] = True
            self._broken_steps = self._dropped_steps = 0


def _breaks(seen: Observation, asked_w: Array, ruling: Ruling) -> bool:
    if not ruling.cut_db.any():
        return False
    floor = _TOLERANCE * seen.links.min_sinr
    met = sinr(asked_w, seen.gain, seen.noise_w) >= floor
    return bool(np.any(met & (sinr(ruling.power_w, seen.gain, seen.noise_w) < floor)))
