"""Spectrum-sharing experiments on software-defined radios, emulated or on the air."""

import importlib
from typing import TYPE_CHECKING, Any

from radios.errors import BadInput, RadioError, TestbedError

if TYPE_CHECKING:
    from testbed.experiment import Experiment
    from testbed.lab import Lab, load_lab
    from testbed.running import run
    from testbed.runs.run import Run, open_run
    from testbed.site_survey import sound

__all__ = [
    "BadInput",
    "Experiment",
    "Lab",
    "RadioError",
    "Run",
    "TestbedError",
    "load_lab",
    "open_run",
    "run",
    "sound",
]

_HOMES = {
    "Experiment": "experiment",
    "Lab": "lab",
    "Run": "runs.run",
    "load_lab": "lab",
    "open_run": "runs.run",
    "run": "running",
    "sound": "site_survey",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        # Loaded on first use, so that `testbed --help` does not wait for numpy.
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
