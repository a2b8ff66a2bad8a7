"""A run's measured gains as the emulator's channel. It streams, so memory is flat in the run."""

import math
from collections.abc import Iterator

import numpy as np

from radios.clock import Clock
from radios.units import Array, Indices, Mask
from testbed.lab import Lab
from testbed.runs.gains import GainChange
from testbed.runs.store import Store

# Played at its bound, a path that the run could not hear would be heard half the time. The
# replay's path-loss fit would then differ from the run's, and so would its zones.
_UNDER_BOUND_DB = 6.0


class _Held:
    """The best knowledge so far of each gain in [sender, radio], as a stream of changes passes."""

    def __init__(self, shape: tuple[int, int], changes: Iterator[GainChange]) -> None:
        self.gain_db: Array = np.full(shape, np.nan, np.float32)
        self.only_bounded: Mask = np.zeros(shape, bool)
        self._changes = changes
        self._next = next(changes, None)

    def start_from_first_values(self, changes: Iterator[GainChange]) -> None:
        """A gain is taken to have had its first measured value from the start."""
        flat = self.gain_db.reshape(-1)
        measured: Mask = np.zeros(len(flat), bool)
        for change in changes:
            fresh = ~measured[change.entries] & np.isfinite(change.gain_db)
            entries, gain_db = change.entries[fresh], change.gain_db[fresh]
            bound = change.is_bound[fresh]
            flat[entries] = np.where(bound, np.fmin(flat[entries], gain_db), gain_db)
            measured[entries] = ~bound
        self.only_bounded = np.isfinite(self.gain_db) & ~measured.reshape(self.gain_db.shape)

    def advance(self, time_s: float) -> bool:
        """Whether anything changed. A bound can only lower a gain, and a gap leaves it."""
        flat, changed = self.gain_db.reshape(-1), False
        while (change := self._next) and change.time_s <= time_s:
            keep_lower = change.is_bound | np.isnan(change.gain_db)
            lower_db = np.fmin(flat[change.entries], change.gain_db)
            flat[change.entries] = np.where(keep_lower, lower_db, change.gain_db)
            self._next, changed = next(self._changes, None), True
        return changed


class RecordedChannel:
    """A `GainSource`, for times that never go back.

    A path that was measured one way only gets the same gain the other way. One that was never
    measured is NaN, which leaves it to the lab's own air.
    """

    def __init__(self, store: Store, lab: Lab, clock: Clock) -> None:
        header = store.header
        self._clock = clock
        # On the air a step comes a little late, and its gains still belong to that step.
        self._slack_s = header.period_s / 2
        radio = {entry.name: number for number, entry in enumerate(header.radios)}
        self._radios = len(radio)
        self._link_tx = np.array([radio[link.tx] for link in header.links], np.intp)
        # The emulator numbers the radars that have no radio after the radios.
        radars, self._ends = [], len(radio)
        for incumbent in header.incumbents:
            radars.append(radio[incumbent.radio] if incumbent.radio else self._ends)
            self._ends += not incumbent.radio
        self._radar_tx = np.array(radars, np.intp)

        self._links = _Held((len(header.links), len(radio)), store.gain_changes())
        self._links.start_from_first_values(store.gain_changes())
        rotating = np.array([each.rotation_s is not None for each in lab.incumbents.values()], bool)
        self._radars = _Held((len(radars), len(radio)), _radar_changes(store, rotating))
        self._radars.start_from_first_values(_radar_changes(store, rotating))

        referee = {each.name: radio[each.referee] for each in header.incumbents if each.referee}
        self._unheard = self._links.only_bounded.copy()
        self._unheard[:, list(referee.values())] = False  # harm is never understated
        self._survey_s = lab.control.survey_s
        # The survey writes a link that it could not hear at all as 0 dB, to keep it off.
        self._surveys = [
            (referee[name], np.where(gain_db < 0, gain_db, np.nan))
            for name, gain_db in store.surveys()
            if name in referee and len(gain_db)
        ]
        for column, gain_db in self._surveys:
            unknown = np.isnan(self._links.gain_db[:, column])
            self._links.gain_db[unknown, column] = gain_db.mean(axis=0)[unknown]
        self._matrix = self._assemble()
        self._surveying = False

    @property
    def measured_share(self) -> float:
        """Of the paths from the links' transmitters to the other radios."""
        known = np.isfinite(self._links.gain_db)
        known[np.arange(len(known)), self._link_tx] = False
        return float(known.sum() / max(len(known) * (self._radios - 1), 1))

    def at(self, time_s: float) -> Array:
        if math.isinf(time_s):
            # The survey's snapshots play in a loop, so that the new survey sees the same spread.
            for column, gain_db in self._surveys:
                turns = self._clock.now_s() / self._survey_s if self._survey_s else 0
                snapshot = gain_db[int(turns * len(gain_db) + 1e-6) % len(gain_db)]
                heard = np.isfinite(snapshot)
                self._matrix[self._link_tx[heard], column] = snapshot[heard]
            self._surveying = True
        else:
            moved = [held.advance(time_s + self._slack_s) for held in (self._links, self._radars)]
            if any(moved) or self._surveying:
                self._matrix, self._surveying = self._assemble(), False
        return self._matrix

    def _assemble(self) -> Array:
        matrix = np.full((self._ends, self._ends), np.nan, np.float32)
        matrix[self._radar_tx, : self._radios] = self._radars.gain_db
        matrix[self._link_tx, : self._radios] = (
            self._links.gain_db - _UNDER_BOUND_DB * self._unheard
        )
        matrix = np.where(np.isnan(matrix), matrix.T, matrix)
        np.fill_diagonal(matrix, np.nan)
        return matrix


def _radar_changes(store: Store, rotating: Mask) -> Iterator[GainChange]:
    """The gains from the radars. The emulator turns an antenna itself, so that gets its peak."""
    peak_db = np.full((len(rotating), len(store.header.radios)), np.nan)
    if rotating.any():
        for chunk in store.chunks(["radar_gain_db"]):
            peak_db = np.fmax(peak_db, np.fmax.reduce(chunk["radar_gain_db"]))
    before_db = np.full(peak_db.size, np.nan)
    for chunk in store.chunks(["time_s", "radar_gain_db"]):
        gain_db = np.where(rotating[:, None], peak_db, chunk["radar_gain_db"])
        gain_db = gain_db.reshape(chunk.rows, peak_db.size)
        moved = np.isfinite(gain_db) & (gain_db != np.vstack([before_db, gain_db[:-1]]))
        before_db = gain_db[-1]
        for row in np.flatnonzero(moved.any(axis=1)):
            entries: Indices = np.flatnonzero(moved[row])
            time_s = float(chunk["time_s"][row])
            yield GainChange(time_s, entries, gain_db[row, entries], np.zeros(len(entries), bool))
