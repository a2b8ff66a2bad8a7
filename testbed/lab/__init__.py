"""The lab file, and the tables that it names."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from testbed.lab.bundle import LabBundle
    from testbed.lab.loading import load_lab
    from testbed.lab.model import Lab

__all__ = ["Lab", "LabBundle", "load_lab"]

_HOMES = {"Lab": "model", "LabBundle": "bundle", "load_lab": "loading"}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        # Loaded on first use, so that the table readers here come without the whole controller.
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
