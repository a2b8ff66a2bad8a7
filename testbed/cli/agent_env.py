"""`testbed agent-env`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from radios.agent.environment import SYSTEM_PYTHON, make_environment
from testbed.cli.common import JsonOption, console, print_json


def command(
    folder: Annotated[
        Path, typer.Argument(metavar="[DIR]", help="The environment to make or mend.")
    ] = Path(".venv-uhd"),
    python: Annotated[
        str, typer.Option(metavar="PATH", help="The Python that has UHD.")
    ] = SYSTEM_PYTHON,
    as_json: JsonOption = False,
) -> None:
    """Make a Python environment in which a USRP agent runs.

    It has the system's UHD, the numpy that UHD was built for, and what Pluto agents need too.
    """
    console.print(f"Preparing {folder} ...", soft_wrap=True)
    interpreter = make_environment(folder, python)
    if as_json:
        print_json({"python": interpreter})
        return
    console.print("UHD loads in it. Give it to `testbed agent --python`, or add this to the lab:")
    print(f"[agents]\npython = {json.dumps(str(interpreter), ensure_ascii=False)}")
