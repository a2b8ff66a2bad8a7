"""Stores a gain matrix as the entries that moved, and puts it together again."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass

import msgspec
import numpy as np

from radios.units import Array, Indices, Mask
from testbed.runs.format import NEVER_MEASURED, GainBlock

# A bound follows the receiver's noise and the sender's power, and says little about the channel.
BOUND_TOLERANCE_DB = 6.0
_MIN_ENTRIES_PER_STEP = 4096
_ENTRIES_PER_LINK = 16
_COMPARISONS_PER_ENTRY = 16  # comparing so many entries costs about as much as storing one
_UNKNOWN_DB = np.float32(NEVER_MEASURED / 100)


@dataclass(frozen=True)
class GainChange:
    """The entries stored at one step, as flat indices into [link, radio]."""

    time_s: float
    entries: Indices
    gain_db: Array  # NaN for an entry that is no longer known
    is_bound: Mask


class GainTracker:
    """Picks the entries that differ from their stored value by more than the tolerance.

    Under fading or noise most of a large matrix moves at every step. So passes over the whole of
    it are paid for from an allowance per step, and only the `key_entries` are followed between
    passes. The allowance counts steps, not seconds, so a seed always gives the same record.
    """

    def __init__(self, shape: tuple[int, int], key_entries: Indices, tolerance_db: float) -> None:
        self._stored_db = np.full(shape[0] * shape[1], _UNKNOWN_DB, np.float32)
        self._stored_bound = np.zeros(len(self._stored_db), bool)
        self._key_entries = key_entries
        self._tolerance_db = tolerance_db
        self._allowance = max(_MIN_ENTRIES_PER_STEP, _ENTRIES_PER_LINK * shape[0])
        self._debt = 0

    def changes(
        self, time_s: float, gain_db: Array, is_bound: Mask, *, whole: bool = False
    ) -> GainChange | None:
        if gain_db.size != len(self._stored_db) or is_bound.shape != gain_db.shape:
            raise ValueError(f"the gains have the shapes {gain_db.shape} and {is_bound.shape}")
        self._debt = max(self._debt - self._allowance, 0)
        if whole or self._debt == 0 or gain_db.size <= self._allowance:
            now_db, bound = gain_db.ravel(), is_bound.ravel()
            entries = moved = self._moved(now_db, bound, slice(None))
            self._debt = len(moved) + gain_db.size // _COMPARISONS_PER_ENTRY
        else:
            now_db, bound = gain_db.flat[self._key_entries], is_bound.flat[self._key_entries]
            moved = self._moved(now_db, bound, self._key_entries)
            entries = self._key_entries[moved]
        if not len(moved):
            return None
        moved_db = np.round(np.minimum(np.fmax(now_db[moved], _UNKNOWN_DB), 327), 2)
        self._stored_db[entries] = moved_db
        self._stored_bound[entries] = bound[moved]
        return GainChange(float(time_s), entries, moved_db, bound[moved])

    def _moved(self, now_db: Array, bound: Mask, which: Indices | slice) -> Indices:
        distance_db = np.fmax(now_db, _UNKNOWN_DB)
        distance_db -= self._stored_db[which]
        np.abs(distance_db, out=distance_db)
        # Half the stored resolution: with less, rounding alone would count as a change.
        moved = distance_db > max(self._tolerance_db, 0.0051)
        was_bound = self._stored_bound[which]
        moved &= ~(bound & was_bound) | (distance_db > BOUND_TOLERANCE_DB)
        moved |= bound != was_bound
        return np.flatnonzero(moved)


class GainBlockBuilder:
    def __init__(self) -> None:
        self.size_bytes = 0
        self._time_s: list[float] = []
        self._gaps: list[bytes] = []
        self._centi_db: list[bytes] = []
        self._is_bound: list[bytes] = []

    def add(self, change: GainChange) -> None:
        gaps = change.entries.astype("<u4")
        gaps[1:] -= gaps[:-1].copy()
        self._time_s.append(change.time_s)
        self._gaps.append(gaps.tobytes())
        self._centi_db.append(np.rint(change.gain_db * 100).astype("<i2").tobytes())
        self._is_bound.append(change.is_bound.tobytes())
        self.size_bytes += 7 * len(gaps)

    def pack(self) -> bytes:
        block = GainBlock(
            time_s=self._time_s,
            counts=[len(flags) for flags in self._is_bound],
            entry_gaps=zlib.compress(b"".join(self._gaps), 1),
            gain_centi_db=b"".join(self._centi_db),
            is_bound=zlib.compress(b"".join(self._is_bound), 1),
        )
        return msgspec.msgpack.encode(block)


def unpack_gains(data: bytes) -> Iterator[GainChange]:
    block = msgspec.msgpack.decode(data, type=GainBlock)
    gaps = np.frombuffer(zlib.decompress(block.entry_gaps), "<u4")
    is_bound = np.frombuffer(zlib.decompress(block.is_bound), bool)
    centi_db = np.frombuffer(block.gain_centi_db, "<i2")
    gain_db = centi_db / np.float32(100)
    gain_db[centi_db == NEVER_MEASURED] = np.nan
    start = 0
    for time_s, count in zip(block.time_s, block.counts, strict=True):
        part = slice(start, start + count)
        yield GainChange(time_s, gaps[part].cumsum(dtype=np.intp), gain_db[part], is_bound[part])
        start += count
