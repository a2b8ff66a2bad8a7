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
