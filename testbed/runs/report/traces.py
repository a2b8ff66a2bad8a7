"""A run's series, thinned for drawing in bounded memory. Thinning keeps every peak."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from radios.units import Array, Indices, Mask
from testbed.runs.link_scores import link_rates
from testbed.runs.store import Chunk, Store

MAX_BUCKETS = 600
_LINK_SERIES = ("links.power_dbm", "links.sinr_db", "links.min_sinr_db")
_INCUMBENT_SERIES = tuple(
    f"incumbents.{name}"
    for name in ("on", "detected", "interference_dbm", "threshold_dbm", "effective_threshold_dbm")
)


class Envelope:
    """The least, mean and greatest finite value in each bucket of steps: [bucket, item], or NaN."""

    def __init__(self, buckets: int, items: int) -> None:
        self.low: Array = np.full((buckets, items), np.nan)
        self.high: Array = np.full((buckets, items), np.nan)
        self._total, self._count = np.zeros((2, buckets, items))

    def add(self, buckets: Indices, starts: Indices, values: Array) -> None:
        known = np.isfinite(values)
        values = np.where(known, values, np.nan)
        self.low[buckets] = np.fmin(self.low[buckets], np.fmin.reduceat(values, starts))
        self.high[buckets] = np.fmax(self.high[buckets], np.fmax.reduceat(values, starts))
        self._total[buckets] += np.add.reduceat(np.where(known, values, 0), starts)
        self._count[buckets] += np.add.reduceat(known, starts, dtype=float)

    @property
    def mean(self) -> Array:
        return self._total / np.where(self._count > 0, self._count, np.nan)


@dataclass(frozen=True)
class Traces:
    steps_per_bucket: int
    edges_s: Array  # one more than there are buckets
    envelopes: dict[str, Envelope]
    track_m: Array  # [bucket, radio, 2], ending with the last step's positions
    zones: list[dict[str, Any]]  # the last that were in force
    zones_time_s: float

    def __getitem__(self, name: str) -> Envelope:
        return self.envelopes[name]


def read_traces(store: Store, steps: int) -> Traces:
    header = store.header
    per_bucket = max(-(-steps // MAX_BUCKETS), 1)
    count = -(-steps // per_bucket)
    edges_s = np.zeros(count + 1)
    track_m = np.full((count, len(header.radios), 2), np.nan)
    envelopes: dict[str, Envelope] = {}
    zones, zones_time_s = [], 0.0
    series = ("time_s", "guard_intervened", "radios.position_m", *_LINK_SERIES, *_INCUMBENT_SERIES)
    for chunk in store.chunks(series, ["zones", "causes"], steps):
        rows = chunk.first_row + np.arange(chunk.rows)
        buckets, starts = np.unique(rows // per_bucket, return_index=True)
        for name, values in _drawn_series(chunk).items():
            if name not in envelopes:
                envelopes[name] = Envelope(count, values.shape[1])
            envelopes[name].add(buckets, starts, values)
        opens = rows % per_bucket == 0
        edges_s[rows[opens] // per_bucket] = chunk["time_s"][opens]
        edges_s[-1] = chunk["time_s"][-1] + header.period_s
        track_m[buckets] = chunk["radios.position_m"][np.append(starts[1:], chunk.rows) - 1]
        if zoned := [row for row, each in enumerate(chunk.notes["zones"]) if each]:
            zones, zones_time_s = chunk.notes["zones"][zoned[-1]], chunk["time_s"][zoned[-1]]
    return Traces(per_bucket, edges_s, envelopes, track_m, zones, float(zones_time_s))


def _drawn_series(chunk: Chunk) -> dict[str, Array]:
    drawn = {name.split(".")[1]: chunk[name] for name in (*_LINK_SERIES, *_INCUMBENT_SERIES)}
    over = drawn["on"] & (drawn["interference_dbm"] > drawn["threshold_dbm"])
    heard = [[cause in ("radar", "pulses") for cause in each] for each in chunk.notes["causes"]]
    return drawn | {
        "heard": np.array(heard, bool).reshape(over.shape),
        "harm_dbm": np.where(over, drawn["interference_dbm"], np.nan),
        "sum_rate": link_rates(drawn["sinr_db"]).sum(axis=1, keepdims=True),
        "sending": np.isfinite(drawn["power_dbm"]).sum(axis=1, keepdims=True),
        "guard_intervened": chunk["guard_intervened"][:, None],
    }


def last_gains(store: Store) -> tuple[Array, Mask]:
    """The gain matrix as last stored, [link, radio], and which of its entries are bounds."""
    shape = (len(store.header.links), len(store.header.radios))
    gain_db = np.full(shape[0] * shape[1], np.nan, np.float32)
    is_bound = np.zeros(len(gain_db), bool)
    for change in store.gain_changes():
        gain_db[change.entries] = change.gain_db
        is_bound[change.entries] = change.is_bound
    return gain_db.reshape(shape), is_bound.reshape(shape)
