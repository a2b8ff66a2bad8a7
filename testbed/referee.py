"""Measures the interference at each incumbent, to score the run. No algorithm sees it."""

import dataclasses
from typing import NamedTuple

import numpy as np

from controller.events import EventLog
from controller.layout import Layout
from controller.loop import Loop
from radios.readings import Readings
from radios.units import Array, Mask, from_db, to_dbm, to_watts

_SIGMAS = 3.0
_GOOD_ERROR_DB = 0.3
_STALE_DB = 1.0  # a gain with a wider deviation gives no figure, only limits
_RESOLUTION = float(from_db(1.0))  # limits this close are a measurement, whatever the threshold
_MOST_DEVIATION_DB = 20.0


class _Combs(NamedTuple):
    """What each link gives at each post, [link, post]: a figure, and the limits of the truth."""

    figure_w: Array
    low_w: Array
    high_w: Array


class Referee:
    def __init__(self, layout: Layout, loop: Loop, log: EventLog) -> None:
        self._loop, self._log = loop, log
        self._names = [plan.name for plan in layout.incumbents]
        receivers = [plan.receiver for plan in layout.incumbents]
        self.refereed = np.array([radio is not None for radio in receivers], bool)
        posts = np.array([radio for radio in receivers if radio is not None], np.intp)
        self.radios, self._place = np.unique(posts, return_inverse=True)
        self.gains = loop.survey.witness_gains
        self._position_m = layout.position_m.copy()
        self._doubted = False

    def expire_gains(self) -> None:
        self.gains.expire(self.radios, np.ones((), bool))

    def follow(self, layout: Layout) -> None:
        """Stops relying on the last gains of radios that have moved."""
        moved = np.any(np.abs(layout.position_m - self._position_m) > 0, axis=1)
        if moved.any():
            self.gains.expire(self.radios, moved[self.radios, None] | moved[layout.link_tx])
        self._position_m = layout.position_m.copy()

    def interference_dbm(
        self, now_s: float, readings: Readings, threshold_dbm: Array, on: Mask
    ) -> Array:
        """The sum of our links' signals at each incumbent.

        It is NaN where the referee cannot tell on which side of the threshold that lies.
        """
        pilots, frequencies = self._loop.pilots, self._loop.frequencies
        group, sent_w = pilots.group, pilots.power_w[pilots.group]
        level_dbm = np.full(len(self._names), np.nan)
        doubted_before = self._doubted
        self._doubted = not pilots.lapsed and self.gains.has_lost_combs(readings, group, sent_w)
        if pilots.lapsed and pilots.power_w.any():
            return level_dbm  # the links muted themselves at some time that is not known

        deviation_db = self.gains.deviation_db(now_s, self.radios).T
        combs = self._remembered(np.minimum(deviation_db, _MOST_DEVIATION_DB))
        if self._doubted and not doubted_before:
            frequencies.in_doubt = True
        elif not pilots.lapsed:
            self._take_capture(now_s, readings, combs, deviation_db[group])
            frequencies.follow(readings, sent_w > 0)

        figure_w, low_w, high_w = (each.sum(axis=0)[self._place] for each in combs)
        threshold_w = to_watts(threshold_dbm[self.refereed])
        unsure = (low_w <= threshold_w) & (threshold_w < high_w) & (high_w > _RESOLUTION * low_w)
        answered = readings.answered[self._place]
        level_dbm[self.refereed] = np.where(answered & ~unsure, to_dbm(figure_w), np.nan)
        for place in np.flatnonzero(unsure & answered & on[self.refereed]):
            name = self._names[np.flatnonzero(self.refereed)[place]]
            self._warn(name, blind=not readings.valid[self._place[place]])
        return level_dbm

    def _remembered(self, deviation_db: Array) -> _Combs:
        """From the last gains and the present powers."""
        pilots = self._loop.pilots
        mean_db = self.gains.mean_db[self.radios].T.astype(float)
        unknown = np.isnan(mean_db)
        gain, reach = from_db(np.where(unknown, 0, mean_db)), from_db(_SIGMAS * deviation_db)
        figure_w = gain * pilots.power_w[:, None]
        high_w = gain * reach * pilots.possible_w[:, None]
        low_w = figure_w / reach * ~(unknown | self.gains.is_bound[self.radios].T)
        stale = (deviation_db > _STALE_DB) | pilots.lost[:, None]
        return _Combs(np.where(stale, high_w, figure_w), low_w, high_w)

    def _take_capture(
        self, now_s: float, readings: Readings, combs: _Combs, deviation_db: Array
    ) -> None:
        """Narrows `combs` by what the capture shows, and learns the gains that it improves."""
        pilots = self._loop.pilots
        group, slots = pilots.group, slice(len(pilots.group))
        usable = readings.valid & (pilots.possible_w[group] > 0)[:, None]
        signal_w, error_db = readings.signal_w[slots].astype(float), readings.error_db[slots]
        below = readings.below_floor[slots]
        spread_w = _SIGMAS * np.log(10) / 10 * error_db * signal_w
        low_w = np.where(below, 0, np.maximum(signal_w - spread_w, 0))
        high_w = np.where(below, signal_w, signal_w + spread_w)

        # A comb near the floor is read only when noise lifts it, so a fresher gain is better.
        figure_w, was_low_w, was_high_w = (each[group] for each in combs)
        agrees = (low_w <= was_high_w) & (was_low_w <= high_w)
        marginal = ~below & (error_db > np.maximum(deviation_db, _GOOD_ERROR_DB)) & (was_low_w > 0)
        kept = agrees & (below | marginal)
        low_w = np.where(kept, np.maximum(low_w, was_low_w), low_w)
        high_w = np.where(kept, np.minimum(high_w, was_high_w), high_w)
        figure_w = np.where(kept, np.clip(figure_w, low_w, high_w), signal_w)
        for each, found_w in zip(combs, (figure_w, low_w, high_w), strict=True):
            each[group] = np.where(usable, found_w, each[group])

        news_w = readings.signal_w.copy()
        news_w[slots][agrees & marginal] = np.nan
        news = dataclasses.replace(readings, signal_w=news_w)
        self.gains.update(now_s, news, group, pilots.power_w[group])

    def _warn(self, name: str, blind: bool) -> None:
        cause = (
            "its capture is clipped or mostly pulses. Give the incumbent a separate `receiver`"
            if blind
            else "the links are under its floor. Use less pad on its radio, longer captures or a "
            "higher threshold"
        )
        text = f"The referee of {name} leaves steps unscored: {cause}."
        self._log.begin(("unscored", name, blind), "warning", "unscored", text)
