"""`testbed solve`."""

from pathlib import Path
from typing import Annotated

import typer

from testbed import papers
from testbed.cli.common import print_json
from testbed.lab.syntax import read_json
from testbed.papers.catalog import KINDS, check_kind


def command(
    kind: Annotated[str, typer.Argument(metavar="KIND", help=f"One of {', '.join(KINDS)}.")],
    file: Annotated[Path, typer.Argument(metavar="FILE.json", help="One problem, as an object.")],
    _json: Annotated[bool, typer.Option("--json", help="The answer is JSON in any case.")] = False,
) -> None:
    """Solve one problem with no radios, and print the answer as JSON."""
    check_kind(kind)
    print_json(papers.solve(kind, read_json(file), str(file)))
