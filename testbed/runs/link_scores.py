"""Each link's means over a run."""

from collections import Counter
from itertools import groupby

import msgspec
import numpy as np

from radios.units import Array, from_db, to_db
from testbed.runs.store import Chunk

FLOOR_SLACK_DB = (
    0.5  # powers are rounded down and SINRs are measured, so a floor is met within this
)
_MAX_REASONS = 12
_OTHER_REASONS = "other reasons"


class LinkSummary(msgspec.Struct, frozen=True):
    """A figure is None when the run has no step to take it from."""

    rate: float | None  # over all steps; a step with no SINR counts as 0
    mean_sinr_db: float | None  # of the values in dB, over the steps that have one
    mean_power_dbm: float | None  # of the values in watts, over the steps in which it sent
    admitted_share: float | None
    sending_share: float | None
    unmeasured_share: float | None  # of the steps in which it sent, those with no SINR
    floor_met_share: float | None  # of the steps in which it was admitted, had a floor and an SINR
    refusals: dict[str, int]  # steps, by reason


def link_rates(sinr_db: Array) -> Array:
    """log2(1 + SINR) in bit/s/Hz, and 0 where there is no SINR."""
    return np.log2(1 + from_db(np.fmax(sinr_db, -np.inf)))


def mean_of(total: float, count: float) -> float | None:
    return round(float(total / count), 6) if count else None


class LinkScores:
    SERIES = ("links.admitted", "links.power_dbm", "links.sinr_db", "links.min_sinr_db")

    def __init__(self, links: int) -> None:
        self.rate, self.admitted = np.zeros((2, links))
        self._sinr_db, self._measured, self._power_mw, self._sending = np.zeros((4, links))
        self._floored, self._floor_met, self._unmeasured = np.zeros((3, links))
        self._refusals = [Counter[str]() for _ in range(links)]

    def add(self, chunk: Chunk, rates: Array) -> None:
        admitted, power_dbm, sinr_db, floor_db = (chunk[name] for name in self.SERIES)
        measured, sending = np.isfinite(sinr_db), np.isfinite(power_dbm)
        self._unmeasured += (sending & ~measured).sum(axis=0)
        measured[0] &= chunk.first_row > 0  # links start at their minimum, by nobody's decision
        floored = admitted & measured & np.isfinite(floor_db)
        self.rate += rates.sum(axis=0)
        self.admitted += admitted.sum(axis=0)
        self._sinr_db += sinr_db.sum(axis=0, where=measured)
        self._measured += measured.sum(axis=0)
        self._power_mw += from_db(power_dbm).sum(axis=0, where=sending)
        self._sending += sending.sum(axis=0)
        self._floored += floored.sum(axis=0)
        self._floor_met += (floored & (sinr_db >= floor_db - FLOOR_SLACK_DB)).sum(axis=0)
        for reasons, group in groupby(chunk.notes["reasons"]):
            steps = sum(1 for _ in group)
            for link, reason in reasons.items():
                counts = self._refusals[link]
                has_room = reason in counts or len(counts) < _MAX_REASONS
                counts[reason if has_room else _OTHER_REASONS] += steps

    def finish(self, link: int, steps: int) -> LinkSummary:
        sending = self._sending[link]
        return LinkSummary(
            rate=mean_of(self.rate[link], steps),
            mean_sinr_db=mean_of(self._sinr_db[link], self._measured[link]),
            mean_power_dbm=mean_of(to_db(self._power_mw[link] / sending), 1) if sending else None,
            admitted_share=mean_of(self.admitted[link], steps),
            sending_share=mean_of(sending, steps),
            unmeasured_share=mean_of(self._unmeasured[link], sending),
            floor_met_share=mean_of(self._floor_met[link], self._floored[link]),
            refusals=dict(self._refusals[link].most_common()),
        )
