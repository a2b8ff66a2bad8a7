"""A run's folder: choosing it, holding it while the run lasts, and writing whole files to it."""

import contextlib
import errno
import re
import secrets
import sqlite3
import time
from pathlib import Path

from radios.errors import BadInput
from testbed.runs.format import LOCK, REPORT, STORE, SUMMARY

_RESERVE_BYTES = 256 * 1024


class RecordingFailed(BadInput):
    """The disk is full, or would not take what was written to it."""

    @classmethod
    def at(cls, path: Path, error: Exception) -> "RecordingFailed":
        cause = getattr(error, "strerror", None) or str(error)
        if isinstance(error, OSError) and error.errno not in (
            errno.ENOSPC,
            errno.EDQUOT,
            errno.EFBIG,
        ):
            return cls(f"Cannot write to {path}: {cause}. Use a place that you may write to.")
        return cls(
            f"Cannot write to {path}: {cause}. Free some space on that disk, or use another one. "
            "What was recorded before is kept."
        )


def new_run_folder(out: Path | None, lab_name: str, parent: Path = Path("runs")) -> Path:
    """Where a new run goes: `out`, or a fresh name under `parent`.

    It is checked now, before any radio is opened. The `Recorder` makes it, so that it never
    exists without a record that opens.
    """
    if out is None:
        stem = re.sub(r"[^\w-]+", "-", lab_name).strip("-")[:40] or "run"
        out = parent / f"{stem}-{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(2)}"
    try:
        refuse_if_taken(out)
        home = out if out.exists() else out.parent
        home.mkdir(parents=True, exist_ok=True)
        probe = scratch_name(home / "probe")
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise BadInput(
            f"Cannot make a run in {out}: {error.strerror}. Give --out a folder that you can write."
        ) from error
    return out


def refuse_if_taken(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise BadInput(f"{folder} is a file. Give --out a folder.")
    for name in (STORE, f"{STORE}-wal", SUMMARY, REPORT):
        if (folder / name).exists():
            raise BadInput(
                f"{folder} already holds a run's {name}, and a run is never overwritten. "
                "Give --out a new folder, or delete that one."
            )


def scratch_name(path: Path) -> Path:
    """A hidden name beside `path`, for building what will be renamed to it."""
    return path.with_name(f".{path.name[:40]}.{secrets.token_hex(4)}.tmp")


def write_whole(path: Path, content: bytes) -> Path:
    """Readers see the old file or the new one, never a part."""
    scratch = scratch_name(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        scratch.write_bytes(content)
        scratch.replace(path)
    except OSError as error:
        with contextlib.suppress(OSError):
            scratch.unlink()
        raise RecordingFailed.at(path, error) from error
    return path


def set_aside(path: Path) -> Path:
    """Moves a file that is about to be replaced to `NAME.previous`."""
    try:
        return path.replace(path.with_name(f"{path.name}.previous"))
    except OSError as error:
        raise RecordingFailed.at(path, error) from error


class RunLock:
    """Tells a run that is going on from one that was killed: the system frees it at any death.

    It is an SQLite file, whose locks work on every system and between threads. It is padded, so
    that releasing it on a full disk leaves room to record why the run ended.
    """

    def __init__(self, folder: Path) -> None:
        self._path = folder / LOCK
        self._holder = sqlite3.connect(self._path, 1, isolation_level=None, check_same_thread=False)
        try:
            self._holder.executescript(
                "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = OFF;"
                "PRAGMA synchronous = OFF; BEGIN EXCLUSIVE; COMMIT;"
            )
        except sqlite3.Error as error:
            self._holder.close()
            if _is_busy(error):
                raise BadInput(f"A run is being made in {folder}. Give --out another.") from error
            raise
        with contextlib.suppress(sqlite3.OperationalError):
            self._holder.execute(f"CREATE TABLE reserve AS SELECT zeroblob({_RESERVE_BYTES})")

    def release(self) -> None:
        self._holder.close()
        with contextlib.suppress(OSError):
            self._path.unlink()


def is_locked(folder: Path) -> bool:
    uri = f"{(folder / LOCK).resolve().as_uri()}?mode=ro"
    try:
        with contextlib.closing(sqlite3.connect(uri, 0, uri=True)) as lock:
            lock.execute("PRAGMA user_version")
    except sqlite3.Error as error:
        return _is_busy(error)
    return False


def _is_busy(error: sqlite3.Error) -> bool:
    return error.sqlite_errorcode & 0xFF == sqlite3.SQLITE_BUSY
