"""Runs a lab to its end, and writes its summary and report."""

import contextlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from radios.errors import TestbedError
from testbed.experiment import Experiment
from testbed.lab import Lab, load_lab
from testbed.runs.records import StepRecord
from testbed.runs.run import Run, open_run


def as_lab(lab: Lab | Path | str, overrides: Mapping[str, Any] | None) -> Lab:
    if not isinstance(lab, Lab):
        return load_lab(lab, overrides)
    return lab.with_changes(overrides) if overrides else lab


def run(
    lab: Lab | Path | str,
    overrides: Mapping[str, Any] | None = None,
    *,
    out: Path | str | None = None,
    on_air: bool = False,
    report: bool = True,
) -> Run:
    """Runs a lab, a lab file or a shipped lab, with some dotted keys overridden."""
    return complete(Experiment(as_lab(lab, overrides), out, on_air=on_air), report=report)


def complete(
    experiment: Experiment,
    on_step: Callable[[StepRecord], None] = lambda step: None,
    *,
    report: bool = True,
) -> Run:
    """A run that fails or is interrupted still gets its summary and report."""
    opened = False
    try:
        with experiment:
            opened = True
            for step in experiment.steps():
                on_step(step)
    except (TestbedError, KeyboardInterrupt):
        if opened:
            with contextlib.suppress(TestbedError):
                _write_results(experiment.folder, report)
        raise
    return _write_results(experiment.folder, report)


def _write_results(folder: Path, report: bool) -> Run:
    result = open_run(folder)
    result.write_summary()
    if report:
        result.write_report()
    return result
