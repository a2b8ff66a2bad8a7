"""Packs steps into blocks. Each step costs a few small copies; the packing is done in bulk."""

import zlib
from collections.abc import Callable
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np

from testbed.runs.format import Block, Series
from testbed.runs.records import StepRecord


def series_layout(links: int, incumbents: int, radios: int) -> dict[str, Series]:
    """Every numeric series, named by its place in a `StepRecord`."""
    groups = [
        ("", "<i8", (), "step"),
        ("", "<f8", (), "time_s"),
        ("", "<f4", (), "work_ms"),
        ("", "|b1", (), "overran guard_intervened"),
        ("", "<f4", (incumbents, radios), "radar_gain_db"),
        ("links.", "|b1", (links,), "admitted"),
        ("links.", "<f4", (links,), "power_dbm sinr_db min_sinr_db asked_dbm"),
        ("incumbents.", "|b1", (incumbents,), "on refereed detected"),
        ("incumbents.", "<f8", (incumbents,), "interference_dbm threshold_dbm"),
        ("incumbents.", "<f4", (incumbents,), "effective_threshold_dbm guard_cut_db"),
        ("radios.", "|b1", (radios,), "connected clipped"),
        ("radios.", "<f4", (radios,), "rx_gain_db full_scale_dbm noise_dbm"),
        ("radios.", "<f4", (radios,), "frequency_offset_hz lease_left_s"),
        ("radios.", "<f4", (radios, 2), "position_m"),
    ]
    return {
        prefix + name: Series(dtype, shape)
        for prefix, dtype, shape, names in groups
        for name in names.split()
    }


def plain(value: Any) -> Any:
    """For encoders: numpy's numbers and arrays as Python's, and anything else as text."""
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)


_NOTES: dict[str, Callable[[StepRecord], Any]] = {
    "reasons": lambda step: dict(step.links.reasons),
    "causes": lambda step: tuple(step.incumbents.causes),
    "detections": lambda step: dict(step.radios.detections),
    "zones": lambda step: tuple(step.zones),
}


class BlockBuilder:
    def __init__(self, layout: dict[str, Series]) -> None:
        self.rows = 0
        self.size_bytes = 0
        self._layout = layout
        self._read = attrgetter(*layout)
        self._numbers: list[list[bytes]] = []
        self._notes: dict[str, list[tuple[int, Any]]] = {name: [] for name in _NOTES}

    def add(self, step: StepRecord) -> None:
        row = []
        for (name, series), value in zip(self._layout.items(), self._read(step), strict=True):
            array = np.asarray(value, series.dtype)
            if array.shape != series.shape:
                raise ValueError(f"{name} has the shape {array.shape}, not {series.shape}")
            row.append(array.tobytes())
        for name, read in _NOTES.items():
            note, earlier = read(step), self._notes[name]
            if not earlier or earlier[-1][1] != note:
                earlier.append((self.rows, note))
        self._numbers.append(row)
        self.rows += 1
        self.size_bytes += sum(map(len, row))

    def pack(self) -> bytes:
        numbers = {
            name: values[0] if values.count(values[0]) == self.rows else b"".join(values)
            for name, values in zip(self._layout, zip(*self._numbers, strict=True), strict=True)
        }
        return zlib.compress(msgspec.msgpack.encode(Block(numbers, self._notes), enc_hook=plain), 1)


def unpack_block(data: bytes) -> Block:
    return msgspec.msgpack.decode(zlib.decompress(data), type=Block)
