import contextlib
from typing import Annotated

import typer

from radios.errors import BadInput, RadioError
from testbed.cli.common import (
    JsonOption,
    LabArgument,
    OnAirOption,
    OutFolderOption,
    SetOption,
    console,
    ended_as_by_ctrl_c,
    open_lab,
    print_json,
    results,
    split_assignment,
)


def command(
    lab: LabArgument,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B", help="A lab key and the values it takes. Repeatable."),
    ] = None,
    seeds: Annotated[
        int, typer.Option(metavar="N", help="Runs of each combination, from the lab's seed up.")
    ] = 1,
    out: OutFolderOption = None,
    set_: SetOption = None,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", help="Runs at a time. One per core by default.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's cluster.")
    ] = None,
    timeout_s: Annotated[
        float | None, typer.Option(metavar="S", help="Fail a run that takes longer than this.")
    ] = None,
    keep_runs: Annotated[
        bool, typer.Option("--keep-runs", help="Keep each run's folder, as --on-air always does.")
    ] = False,
    parquet: Annotated[
        bool, typer.Option("--parquet", help="Write the table as Parquet too.")
    ] = False,
    on_air: OnAirOption = False,
    as_json: JsonOption = False,
) -> None:
    """Run every combination of some settings, and compare them.

    To resume a sweep, or to extend it with more values or seeds, give the same --out.
    """
    from testbed.sweeps import sweep
    from testbed.sweeps.plan import split_values
    from testbed.sweeps.terminal import ProgressBar, print_comparison

    varied = {}
    for key, values in (split_assignment(text, "--vary") for text in vary or ()):
        if key in varied:
            raise BadInput(f"--vary names {key} twice. List all its values in one: {key}=A,B.")
        varied[key] = split_values(values)
    settings = open_lab(lab, set_)
    where = "ON AIR" if on_air else "emulated: no radio is opened"
    console.print(f"Sweeping {settings.name} ({where}).", style="bold red" if on_air else "")
    with contextlib.closing(ProgressBar(console)) as progress, ended_as_by_ctrl_c():
        result = sweep(
            settings,
            varied,
            seeds,
            out=out,
            jobs=jobs,
            scheduler=scheduler,
            timeout_s=timeout_s,
            on_air=on_air,
            keep_runs=keep_runs,
            parquet=parquet,
            watcher=progress,
        )
    print_comparison(result, console if as_json else results)
    if as_json:
        print_json(result)
    if failed := [row for row in result.rows if row["state"] != "finished"]:
        kind = BadInput if all(row["state"] == "refused" for row in failed) else RadioError
        raise kind(
            f"{len(failed):,} of {len(result.rows):,} runs did not finish; the table's column "
            f"`error` says why. With --out {result.folder}, only those are tried again."
        )
    if any(each.missed_limits for each in result.comparisons):
        raise typer.Exit(1)
