import shlex
from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from radios.errors import BadInput
from testbed.cli.common import JsonOption, print_json


def command(
    file: Annotated[Path, typer.Argument(metavar="[FILE]", help="Where to write it.")] = Path(
        "lab.toml"
    ),
    as_json: JsonOption = False,
) -> None:
    """Write a commented lab file to start from. It never overwrites a file."""
    starter = (resources.files("testbed.lab") / "starter.toml").read_text(encoding="utf-8")
    if file.is_dir():
        file /= "lab.toml"
    file.parent.mkdir(parents=True, exist_ok=True)
    try:
        with file.open("x", encoding="utf-8") as written:
            written.write(starter)
    except FileExistsError:
        raise BadInput(
            f"{file} exists already, and was left as it is. Name another file."
        ) from None
    if as_json:
        print_json({"file": file})
    else:
        print(f"Wrote {file}. Run it with: testbed run {shlex.quote(str(file))}")
