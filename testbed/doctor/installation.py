"""Checks of the software. Vendors' libraries are loaded in a subprocess, and open nothing."""

import platform
import subprocess
import sys
from collections.abc import Collection, Iterator
from importlib import metadata

import zmq

from radios.agent import launch
from radios.agent.environment import interpreter_problem
from radios.drivers.usrp.library import uhd_problem
from testbed.doctor.findings import Finding

_TRY_LIBIIO = """
import runpy, sys
runpy.run_path(sys.argv[1])["load_packages"]()
from radios.drivers.pluto.library import load_library
from radios.errors import RadioError
try:
    load_library()
except RadioError as error:
    sys.exit(str(error))
"""


def check_installation(
    python: str | None, drivers: Collection[str], needed: bool
) -> Iterator[Finding]:
    """`drivers` are those that agents under `python` would use."""
    packages = (f"{name} {metadata.version(name)}" for name in ("sdr-testbed", "numpy", "scipy"))
    yield Finding("Python", "ok", ", ".join([platform.python_version(), *packages]))
    no_curve = "it has no CURVE, which agents on other hosts need. Install pyzmq from its wheel."
    problem = None if zmq.has("curve") else no_curve
    yield Finding.of("ZeroMQ", problem, f"{zmq.zmq_version()}, with CURVE", needed=False)
    if python is not None:
        problem = interpreter_problem(python)
        yield Finding.of("agents.python", problem, python, needed and bool(drivers))
        if problem:
            return
    python = python or sys.executable
    if "pluto" in drivers:
        yield Finding.of("Pluto driver", _libiio_problem(python), "pyadi-iio loads", needed)
    if "usrp" in drivers:
        yield Finding.of("USRP driver", uhd_problem(python), "UHD loads, and suits numpy", needed)


def _libiio_problem(python: str) -> str | None:
    command = [python, "-P", "-c", _TRY_LIBIIO, launch.__file__]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if done.returncode == 0:
        return None
    return (done.stderr.strip().splitlines() or ["pyadi-iio crashes as it loads."])[-1]
