"""`testbed replay`."""

from typing import TYPE_CHECKING

import typer

from testbed.cli.common import (
    JsonOption,
    OutFolderOption,
    SetOption,
    console,
    parse_overrides,
    plain,
    print_json,
    print_notices,
    results,
)
from testbed.cli.export import RunArgument

if TYPE_CHECKING:
    from testbed.replay import ReplayResult

_LINKS_SHOWN = 12


def command(
    folder: RunArgument,
    set_: SetOption = None,
    out: OutFolderOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run the emulator on the gains that a run measured, and compare the two runs."""
    from rich.progress import Progress

    from testbed.replay import Replay
    from testbed.runs.run import open_run

    replay = Replay(open_run(folder), parse_overrides(set_), out)
    console.print("Emulated: no radio transmits.")
    print_notices(replay.notices)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task("Replaying", total=replay.lab.duration_s)
        result = replay.run(lambda step: progress.update(task, completed=step.time_s))
    summary = result.run.summary()
    if as_json:
        found = {"folder": result.run.folder, "original": folder, "agreement": result.agreement}
        print_json(summary.as_dict() | plain(found))
    else:
        _print_agreement(result)
    if not summary.passed:
        raise typer.Exit(1)


def _print_agreement(result: "ReplayResult") -> None:
    from rich.table import Column, Table
    from rich.text import Text

    agreement = result.agreement
    numbers = (Column(name, justify="right") for name in ("Original", "Replay", "Difference"))
    table = Table("", *numbers, box=None)
    pairs = [("Sum-rate (bit/s/Hz)", agreement.sum_rate, 2)]
    for name, incumbent in agreement.incumbents.items():
        pairs += [(f"{name}: outage", incumbent.outage, 4)]
        pairs += [(f"{name}: reaction (s)", incumbent.reaction_s, 3)]
    links = [(f"{name}: mean SINR (dB)", e.mean_sinr_db, 2) for name, e in agreement.links.items()]
    if len(links) > _LINKS_SHOWN:
        links.sort(key=lambda row: -abs(row[1].difference or 0))
        table.caption = f"The {_LINKS_SHOWN} of {len(links)} links that differ most."
    for label, pair, decimals in pairs + links[:_LINKS_SHOWN]:
        values = (pair.original, pair.replay, pair.difference)
        table.add_row(Text(label), *("-" if v is None else f"{v:z.{decimals}f}" for v in values))
    results.print(table)

    lines = []
    if (worst_db := agreement.worst_mean_sinr_difference_db) is not None:
        lines.append(f"The mean SINRs of the links that ran differ by up to {worst_db:.2f} dB.")
    if lone := agreement.links_heard_in_one_run_only:
        more = ", ..." if len(lone) > _LINKS_SHOWN else ""
        lines.append(f"Heard in one run only: {', '.join(lone[:_LINKS_SHOWN])}{more}.")
    for each in result.run.summary().expectations:
        if not each.met:
            outcome = "Not checked" if each.met is None else "MISSED"
            whose = f" for {each.incumbent}" if each.incumbent else ""
            found = each.note if each.value is None else f"it was {each.value:g}"
            lines.append(f"{outcome}: {each.key} = {each.limit:g}{whose}; {found}.")
    lines.append(f"The replay is in {result.run.folder}, with the comparison in replay.json.")
    results.print("\n".join(lines), soft_wrap=True)
