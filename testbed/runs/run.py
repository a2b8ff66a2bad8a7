"""Opens a run: finished, still going, or cut short."""

import functools
import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import tomlkit

from testbed.lab import Lab
from testbed.runs.folder import write_whole
from testbed.runs.format import REPORT, STORE, SUMMARY, State
from testbed.runs.inputs import unpack_calibrations, unpack_inputs
from testbed.runs.records import Event
from testbed.runs.store import Store
from testbed.runs.summary import Summary, summarise
from testbed.runs.tables import Table, read_table


class Run:
    """A recorded run. While it is going on, each call sees the steps recorded so far."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._store = Store(folder)
        self._final_summary: Summary | None = None

    def __repr__(self) -> str:
        return f"Run({str(self.folder)!r})"

    def __reduce__(self) -> tuple[type["Run"], tuple[Path]]:
        return Run, (self.folder,)

    @functools.cached_property
    def lab(self) -> Lab:
        """The lab as it was at the start, with its overrides and its input tables."""
        return Lab.from_bundle(unpack_inputs(self._store.inputs()))

    @property
    def state(self) -> State:
        return self._store.progress().state

    def summary(self) -> Summary:
        summary = self._final_summary or summarise(self._store)
        if summary.state in ("finished", "stopped", "failed"):
            self._final_summary = summary
        return summary

    def table(self, name: str) -> Table:
        return read_table(self._store, name)

    def events(self) -> Iterator[Event]:
        return self._store.events()

    def calibrations(self) -> dict[str, dict[str, Any]]:
        """By radio, the calibration that it ran with, as its file held it then."""
        files = unpack_calibrations(self._store.inputs())
        return {radio: json.loads(content) for radio, content in files.items()}

    def schedule(self) -> list[dict[str, Any]]:
        """Every change made during the run, as the entries of a lab's `[[schedule]]`."""
        return [{"at_s": at_s, "set": settings} for at_s, settings in self._store.changes()]

    def schedule_toml(self) -> str:
        """The same, to paste into a lab file."""
        entries = tomlkit.aot()
        for at_s, settings in self._store.changes():
            entry = tomlkit.table().add("at_s", at_s)
            changed = tomlkit.table()
            for key, value in settings.items():
                changed.add(key, "none" if value is None else value)
            entries.append(entry.add("set", changed))
        return tomlkit.dumps({"schedule": entries}) if entries else ""

    def write_summary(self, folder: Path | None = None) -> Path:
        """Writes summary.json into the run's folder, or into another."""
        text = self.summary().to_json() + "\n"
        return write_whole((folder or self.folder) / SUMMARY, text.encode())

    def write_report(self, folder: Path | None = None) -> Path:
        """Writes report.html into the run's folder, or into another."""
        from testbed.runs.report.page import render_page  # matplotlib is slow to import

        page = render_page(self._store, self.summary(), self.schedule_toml())
        return write_whole((folder or self.folder) / REPORT, page.encode())

    def write_figures(self, folder: Path, kinds: Sequence[str] = ("pdf", "svg")) -> list[Path]:
        """Writes each of the report's figures as a file of each kind: pdf, svg or png."""
        from testbed.runs.report.figures import figure_files

        files = figure_files(self._store, self.summary(), kinds)
        return [write_whole(folder / name, content) for name, content in files.items()]


def open_run(folder: Path | str) -> Run:
    """Opens a run's folder. Naming one of the files in it will do as well."""
    path = Path(folder)
    return Run(path.parent if path.name in (STORE, SUMMARY, REPORT) else path)
