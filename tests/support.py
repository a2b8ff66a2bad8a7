"""Helpers for all tests."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"


def shared_file(relative):
    """Third-party data or a reference lab, kept beside the checkout. Skips where it is absent."""
    path = SHARED / relative
    if not path.exists():
        pytest.skip(f"{relative} is not beside this checkout")
    return path


def missing_tool(name):
    """Skips a test that needs a system package; under CI that is a failure."""
    message = f"{name} is not installed; `make test` installs it where it can"
    if os.environ.get("CI"):
        pytest.fail(message)
    pytest.skip(message)


def assert_holds(found, kept, within):
    """Fields may be added, but none may change or go."""
    if isinstance(kept, dict):
        for key, value in kept.items():
            assert_holds(found[key], value, within)
    elif isinstance(kept, list):
        for ours, theirs in zip(found, kept, strict=True):
            assert_holds(ours, theirs, within)
    else:
        assert found == pytest.approx(kept, abs=within)
