"""A set of transmitters, each sending its own comb, and the powers that they are known to have."""

import numpy as np

from radios.clock import Clock
from radios.dsp.signals import Comb
from radios.fleet import SILENT_DBM, Fleet
from radios.readings import Readings
from radios.units import Array, Indices, Mask, to_dbm, to_watts


class Pilots:
    """With more transmitters than combs they are measured in groups, in turn.

    Those outside the group in turn share the last comb, which nobody reads.
    """

    def __init__(self, fleet: Fleet, clock: Clock, radios: Indices, lease_s: float) -> None:
        self._fleet, self._clock = fleet, clock
        self.radios, self.lease_s = radios, lease_s
        count = len(radios)
        self.slots = min(count, fleet.max_slots)
        groups = 1 if count <= self.slots else -(-count // max(self.slots - 1, 1))
        self.groups = np.array_split(np.arange(count), groups)
        self._turn = 0
        self.min_power_w = to_watts(np.array([fleet.nodes[r].min_power_dbm for r in radios]))
        self._max_power_dbm = np.array([fleet.nodes[r].max_power_dbm for r in radios])
        self.max_power_w = to_watts(self._max_power_dbm)
        self.power_dbm: Array = np.full(count, SILENT_DBM)  # NaN where not confirmed
        self.power_w: Array = np.zeros(count)  # 0 where not confirmed
        self.possible_w: Array = np.zeros(count)  # the most that each may be sending
        self.lease_ends_s: Array = np.full(count, -np.inf)
        self._ordered_s = -np.inf

    @property
    def group(self) -> Indices:
        """The transmitters that can be told apart now, in the order of their slots."""
        return self.groups[self._turn]

    @property
    def lost(self) -> Mask:
        return np.isnan(self.power_dbm)

    @property
    def lapsed(self) -> bool:
        """Whether the last order's lease has run out, so that the powers are not to be trusted."""
        return self._clock.now_s() > self._ordered_s + self.lease_s

    def assign(self, turn: int = 0) -> None:
        """Gives out the combs, which take effect with the next order."""
        self._turn = turn % len(self.groups)
        slot = np.full(len(self.radios), self.slots - 1)
        slot[self.group] = np.arange(len(self.group))
        self._fleet.assign(
            {int(r): Comb(int(s), self.slots) for r, s in zip(self.radios, slot, strict=True)}
        )

    def assign_again(self) -> None:
        self.assign(self._turn)

    def next_group(self) -> None:
        if len(self.groups) > 1:
            self.assign(self._turn + 1)

    def apply(self, power_w: Array) -> None:
        """Decreases go first, so the sum never passes both the old total and the new."""
        asked_dbm = np.minimum(to_dbm(power_w), self._max_power_dbm)
        self._ordered_s = self._clock.now_s()
        self.power_dbm, self.possible_w = self.power_dbm.copy(), self.possible_w.copy()
        rising = asked_dbm > np.fmax(self.power_dbm, SILENT_DBM)
        was_lost = self.lost
        self._order(~rising, asked_dbm)
        if np.any(self.lost & ~was_lost & (self.possible_w > power_w)):
            # A decrease may not have happened, so the room that it was to make is not there.
            asked_dbm = np.minimum(asked_dbm, np.where(self.lost, SILENT_DBM, self.power_dbm))
        self._order(rising, asked_dbm)
        self.power_w = np.fmax(to_watts(self.power_dbm), 0)

    def measure(self, listeners: Indices, sensing: Mask, captures: int = 1) -> Readings:
        """Captures the group in turn, with the others at their minimum meanwhile.

        Many on one comb beat against each other, and that would read as pulses and as noise.
        """
        waiting = self.power_w > self.min_power_w
        waiting[self.group] = False
        if self.lapsed or not waiting.any():
            return self._fleet.measure(listeners, self.slots, sensing, captures)
        held_dbm = self.power_dbm
        self.power_dbm, self.possible_w = held_dbm.copy(), self.possible_w.copy()
        self._order(waiting, to_dbm(self.min_power_w))
        readings = self._fleet.measure(listeners, self.slots, sensing, captures)
        if not (self.lapsed or self._fleet.halted):
            self._order(waiting & ~self.lost, held_dbm)
        self.power_w = np.fmax(to_watts(self.power_dbm), 0)
        return readings

    def silence(self) -> None:
        self.apply(np.zeros(len(self.radios)))

    def _order(self, which: Mask, asked_dbm: Array) -> None:
        if not which.any():
            return
        asked_dbm = asked_dbm[which]
        applied_dbm = self._fleet.transmit(self.radios[which], asked_dbm, self.lease_s).power_dbm
        self.power_dbm[which] = applied_dbm
        either_w = np.maximum(self.possible_w[which], to_watts(asked_dbm))
        self.possible_w[which] = np.where(np.isnan(applied_dbm), either_w, to_watts(applied_dbm))
        renewed = np.flatnonzero(which)[asked_dbm > SILENT_DBM]
        self.lease_ends_s[renewed] = self._clock.now_s() + self.lease_s
