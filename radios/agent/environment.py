"""A Python environment in which agents can use the system's UHD."""

import subprocess
import sys
from pathlib import Path

from radios.drivers.usrp.library import uhd_problem
from radios.errors import BadInput

SYSTEM_PYTHON = "/usr/bin/python3"
_LIBRARIES = ("scipy>=1.11", "pyzmq>=25", "msgspec>=0.18", "pyadi-iio==0.0.21", "pylibiio==0.25")
_IMPORTS = "import sys; assert sys.version_info >= (3, 11), 'Python 3.11 or later is needed'; "
_IMPORTS += "import numpy, scipy, zmq, msgspec"


def interpreter_problem(python: str) -> str | None:
    """Why no agent could run under this interpreter; None if one can."""
    if failure := _failure([python, "-c", _IMPORTS]):
        return (
            f"Agents cannot run under {python} ({failure}). Make an environment with "
            "`testbed agent-env`, and set `python` under [agents] to the path it prints."
        )
    return None


def make_environment(folder: Path, base_python: str = SYSTEM_PYTHON) -> Path:
    """Builds or mends the environment, proves that UHD loads in it, and returns its interpreter."""
    python = folder.absolute() / "bin" / "python"
    if folder.exists() and not (folder / "pyvenv.cfg").exists() and not _is_empty(folder):
        raise BadInput(f"{folder} exists and is no Python environment. Name a new folder.")
    if folder.resolve() == Path(sys.prefix).resolve():
        raise BadInput(f"{folder} is the testbed's own environment. Name a new folder.")
    if python.exists() and not (interpreter_problem(str(python)) or uhd_problem(str(python))):
        return python
    if failure := _failure([base_python, "-c", "import uhd"]):
        raise BadInput(
            f"{base_python} cannot import UHD ({failure}). Install it (`apt install python3-uhd "
            "uhd-host python3-venv`), or name the Python that has it with --python."
        )
    if failure := _failure([base_python, "-m", "venv", "--system-site-packages", str(folder)]):
        raise BadInput(f"{folder} could not be made ({failure}). Is python3-venv installed?")
    # UHD needs the major version of numpy that it was built for, which is the system's.
    has_numpy_1 = "import numpy; assert numpy.__version__.startswith('1.')"
    numpy = "numpy>=2" if _failure([base_python, "-s", "-c", has_numpy_1]) else "numpy>=1.26,<2"
    if failure := _failure([str(python), "-m", "pip", "install", "--quiet", numpy, *_LIBRARIES]):
        raise BadInput(f"pip could not fill {folder} ({failure}). Mend that and run this again.")
    if problem := interpreter_problem(str(python)) or uhd_problem(str(python)):
        raise BadInput(f"The new environment does not work. {problem}")
    return python


def _is_empty(folder: Path) -> bool:
    return folder.is_dir() and not any(folder.iterdir())


def _failure(command: list[str]) -> str | None:
    """The last line that a failed command printed."""
    try:
        done = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace"
        )
    except OSError as error:
        return error.strerror
    if done.returncode == 0:
        return None
    lines = (done.stderr.strip() or done.stdout.strip()).splitlines()
    return lines[-1] if lines else f"status {done.returncode}"
