"""The true gain between every two radios at any time. Both fidelities read it."""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from radios.emulator.draws import stream
from radios.emulator.fading import SpatialCorrelation, Wander, nakagami_db, pair_count, pair_index
from radios.emulator.motion import Motion, Track
from radios.units import Array, Indices, from_db

MIN_DISTANCE_M = 0.1  # a power law has no meaning closer in
TIME_TOLERANCE_S = 1e-9  # a step's time is a sum of floats, so it may fall just short
_BLOCKS_KEPT = 6
_GAINS_KEPT = 12_000_000


@dataclass(frozen=True)
class Propagation:
    """The `[air]` keys of the same names; docs/emulator.md explains them."""

    loss_at_1m_db: float = 40.0
    path_loss_exponent: float = 2.0
    shadowing_db: float = 0.0
    fading_db: float = 0.0
    coherence_s: float = 1.0
    nakagami_m: float | None = None
    nakagami_coherence_s: float | None = None
    correlation_distance_m: float = 0.0
    taps: int = 1
    delay_spread_s: float = 1e-7
    isolation_db: float = 50.0


class GainSource(Protocol):
    def at(self, time_s: float) -> Array:
        """Gains in dB at a run time, [transmitter, receiver] over the first ends, or all.

        The time is minus infinity before the run starts. NaN leaves a pair to the lab."""


class _Block:
    """Part of the gain matrix, with what seldom changes in it.

    Its rows are receivers and its columns transmitters, as readings lie in memory."""

    def __init__(self, rows: Indices, columns: Indices) -> None:
        self.rows, self.columns = rows.copy(), columns.copy()
        self.own = np.nonzero(rows[:, None] == columns)
        self.pairs: Indices | None = None
        self.shadowing_db: Array | None = None
        self.positions_m: Array | None = None
        self.mean_db: Array = np.empty(0)
        self.gain: Array = np.empty(0)
        self.time_s: float | None = None


