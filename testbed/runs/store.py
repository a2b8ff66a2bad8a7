"""Reads a run's store: while it grows, after a kill, or from a folder that cannot be written."""

import contextlib
import math
import shutil
import sqlite3
import tempfile
import weakref
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from radios.errors import BadInput
from radios.units import Array
from testbed.runs.blocks import unpack_block
from testbed.runs.folder import is_locked
from testbed.runs.format import APPLICATION_ID, FORMAT, STORE, Header, State
from testbed.runs.gains import GainChange, unpack_gains
from testbed.runs.records import Event

_CHUNK_VALUES = 100_000
_PAGE_BYTES = 2_000_000
_PAGE_ROWS = 2000
_LEVEL_DECIMALS = 4
TIME_DECIMALS = 6


@dataclass(frozen=True)
class Chunk:
    """Consecutive steps. Each series is [step, ...]; each note is a list with a value per step."""

    first_row: int
    rows: int
    numbers: dict[str, NDArray[Any]]
    notes: dict[str, list[Any]]

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.numbers[name]


@dataclass(frozen=True)
class Progress:
    state: State
    reason: str
    ended_utc: str | None
    rows: int


class Store:
    """Holds no connection between reads, so it needs no closing and any thread may use it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._path = folder / STORE
        with self._reading():
            if not self._path.is_file():
                problem = f"holds no {STORE}" if folder.is_dir() else "is not a folder"
                raise BadInput(f"{folder} {problem}. Name a folder that `testbed run` made.")
            self._uri = self._readable_uri()
            if self._one("PRAGMA application_id")[0] != APPLICATION_ID:
                raise BadInput(f"{self._path} is not the store of a run. Name a run's folder.")
            self.format: int = self._one("PRAGMA user_version")[0]
            if self.format > FORMAT:
                raise BadInput(
                    f"{self._path} is in format {self.format}, and this version of sdr-testbed "
                    f"reads up to format {FORMAT}. Upgrade sdr-testbed to open it."
                )
            self.header = msgspec.json.decode(self._one("SELECT header FROM run")[0], type=Header)

    def progress(self) -> Progress:
        alive = is_locked(self.folder)  # asked first: a run writes its ending before it lets go
        state, reason, ended_utc, rows = self._one(
            "SELECT state, reason, ended_utc,"
            " (SELECT first_row + rows FROM blocks ORDER BY first_row DESC LIMIT 1) FROM run"
        )
        if state == "running" and not alive:
            state, reason = "interrupted", "Its process ended without closing the record."
        return Progress(state, reason, ended_utc, rows or 0)

    def chunks(
        self, series: Sequence[str], notes: Sequence[str] = (), rows: int | None = None
    ) -> Iterator[Chunk]:
        """The first `rows` steps, or all so far, a bounded number at a time.

        Numbers are rounded as `export` prints them, so that the summary follows from the tables.
        """
        rows = self.progress().rows if rows is None else rows
        layout = {name: self.header.series[name] for name in series}
        sizes = {name: math.prod(each.shape) for name, each in layout.items()}
        enough = _CHUNK_VALUES // (sum(sizes.values()) + 50 * len(notes) + 1)
        parts: dict[str, list[bytes]] = {name: [] for name in series}
        texts: dict[str, list[Any]] = {name: [] for name in notes}
        start = 0
        with self._reading():
            for first_row, count, data in self._pages("blocks", "rows, data"):
                if first_row >= rows:
                    return
                block = unpack_block(data)
                for name, each in layout.items():
                    held = len(block.numbers[name]) == sizes[name] * np.dtype(each.dtype).itemsize
                    parts[name].append(block.numbers[name] * (count if held else 1))
                for name in notes:
                    texts[name] += _spread(block.notes[name], count)
                end = first_row + count
                if end - start >= enough or end >= rows:
                    numbers = {
                        name: _rounded(name, np.frombuffer(b"".join(parts[name]), each.dtype))
                        .reshape(end - start, *each.shape)
                        for name, each in layout.items()
                    }  # fmt: skip
                    yield Chunk(start, end - start, numbers, texts)
                    parts = {name: [] for name in series}
                    texts = {name: [] for name in notes}
                    start = end

    def gain_changes(self) -> Iterator[GainChange]:
        with self._reading():
            for _, data in self._pages("gains", "data"):
                yield from unpack_gains(data)

    def events(self) -> Iterator[Event]:
        for _, time_s, *rest in self._pages("events", "time_s, level, kind, text"):
            yield Event(round(time_s, TIME_DECIMALS), *rest)

    def changes(self) -> Iterator[tuple[float, dict[str, Any]]]:
        with self._reading():
            for _, time_s, settings in self._pages("changes", "time_s, settings"):
                yield round(time_s, TIME_DECIMALS), msgspec.json.decode(settings)

    def surveys(self) -> Iterator[tuple[str, Array]]:
        for _, name, snapshots, data in self._pages("surveys", "incumbent, snapshots, gain_db"):
            gain_db = np.frombuffer(data, "<f4").reshape(snapshots, len(self.header.links))
            yield name, _rounded("gain_db", gain_db)

    def inputs(self) -> dict[str, bytes]:
        return {name: content for _, name, content in self._pages("inputs", "name, content")}

    def _pages(self, table: str, columns: str) -> Iterator[tuple[Any, ...]]:
        """Rows with their ids. Each read is short, or a paused reader would make the log grow."""
        last_id = self._one(f"SELECT max(rowid) FROM {table}")[0]
        query = (
            f"SELECT rowid, {columns} FROM {table} WHERE rowid > ? AND rowid <= ? ORDER BY rowid"
        )
        seen_id = -1
        while last_id is not None and seen_id < last_id:
            page, size = [], 0
            with self._connection() as db, contextlib.closing(db.cursor()) as cursor:
                for row in cursor.execute(query, (seen_id, last_id)):
                    page.append(row)
                    size += len(row[-1])
                    if size > _PAGE_BYTES or len(page) == _PAGE_ROWS:
                        break
            seen_id = page[-1][0]
            yield from page

    def _one(self, query: str) -> tuple[Any, ...]:
        with self._connection() as db:
            row: tuple[Any, ...] = db.execute(query).fetchall()[0]
        return row

    @contextlib.contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        with self._reading(), contextlib.closing(sqlite3.connect(self._uri, uri=True)) as db:
            yield db

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise BadInput(f"Cannot read {self._path}: {error.strerror}.") from error
        except (sqlite3.Error, zlib.error, msgspec.DecodeError, ValueError, LookupError) as error:
            raise BadInput(
                f"{self._path} is damaged or cannot be read ({error}). "
                "If it is a copy, copy the run's whole folder again."
            ) from error

    def _readable_uri(self) -> str:
        uri = f"{self._path.resolve().as_uri()}?mode=ro"
        with (
            contextlib.suppress(sqlite3.OperationalError),
            contextlib.closing(sqlite3.connect(uri, uri=True)) as db,
        ):
            db.execute("PRAGMA user_version")
            return uri
        # Nothing can be written here, and a run that was killed has left a log to recover.
        logs = [log for end in ("wal", "journal") if (log := Path(f"{self._path}-{end}")).exists()]
        if not logs:
            return f"{uri}&immutable=1"
        spare = Path(tempfile.mkdtemp(prefix="testbed-run-"))
        weakref.finalize(self, shutil.rmtree, spare, ignore_errors=True)
        for file in (self._path, *logs):
            shutil.copyfile(file, spare / file.name)
        return (spare / STORE).as_uri()


def _rounded(name: str, values: NDArray[Any]) -> NDArray[Any]:
    if values.dtype.kind != "f":
        return values
    decimals = TIME_DECIMALS if name.endswith("_s") else _LEVEL_DECIMALS
    rounded: Array = np.round(values.astype(float), decimals)
    return rounded + 0.0  # which turns -0.0 into 0.0


def _spread(changes: list[tuple[int, Any]], rows: int) -> list[Any]:
    """A value per row. Rows without a change share one object, so `is` finds the changes."""
    ends = [row for row, _ in changes[1:]] + [rows]
    values = []
    for (start, value), end in zip(changes, ends, strict=True):
        values += [value] * (end - start)
    return values
