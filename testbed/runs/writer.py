"""Creates a run's store and appends to it."""

import contextlib
import shutil
import sqlite3
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, TypeAlias

import msgspec

from testbed.runs.folder import RecordingFailed, RunLock, refuse_if_taken, scratch_name
from testbed.runs.format import SCHEMA, STORE, Ending, Header

Statement: TypeAlias = tuple[str, tuple[Any, ...]]


def now_utc() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


class StoreWriter:
    """The store is in WAL mode while it grows, so that no reader can hold up the run."""

    def __init__(self, folder: Path, header: Header, inputs: Mapping[str, bytes]) -> None:
        self._folder = folder
        try:
            with contextlib.ExitStack() as undo:
                self._lock = _create(folder, header, inputs)
                undo.callback(self._lock.release)
                for end in ("", "-wal", "-shm"):  # a run that never began must not block a retry
                    undo.callback((folder / f"{STORE}{end}").unlink, missing_ok=True)
                self._db = sqlite3.connect(
                    folder / STORE, isolation_level=None, check_same_thread=False
                )
                undo.callback(self._db.close)
                self._db.executescript(
                    "PRAGMA synchronous = NORMAL; PRAGMA journal_size_limit = 16000000;"
                )
                undo.pop_all()
        except (OSError, sqlite3.Error) as error:
            raise RecordingFailed.at(folder, error) from error

    def commit(self, statements: Sequence[Statement]) -> None:
        try:
            with self._db:
                self._db.execute("BEGIN")
                for statement in statements:
                    self._db.execute(*statement)
        except sqlite3.Error as error:
            raise RecordingFailed.at(self._folder / STORE, error) from error

    def close(self, state: Ending, reason: str) -> None:
        ending = [
            ("UPDATE run SET state = ?, reason = ?, ended_utc = ?", (state, reason, now_utc()))
        ]
        try:
            try:
                self.commit(ending)
            except RecordingFailed:
                self._lock.release()  # and with it the space kept for this
                self.commit(ending)
            # One plain file opens anywhere. A reader may prevent this, and WAL mode then stays.
            with contextlib.suppress(sqlite3.OperationalError):
                self._db.executescript("PRAGMA busy_timeout = 200; PRAGMA journal_mode = DELETE;")
        finally:
            self._db.close()
            self._lock.release()


def _create(folder: Path, header: Header, inputs: Mapping[str, bytes]) -> RunLock:
    """Builds the store under another name, so that it is whole from the moment it is seen."""
    refuse_if_taken(folder)
    existed = folder.exists()
    scratch = scratch_name(folder / STORE if existed else folder)
    scratch.mkdir(parents=True)
    try:
        with contextlib.closing(sqlite3.connect(scratch / STORE)) as db:
            db.executescript(f"PRAGMA journal_mode = MEMORY; BEGIN; {SCHEMA}")
            text = msgspec.json.encode(header).decode()
            db.execute("INSERT INTO run VALUES (?, 'running', '', NULL)", (text,))
            db.executemany("INSERT INTO inputs VALUES (?, ?)", inputs.items())
            db.commit()
            db.execute("PRAGMA journal_mode = WAL")
        if not existed:
            with contextlib.suppress(OSError):  # the folder came meanwhile: it is judged below
                scratch.rename(folder)
            if not scratch.exists():
                return RunLock(folder)
        refuse_if_taken(folder)
        lock = RunLock(folder)
        try:
            refuse_if_taken(folder)
            (scratch / STORE).rename(folder / STORE)
        except BaseException:
            lock.release()
            raise
        return lock
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