class Channel:
    """Gains between the outer ends of the radios' pads. Safe to use from any thread.

    `measured_db` holds at the tracks' first positions, and is NaN where the model applies. Fading
    moves once in each `tick_s`. Times are the clock's, and `start` ties run time to them.
    """

    def __init__(
        self,
        propagation: Propagation,
        tracks: Sequence[Track],
        measured_db: Array | None = None,
        *,
        seed: int = 0,
        tick_s: float = 0.05,
        source: GainSource | None = None,
    ) -> None:
        self.size = len(tracks)
        self.propagation = propagation
        self.version = 0  # counts the changes that do not come with time
        self._measured_db = measured_db
        self._seed, self._source = seed, source
        self._motion = Motion(tracks, seed)
        self._anchors_m = self._motion.at(0.0)
        self._fading = Wander(seed, "fading", pair_count(self.size), tick_s)
        self._fast_fading = Wander(seed, "nakagami", pair_count(self.size), tick_s)
        self._correlation: SpatialCorrelation | None = None
        self._origin_s = math.inf
        self._blocks: dict[tuple[bytes, bytes], _Block] = {}
        self._lock = threading.Lock()

    def start(self, origin_s: float) -> None:
        with self._lock:
            self._origin_s = origin_s
            self._blocks.clear()
            self.version += 1

    def run_time_s(self, time_s: float) -> float:
        """Minus infinity until `start`."""
        return time_s - self._origin_s

    def update(self, time_s: float, propagation: Propagation, tracks: Sequence[Track]) -> None:
        """Changes the settings. The shadowing and fading that were drawn carry on."""
        with self._lock:
            if propagation.correlation_distance_m != self.propagation.correlation_distance_m:
                self._correlation = None
            self.propagation = propagation
            self._motion.update(tracks, self.run_time_s(time_s))
            now_m = self._motion.at(self.run_time_s(time_s))
            self._anchors_m = np.where(np.isnan(self._anchors_m), now_m, self._anchors_m)
            self._blocks.clear()
            self.version += 1

    def positions_m(self, time_s: float) -> Array:
        with self._lock:
            return self._motion.at(self.run_time_s(time_s)).copy()

    def gain(self, time_s: float, transmitters: Indices, receivers: Indices) -> Array:
        """Linear gains [transmitter, receiver], read-only; 0 from a radio to itself."""
        with self._lock:
            key = (transmitters.tobytes(), receivers.tobytes())
            block = self._blocks.pop(key, None) or _Block(receivers, transmitters)
            self._blocks[key] = block
            self._forget_old_blocks()
            if block.time_s != time_s:
                self._refresh(block, time_s)
            return block.gain.T

    def _forget_old_blocks(self) -> None:
        while len(self._blocks) > 1 and (
            len(self._blocks) > _BLOCKS_KEPT
            or sum(len(b.rows) * len(b.columns) for b in self._blocks.values()) > _GAINS_KEPT
        ):
            del self._blocks[next(iter(self._blocks))]

    def _refresh(self, block: _Block, time_s: float) -> None:
        model = self.propagation
        positions_m = self._motion.at(self.run_time_s(time_s))
        if positions_m is not block.positions_m:
            block.mean_db, block.positions_m = self._mean_db(block, positions_m), positions_m
        elif not (model.fading_db or model.nakagami_m or self._source):
            return
        gain_db = block.mean_db
        if model.fading_db:
            slow = self._fading.at(time_s, model.coherence_s)
            gain_db = gain_db + model.fading_db * self._correlated(block, slow)
        if model.nakagami_m:
            fast = self._fast_fading.at(time_s, model.nakagami_coherence_s or model.coherence_s)
            gain_db = gain_db + nakagami_db(self._unpacked(block, fast), model.nakagami_m)
        if self._source is not None:
            given_db = self._source.at(self.run_time_s(time_s))
            known = np.flatnonzero(block.columns < len(given_db))
            given_db = given_db[np.ix_(block.columns[known], block.rows)].T
            gain_db = np.fmax(gain_db, -np.inf)  # a pair that nobody knows has no path
            gain_db[:, known] = np.where(np.isnan(given_db), gain_db[:, known], given_db)
        block.gain, block.time_s = from_db(gain_db), time_s
        block.gain[block.own] = 0
        block.gain.flags.writeable = False

    def _mean_db(self, block: _Block, positions_m: Array) -> Array:
        model = self.propagation
        spreading_db = self._spreading_db(block, positions_m)
        mean_db = -model.loss_at_1m_db - spreading_db
        if model.shadowing_db:
            if block.shadowing_db is None:
                rng = stream(self._seed, "shadowing")
                drawn = rng.standard_normal(pair_count(self.size), np.float32)
                block.shadowing_db = model.shadowing_db * self._correlated(block, drawn)
            mean_db += block.shadowing_db
        np.minimum(mean_db, 0, out=mean_db)
        if self._measured_db is not None:
            measured_db = self._measured_db.T[np.ix_(block.rows, block.columns)]
            moved_db = np.nan_to_num(self._spreading_db(block, self._anchors_m) - spreading_db)
            moved_db = np.minimum(measured_db + moved_db, np.maximum(measured_db, 0))
            np.copyto(mean_db, moved_db, where=~np.isnan(measured_db))
        return mean_db

    def _spreading_db(self, block: _Block, positions_m: Array) -> Array:
        # Map coordinates are too large for single precision until they are made local.
        x_m, y_m = (positions_m - np.fmin.reduce(positions_m)).T.astype(np.float32, order="C")
        squared = np.square(np.subtract.outer(x_m[block.rows], x_m[block.columns]))
        squared += np.square(np.subtract.outer(y_m[block.rows], y_m[block.columns]))
        np.maximum(squared, MIN_DISTANCE_M**2, out=squared)
        np.log(squared, out=squared)
        squared *= 5 * self.propagation.path_loss_exponent / math.log(10)
        return np.asarray(squared)

    def _unpacked(self, block: _Block, pairs: Array) -> Array:
        if block.pairs is None:
            block.pairs = pair_index(block.rows, block.columns)
        return pairs.take(block.pairs, mode="clip")

    def _correlated(self, block: _Block, pairs: Array) -> Array:
        distance_m = self.propagation.correlation_distance_m
        if not distance_m:
            return self._unpacked(block, pairs)
        if self._correlation is None:
            self._correlation = SpatialCorrelation(self._anchors_m, distance_m)
        return self._correlation.apply(pairs, block.rows, block.columns)
