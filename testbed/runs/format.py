"""Format 1 of a run's store, as docs/runs.md describes it. Every later version must read it.

Tables, header fields and series may be added within a format, and readers pass over those that
they do not know. Any other change needs a new format number.
"""

from typing import Any, Literal, TypeAlias

import msgspec

FORMAT = 1
APPLICATION_ID = 0x53445254  # "SDRT"
STORE = "run.sqlite"
LOCK = "run.lock"
SUMMARY = "summary.json"
REPORT = "report.html"

Ending: TypeAlias = Literal["finished", "stopped", "failed"]
State: TypeAlias = Literal["running", "finished", "stopped", "failed", "interrupted"]

SCHEMA = f"""
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT};
CREATE TABLE run (
    header TEXT NOT NULL, state TEXT NOT NULL, reason TEXT NOT NULL, ended_utc TEXT);
CREATE TABLE inputs (name TEXT PRIMARY KEY, content BLOB NOT NULL);
CREATE TABLE surveys (incumbent TEXT NOT NULL, snapshots INTEGER NOT NULL, gain_db BLOB NOT NULL);
CREATE TABLE blocks (first_row INTEGER PRIMARY KEY, rows INTEGER NOT NULL, data BLOB NOT NULL);
CREATE TABLE gains (first_row INTEGER PRIMARY KEY, data BLOB NOT NULL);
CREATE TABLE events (
    time_s REAL NOT NULL, level TEXT NOT NULL, kind TEXT NOT NULL, text TEXT NOT NULL);
CREATE TABLE changes (time_s REAL NOT NULL, settings TEXT NOT NULL);
"""

NEVER_MEASURED = -32768  # in place of a gain in hundredths of a dB


class RadioEntry(msgspec.Struct, frozen=True):
    name: str
    model: str
    serial: str
    calibration: str
    min_power_dbm: float
    max_power_dbm: float
    versions: dict[str, str]


class LinkEntry(msgspec.Struct, frozen=True):
    name: str
    tx: str
    rx: str


class IncumbentEntry(msgspec.Struct, frozen=True):
    name: str
    radio: str | None
    referee: str | None  # the radio at its receiver
    position_m: tuple[float, float] | None  # where the lab gives them apart from a radio's
    receiver_position_m: tuple[float, float] | None
    allowed_outage: float
    knowledge: str


class SensorEntry(msgspec.Struct, frozen=True):
    name: str
    radio: str


class Series(msgspec.Struct, frozen=True):
    """How one step's value of a numeric series lies in a block."""

    dtype: str
    shape: tuple[int, ...]


class Header(msgspec.Struct, frozen=True):
    """All that reading a run needs, so that it opens even where its lab no longer would."""

    name: str
    seed: int
    on_air: bool
    permit: str | None
    started_utc: str
    duration_s: float
    period_s: float
    center_hz: float
    sample_rate_hz: float
    fidelity: str | None  # None on the air
    control: dict[str, str]  # the stages and the guard at the start
    expect: dict[str, float]
    gain_tolerance_db: float
    versions: dict[str, str]
    radios: tuple[RadioEntry, ...]
    links: tuple[LinkEntry, ...]
    incumbents: tuple[IncumbentEntry, ...]
    sensors: tuple[SensorEntry, ...]
    series: dict[str, Series]


class Block(msgspec.Struct, frozen=True):
    """Some consecutive steps."""

    numbers: dict[str, bytes]  # every step's value in turn, or one value that held throughout
    notes: dict[str, list[tuple[int, Any]]]  # (row in this block, value) at row 0 and each change


class GainBlock(msgspec.Struct, frozen=True):
    """The entries of the gain matrix that were stored in a block's steps."""

    time_s: list[float]  # of each step that stored any
    counts: list[int]
    entry_gaps: bytes  # zlib, <u4: differences of flat indices, from 0 again at each step
    gain_centi_db: bytes  # <i2
    is_bound: bytes  # zlib, a byte each
