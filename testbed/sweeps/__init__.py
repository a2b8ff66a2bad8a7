"""Runs every combination of some settings over several seeds, and compares them."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from testbed.sweeps.running import SweepResult, sweep

__all__ = ["SweepResult", "sweep"]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        # Loaded on first use, so that a worker process starts without the report's libraries.
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.running"), name)
