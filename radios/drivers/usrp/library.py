"""Finding a UHD that works in this interpreter.

A UHD built for numpy 1 imports under numpy 2, opens a radio and tunes it, and then crashes the
process at the first sample. It only complains on standard error, so it is tried in a subprocess.
"""

import ctypes
import functools
import re
import subprocess
import sys
from typing import Any

from radios.errors import RadioError

# Before 4.2, a B2xx's power spikes when its gain changes during a transmission.
OLDEST_VERSION = (4, 2)

_PROBE_TIMEOUT_S = 60
_ABI_COMPLAINTS = ("_ARRAY_API not found", "compiled using NumPy 1", "multiarray failed to import")
_MEND = "Run `testbed agent-env`, and set `python` under [agents] in the lab to the path it prints."


def uhd_problem(python: str = sys.executable) -> str | None:
    """Why this interpreter cannot drive a USRP, with the mend; None if it can. Opens nothing."""
    try:
        probe = subprocess.run(
            [python, "-P", "-c", "import uhd; uhd.usrp.MultiUSRP"],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_PROBE_TIMEOUT_S,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return f"{python} does not run: {error}. {_MEND}"
    if any(complaint in probe.stderr for complaint in _ABI_COMPLAINTS):
        return f"UHD was built for numpy 1 and would crash under the numpy of {python}. {_MEND}"
    if "No module named 'uhd'" in probe.stderr:
        return f"{python} has no UHD. {_MEND}"
    if probe.returncode:
        cause = (probe.stderr.strip().splitlines() or [f"status {probe.returncode}"])[-1]
        return f"UHD does not load in {python} ({cause}). {_MEND}"
    return None


@functools.cache
def load_uhd() -> Any:
    if problem := uhd_problem():
        raise RadioError(problem)
    import uhd

    check_version(uhd_version(uhd))
    return uhd


def uhd_version(uhd: Any) -> str:
    if hasattr(uhd, "get_version_string"):
        return str(uhd.get_version_string())
    # Older bindings do not give it, but the C library behind them does.
    text = ctypes.create_string_buffer(128)
    try:
        ctypes.CDLL(uhd.libpyuhd.__file__).uhd_get_version_string(text, ctypes.c_size_t(127))
    except (OSError, AttributeError):
        return "unknown"
    return text.value.decode(errors="replace")


def check_version(version: str) -> None:
    found = re.match(r"(\d+)\.(\d+)", version)
    if found and (int(found[1]), int(found[2])) < OLDEST_VERSION:
        raise RadioError(
            f"UHD {version} can overshoot in power when the gain changes. Install 4.2 or later."
        )
