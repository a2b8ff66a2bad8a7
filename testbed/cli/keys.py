"""`testbed keys`."""

from pathlib import Path
from typing import Annotated

import typer

from testbed.cli.common import JsonOption, print_json, results


def command(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where they go.")] = Path("keys"),
    as_json: JsonOption = False,
) -> None:
    """Make the keys that a controller and its agents know each other by.

    Any address but loopback needs them. Existing keys are never overwritten.
    """
    from radios.agent.keys import make_keys

    make_keys(folder)
    if as_json:
        print_json({"controller": folder / "controller", "agent": folder / "agent"})
        return
    results.print(
        f"Copy {folder / 'agent'} to each agent's host, and give it to `testbed agent --keys`.\n"
        f"Keep {folder / 'controller'} on this host, out of version control, and name it in "
        "the lab as `keys` under [agents].",
        soft_wrap=True,
    )
