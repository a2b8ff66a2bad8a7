import contextlib
import os
import signal
import subprocess
import sys

import pytest
import tomlkit

from tests.agents import keep, served  # noqa: F401


@pytest.fixture
def start(tmp_path):
    """Starts `testbed` commands, each in a process group of its own, as a shell does."""
    with contextlib.ExitStack() as stack:

        def end(process):
            process.send_signal(signal.SIGCONT)
            process.terminate()
            try:
                process.wait(20)
            except subprocess.TimeoutExpired:
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()

        def start(*arguments):
            command = [sys.executable, "-m", "testbed", *map(str, arguments)]
            # A background job ignores SIGINT, and its children would too.
            before = signal.signal(signal.SIGINT, signal.default_int_handler)
            try:
                process = subprocess.Popen(command, cwd=tmp_path, process_group=0)
            finally:
                signal.signal(signal.SIGINT, before)
            stack.callback(end, process)
            return process

        yield start


@pytest.fixture
def write_lab(tmp_path):
    """A lab of one link, from radio "a" to radio "b"."""

    def write_lab(a, b, **more):
        def radio(given, x_m):
            keys = given if isinstance(given, dict) else {"uri": given}
            return {"position_m": [x_m, 0], **keys}

        lab = {
            "format": 1,
            "duration_s": 600,
            "band": {"center_hz": 915e6, "max_power_dbm": -10, "permit": "virtual"},
            "control": {"period_s": 0.2, "lease_s": 1.0, "survey_s": 0.2, "power": "fixed"},
            "radios": {"a": radio(a, 0), "b": radio(b, 2)},
            "links": {"l": {"tx": "a", "rx": "b"}},
        }
        (tmp_path / "lab.toml").write_text(tomlkit.dumps(lab | more))
        return tmp_path / "lab.toml"

    return write_lab
