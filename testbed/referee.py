"""Measures the interference at each incumbent, to score the run. No algorithm sees it."""

import dataclasses
from typing import NamedTuple

import numpy as np

from controller.events import EventLog
from controller.layout import Layout
from controller.loop import Loop
from radios.readings import Readings
from radios.units import Array, Mask, from_db, to_dbm, to_watts
from testbed.referee_memory import GOOD_ERROR_DB, SIGMAS, STALE_DB, GainMemory

_RESOLUTION = float(from_db(1.0))  # limits this close are a measurement, whatever the threshold
_MOST_DEVIATION_DB = 20.0
_CAUSES = {
    "blind": "its capture is clipped or mostly pulses. Give the incumbent a separate `receiver`",
    "adrift": "combs have vanished, and their frequencies are not found again. Check its antenna, "
    "and its clock and the links'",
    "grouped": "the gains change too fast for links that are measured in turns. Raise "
    "band.capture_samples, or use fewer links",
    "deaf": "the links are under its floor. Use less pad on its radio, longer captures or a higher "
    "threshold",
}


class _Combs(NamedTuple):
    """What each link gives at each post, [link, post]: a figure, and the limits of the truth."""

    figure_w: Array
    low_w: Array
    high_w: Array
    vague: Mask  # only the limits mean anything


