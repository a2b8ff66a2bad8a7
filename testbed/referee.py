"""Measures the interference at each incumbent, to score the run. No algorithm sees it."""

import numpy as np

from controller.events import EventLog
from controller.layout import Layout
from controller.loop import Loop
from radios.readings import Readings
from radios.units import Array, to_dbm


class Referee:
    def __init__(self, layout: Layout, loop: Loop, log: EventLog) -> None:
        self._loop, self._log = loop, log
        self._names = [plan.name for plan in layout.incumbents]
        receivers = [plan.receiver for plan in layout.incumbents]
        self.refereed = np.array([radio is not None for radio in receivers], bool)
        posts = np.array([radio for radio in receivers if radio is not None], np.intp)
        self.radios, self._place = np.unique(posts, return_inverse=True)
        self.gains = loop.survey.witness_gains
        self._doubted = False

    def interference_dbm(self, now_s: float, readings: Readings) -> Array:
        """The sum of our links' signals at each incumbent; NaN where it is not known."""
        pilots, frequencies = self._loop.pilots, self._loop.frequencies
        group, sent_w = pilots.group, pilots.power_w[pilots.group]
        level_dbm = np.full(len(self._names), np.nan)
        doubted_before = self._doubted
        self._doubted = not pilots.lapsed and self.gains.has_lost_combs(readings, group, sent_w)
        adrift = self._doubted and not doubted_before
        if adrift:
            frequencies.in_doubt = True
        elif not pilots.lapsed:
            self.gains.update(now_s, readings, group, sent_w)
            frequencies.follow(readings, sent_w > 0)

        # A comb that cannot be read now counts by its last gain and its present power.
        signal_w = self.gains.gain(self.radios) * pilots.power_w[:, None]
        slots = slice(len(group))
        read = ~readings.below_floor[slots] & readings.valid & (not adrift)
        read &= (pilots.possible_w[group] > 0)[:, None]
        signal_w[group] = np.where(read, readings.signal_w[slots], signal_w[group])
        total_dbm = np.where(readings.answered, to_dbm(signal_w.sum(axis=0)), np.nan)
        level_dbm[self.refereed] = total_dbm[self._place]

        if pilots.lapsed and pilots.power_w.any():
            level_dbm[:] = np.nan  # the links muted themselves at some time that is not known
        if np.any(readings.answered & ~readings.valid):
            text = (
                "A referee's capture was clipped or mostly pulses. In such steps its figure comes "
                "from the last gains that it measured."
            )
            self._log.begin("blind referee", "warning", "referee_blind", text)
        return level_dbm
