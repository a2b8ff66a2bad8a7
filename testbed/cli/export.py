"""`testbed export`."""

import io
import sys
from pathlib import Path
from typing import Annotated

import typer

from testbed.cli.common import console

RunArgument = Annotated[Path, typer.Argument(metavar="RUN", help="A run's folder.")]


def command(
    folder: RunArgument,
    table: Annotated[str, typer.Argument(metavar="TABLE", help="Which table.")],
    as_json: Annotated[
        bool, typer.Option("--json", help="Print one JSON object, with the table in `rows`.")
    ] = False,
) -> None:
    """Print a table of a run as CSV, also while it runs.

    TABLE is links, incumbents, radios, steps, gains, radar_gains, detections, zones, events,
    changes or survey. `schedule` prints the run's changes as TOML, for a lab file, and
    `calibrations` the radios' calibrations as JSON.
    """
    import json

    from testbed.cli.common import print_json
    from testbed.lab.csv_writer import write_csv
    from testbed.runs.run import open_run

    run = open_run(folder)
    if isinstance(sys.stdout, io.TextIOWrapper):  # the same bytes in any locale, on any system
        sys.stdout.reconfigure(encoding="utf-8", newline="")
    if table == "schedule":
        if as_json:
            print_json({"schedule": run.schedule()})
        else:
            sys.stdout.write(run.schedule_toml())
        return
    if table == "calibrations":
        print_json(run.calibrations())
        return
    found = run.table(table)
    if (state := run.state) != "finished":
        console.print(f"Note: this run's state is {state}.", style="yellow", soft_wrap=True)
    if as_json:
        sys.stdout.write(f'{{"table": "{table}", "columns": {json.dumps(found.columns)}, "rows": [')
        for number, row in enumerate(found):
            sys.stdout.write((",\n" if number else "\n") + json.dumps(row))
        sys.stdout.write("\n]}\n")
    else:
        write_csv(sys.stdout, found.columns, found.rows())
