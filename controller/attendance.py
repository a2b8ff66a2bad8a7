"""Which links can take part, and what the lost ones may still be sending."""

import numpy as np

from controller.estimator import GainEstimator
from controller.events import EventLog
from controller.layout import Layout
from controller.pilots import Pilots
from radios.readings import Readings
from radios.units import Array, Mask

_MISSES_TO_LOSE_A_RECEIVER = 3
_STILL_HEARD_RATIO = 0.03  # of what its last power would give
_LONG_ABSENCE_S = 5.0  # an oscillator may have drifted out of its comb's slot by then


class Attendance:
    def __init__(self, links: int, log: EventLog, now_s: float) -> None:
        self._log = log
        self._missed = np.zeros(links, int)
        self._available_s = np.full(links, now_s)
        self._heard = np.zeros(links, bool)
        self._was_lost = np.zeros(links, bool)
        self.available: Mask = np.ones(links, bool)  # wanted, and both radios answer
        self.joining: Mask = np.zeros(links, bool)  # available, but not yet probed
        self.reserved_w: Array = np.zeros(links)
        self._wanted: Mask = np.ones(links, bool)

    @property
    def candidates(self) -> Mask:
        return self.available & ~self.joining

    def update(self, now_s: float, wanted: Mask, tx_lost: Mask, rx_answered: Mask) -> bool:
        """Whether a link is back whose frequency must be found again."""
        self._missed = np.where(rx_answered, 0, self._missed + 1)
        self._wanted, self._tx_lost = wanted, tx_lost
        lost = tx_lost | (self._missed >= _MISSES_TO_LOSE_A_RECEIVER)
        available = wanted & ~lost
        back = available & ~self.available
        adrift = back & (self._was_lost | (now_s - self._available_s > _LONG_ABSENCE_S))
        self.joining = (self.joining | back) & available
        self.available = available
        self._was_lost = (self._was_lost | lost) & ~available
        self._available_s[available] = now_s
        return bool(adrift.any())

    def reasons(self) -> dict[int, str]:
        """Why each link that is no candidate is not."""
        return {
            int(link): "its transmitter is lost"
            if self._tx_lost[link]
            else "switched off"
            if not self._wanted[link]
            else "waiting for its probe"
            if self.joining[link]
            else "its receiver is lost"
            for link in np.flatnonzero(~self.candidates)
        }

    def budget_for_lost_links(
        self,
        captured_s: float,
        layout: Layout,
        pilots: Pilots,
        sensed: Readings,
        gains: GainEstimator,
    ) -> None:
        """A lost link's power counts until its lease has passed and no sensor hears it."""
        lost = pilots.lost
        if not (lost.any() or self._heard.any() or self.reserved_w.any()):
            return
        group = pilots.group
        expected_w = pilots.possible_w[group, None] * gains.gain(layout.sensor_radios)[group]
        slots = slice(len(group))
        hears = ~sensed.below_floor[slots] & (expected_w > 0) & sensed.valid
        hears &= sensed.signal_w[slots] > _STILL_HEARD_RATIO * expected_w
        if sensed.valid.any():
            self._heard[group] = hears.any(axis=1)
        self._heard &= lost
        leased = captured_s <= pilots.lease_ends_s + pilots.lease_s / 5
        self.reserved_w = np.where(lost & (leased | self._heard), pilots.possible_w, 0)
        for link, name in enumerate(layout.links.names):
            if self._heard[link] and not leased[link]:
                text = (
                    f"Link {name} is still on the air after its lease, and its radio does not "
                    "answer. Cut that radio's power."
                )
                self._log.begin(("runaway", link), "alarm", "still_transmitting", text)
            elif not self._heard[link]:
                self._log.end(("runaway", link), "fell_silent", f"Link {name} is under control.")