class Referee:
    def __init__(self, layout: Layout, loop: Loop, log: EventLog, emulated: bool) -> None:
        self._loop, self._log = loop, log
        self._names = [plan.name for plan in layout.incumbents]
        receivers = [plan.receiver for plan in layout.incumbents]
        self.refereed = np.array([radio is not None for radio in receivers], bool)
        posts = np.array([radio for radio in receivers if radio is not None], np.intp)
        self.radios, self._place = np.unique(posts, return_inverse=True)
        self.gains = loop.survey.witness_gains
        self.memory = GainMemory(self.gains, self.radios, layout, emulated)
        self._lost_since_s = np.full((len(self.radios), len(layout.links)), np.inf)
        self._asked_s = -np.inf

    def interference_dbm(
        self, now_s: float, readings: Readings, threshold_dbm: Array, on: Mask
    ) -> Array:
        """The sum of our links' signals at each incumbent.

        It is NaN where the referee cannot tell on which side of the threshold that lies.
        """
        pilots, frequencies = self._loop.pilots, self._loop.frequencies
        group, sent_w = pilots.group, pilots.power_w[pilots.group]
        level_dbm = np.full(len(self._names), np.nan)
        if pilots.lapsed and pilots.power_w.any():
            return level_dbm  # the links muted themselves at some time that is not known

        deviation_db = self.memory.deviation_db(now_s).T
        combs = self._remembered(np.minimum(deviation_db, _MOST_DEVIATION_DB))
        adrift = self._adrift(now_s, readings)
        if adrift.any():
            self._ask_for_frequencies(now_s, self._lost_since_s[:, group][adrift].max())
            readings = self._without_fallen(readings, combs, adrift)
        if not pilots.lapsed:
            self._take_capture(now_s, readings, combs, deviation_db[group])
            frequencies.follow(readings, sent_w > 0)

        def total_w(each_w: Array) -> Array:
            by_incumbent: Array = each_w.sum(axis=0)[self._place]
            return by_incumbent

        low_w, high_w = total_w(combs.low_w), total_w(combs.high_w)
        threshold_w = to_watts(threshold_dbm[self.refereed])
        # Vague combs count toward the threshold, so that a margin or an excess is a proven one.
        figure_w = np.where(
            low_w > threshold_w,
            total_w(np.where(combs.vague, combs.low_w, combs.figure_w)),
            total_w(np.where(combs.vague, combs.high_w, combs.figure_w)),
        )
        unsure = (low_w <= threshold_w) & (threshold_w < high_w) & (high_w > _RESOLUTION * low_w)
        answered = readings.answered[self._place]
        level_dbm[self.refereed] = np.where(answered & ~unsure, to_dbm(figure_w), np.nan)
        for place in np.flatnonzero(unsure & answered & on[self.refereed]).tolist():
            post = self._place[place]
            vaguest = np.argmax(combs.high_w[:, post] - combs.low_w[:, post])
            cause = "deaf" if vaguest in group else "grouped"
            cause = "adrift" if adrift[post].any() else cause if readings.valid[post] else "blind"
            self._warn(place, cause)
        return level_dbm

    def _adrift(self, now_s: float, readings: Readings) -> Mask:
        """Combs that may have left their slots: [post, one of the group].

        A comb that has vanished is believed once a tone has placed both of its ends since.
        """
        pilots, found_s = self._loop.pilots, self._loop.frequencies.found_s
        group = pilots.group
        lost = self.gains.lost_combs(readings, group, pilots.power_w[group])
        lost &= ~self.memory.void[:, group]
        since_s = np.where(lost, np.minimum(self._lost_since_s[:, group], now_s), np.inf)
        self._lost_since_s[:, group] = since_s
        both_found_s = np.minimum(found_s[self.radios, None], found_s[pilots.radios[group]])
        adrift: Mask = lost & (both_found_s < since_s) | (since_s == now_s)
        return adrift

    def _ask_for_frequencies(self, now_s: float, lost_since_s: float) -> None:
        """A slot silences the links, so the wait doubles while it does not help."""
        if now_s - lost_since_s >= 2 * (self._asked_s - lost_since_s):
            self._loop.frequencies.in_doubt, self._asked_s = True, now_s

    def _without_fallen(self, readings: Readings, combs: _Combs, adrift: Mask) -> Readings:
        """The post itself may have jumped, so it is believed only of combs that have not fallen."""
        group, signal_w = self._loop.pilots.group, readings.signal_w.copy()
        slots = slice(len(group))
        fallen = adrift.T | (_RESOLUTION * signal_w[slots] < combs.low_w[group])
        fallen &= adrift.any(axis=1)
        signal_w[slots][fallen | (readings.below_floor[slots] & adrift.any(axis=1))] = np.nan
        combs.low_w[group] *= ~fallen  # they may really have gone
        combs.vague[group] |= fallen
        return dataclasses.replace(readings, signal_w=signal_w)

    def _remembered(self, deviation_db: Array) -> _Combs:
        """From the last gains and the present powers."""
        pilots = self._loop.pilots
        mean_db = self.gains.mean_db[self.radios].T.astype(float)
        unknown = np.isnan(mean_db)
        gain, reach = from_db(np.where(unknown, 0, mean_db)), from_db(SIGMAS * deviation_db)
        figure_w = gain * pilots.power_w[:, None]
        high_w = gain * reach * pilots.possible_w[:, None]
        low_w = figure_w / reach * ~(unknown | self.gains.is_bound[self.radios].T)
        stale = (deviation_db > STALE_DB) | pilots.lost[:, None]
        return _Combs(figure_w, low_w, high_w, stale)

    def _take_capture(
        self, now_s: float, readings: Readings, combs: _Combs, deviation_db: Array
    ) -> None:
        """Narrows `combs` by what the capture shows, and learns the gains that it improves."""
        pilots = self._loop.pilots
        group, slots = pilots.group, slice(len(pilots.group))
        usable = readings.valid & (pilots.possible_w[group] > 0)[:, None]
        signal_w, error_db = readings.signal_w[slots].astype(float), readings.error_db[slots]
        usable &= ~np.isnan(signal_w)
        below = readings.below_floor[slots]
        spread_w = SIGMAS * np.log(10) / 10 * error_db * signal_w
        low_w = np.where(below, 0, np.maximum(signal_w - spread_w, 0))
        high_w = np.where(below, signal_w, signal_w + spread_w)

        # A comb near the floor is read only when noise lifts it, so a fresher gain is better.
        figure_w, was_low_w, was_high_w = (each[group] for each in combs[:3])
        vague = combs.vague[group]
        agrees = (low_w <= was_high_w) & (was_low_w <= high_w)
        marginal = ~below & (error_db > np.maximum(deviation_db, GOOD_ERROR_DB)) & (was_low_w > 0)
        kept = agrees & (below | marginal)
        low_w = np.where(kept, np.maximum(low_w, was_low_w), low_w)
        high_w = np.where(kept, np.minimum(high_w, was_high_w), high_w)
        figure_w = np.where(kept, np.clip(figure_w, low_w, high_w), signal_w)
        for each, found in zip(combs, (figure_w, low_w, high_w, vague & kept), strict=True):
            each[group] = np.where(usable, found, each[group])

        news_w = readings.signal_w.copy()
        news_w[slots][agrees & marginal] = np.nan
        news = dataclasses.replace(readings, signal_w=news_w)
        self.memory.learn(now_s, news, group, pilots.power_w[group])

    def _warn(self, place: int, cause: str) -> None:
        name = self._names[np.flatnonzero(self.refereed)[place]]
        text = f"The referee of {name} leaves steps unscored: {_CAUSES[cause]}."
        self._log.begin(("unscored", name, cause), "warning", "unscored", text)
