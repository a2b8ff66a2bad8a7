"""The `testbed` command. Each subcommand is the function `command` of its own module here.

Only the module asked for is imported, so `testbed --help` starts at once.
"""

import sys
from collections.abc import Sequence
from typing import NoReturn

__all__ = ["main"]

_GROUPS = {
    "Experiments": {
        "init": "Write a commented lab file to start from.",
        "run": "Run the closed loop, and write a run folder with a summary and a report.",
        "sweep": "Run every combination of some settings, and compare them.",
        "serve": "Serve the control panel.",
        "export": "Print a table of a run as CSV.",
        "report": "Write a run's summary and report again.",
        "replay": "Run the emulator on the gains that a run measured.",
    },
    "Measurement": {
        "sound": "Measure the gain between every two radios.",
        "fit": "Fit a path-loss model to measurements.",
        "capture": "Record IQ as SigMF.",
        "sense": "Look for radar in an IQ recording.",
    },
    "Algorithms": {
        "solve": "Solve one problem with no radios.",
        "reproduce": "Recompute a paper's tables and figures beside the published values.",
    },
    "Radios": {
        "doctor": "Check the installation and, with --on-air, each radio.",
        "calibrate": "Measure and store each radio's calibration.",
        "provision": "Write each radio's and host's set-up files.",
        "silence": "Turn every transmitter of a real lab off. It latches.",
        "emulate": "Serve a lab's radios as virtual Plutos on loopback.",
        "agent": "Serve one radio to a controller on another host.",
        "agent-env": "Make a Python environment in which a USRP agent runs.",
        "keys": "Make the keys that a controller and its agents know each other by.",
    },
}
COMMANDS = {name: text for group in _GROUPS.values() for name, text in group.items()}

_HEAD = """\
Usage: testbed COMMAND [OPTIONS]

Spectrum-sharing experiments on software-defined radios, emulated or on the air.
Start with `testbed run demo`. The emulator stands in unless you give --on-air.
"""
_FOOT = """
`testbed COMMAND --help` gives a command's options, and `testbed --version` the version.
Exit status: 0 done; 1 an [expect] limit was missed; 2 bad input; 3 a radio or agent failed."""


def _help() -> str:
    groups = (
        f"\n{title}:\n" + "".join(f"  {name:<10} {text}\n" for name, text in group.items())
        for title, group in _GROUPS.items()
    )
    return _HEAD + "".join(groups) + _FOOT


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Runs one command line, and exits with its status."""
    from testbed.cli.frame import exit_statuses, run_command

    name, *rest = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if name == "help" and rest:
        name, rest = rest[0], ["--help"]
    with exit_statuses():
        if name in ("--help", "-h", "help"):
            print(_help())
        elif name == "--version":
            from importlib.metadata import version

            print(f"testbed {version('sdr-testbed')}")
        else:
            run_command(name, rest, COMMANDS)
    sys.exit(0)
