"""The runs folder. A request names a run by its id, and can reach nothing else."""

import contextlib
import os
from pathlib import Path

import msgspec

from radios.errors import BadInput, TestbedError
from testbed.runs.format import REPORT, STORE, SUMMARY
from testbed.runs.store import Store
from testbed.runs.summary import Summary
from testbed.runs.tables import TABLE_NAMES
from testbed.web.models import PastRun, PastRuns


class NoSuchRun(TestbedError):
    """The runs folder has nothing of that name."""


def _is_own_file(path: Path) -> bool:
    return not path.is_symlink() and path.is_file()


class Archive:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def _folders(self) -> dict[str, Path]:
        """Newest first. Links are passed over, as they may lead out of the runs folder."""
        found = {}
        with contextlib.suppress(OSError), os.scandir(self._folder) as entries:
            for entry in entries:
                store = Path(entry.path, STORE)
                with contextlib.suppress(OSError):
                    shown = entry.name.isprintable() and not entry.name.startswith(".")
                    if shown and not entry.is_symlink() and _is_own_file(store):
                        found[store.parent] = store.stat().st_mtime
        return {path.name: path for path in sorted(found, key=found.__getitem__, reverse=True)}

    def folder(self, run_id: str) -> Path:
        if folder := self._folders().get(run_id):
            return folder
        raise NoSuchRun(f"The runs folder has no run named {run_id[:80]!r}.")

    def listing(self, offset: int, limit: int) -> PastRuns:
        folders, runs, unreadable = list(self._folders().values()), [], {}
        for folder in folders[offset : offset + limit]:
            try:
                runs.append(_entry(folder))
            except BadInput as error:
                unreadable[folder.name] = str(error)
        runs.sort(key=lambda run: run.started_utc, reverse=True)
        return PastRuns(
            runs=runs, total=len(folders), unreadable=unreadable, tables=list(TABLE_NAMES)
        )


def final_summary(folder: Path) -> Summary | None:
    """The stored summary, unless it was written while the run still went on."""
    with contextlib.suppress(OSError, msgspec.DecodeError):
        if _is_own_file(folder / SUMMARY):
            summary = msgspec.json.decode((folder / SUMMARY).read_bytes(), type=Summary)
            return None if summary.state == "running" else summary
    return None


def final_report(folder: Path) -> bytes | None:
    with contextlib.suppress(OSError):
        if final_summary(folder) and _is_own_file(folder / REPORT):
            return (folder / REPORT).read_bytes()
    return None


def _entry(folder: Path) -> PastRun:
    if summary := final_summary(folder):
        fields = {name: getattr(summary, name) for name in PastRun.model_fields.keys() - {"id"}}
        return PastRun(id=folder.name, **fields)
    store = Store(folder)
    header, progress = store.header, store.progress()
    return PastRun(
        id=folder.name,
        name=header.name,
        state=progress.state,
        on_air=header.on_air,
        started_utc=header.started_utc,
        control=header.control,
        steps=progress.rows,
        duration_s=None,
        sum_rate=None,
        verdict=None,
    )
