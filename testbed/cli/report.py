"""`testbed report`."""

from pathlib import Path
from typing import Annotated

import typer

from testbed.cli.common import JsonOption, console, results
from testbed.cli.export import RunArgument


def command(
    folder: RunArgument,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write there, and not in the run's folder.")
    ] = None,
    figures: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also write each figure as PDF and SVG.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Write the summary and report again, also for a run that was cut short."""
    from radios.errors import BadInput
    from testbed.runs.folder import RecordingFailed
    from testbed.runs.format import STORE
    from testbed.runs.run import open_run
    from testbed.sweeps.folder import MANIFEST

    run = open_run(folder)
    if out is not None and (out / STORE).exists() and not out.samefile(run.folder):
        raise BadInput(f"{out} holds another run, which is never overwritten. Give --out another.")
    if out is not None and (out / MANIFEST).exists():
        raise BadInput(f"{out} holds a sweep, whose report would be lost. Give --out another.")
    try:
        written = [run.write_summary(out), run.write_report(out)]
    except RecordingFailed as failure:
        raise BadInput(f"{failure} --out DIR writes the report elsewhere.") from failure
    if figures is not None:
        written += run.write_figures(figures)
    summary = run.summary()
    if summary.state != "finished":
        note = f"Note: this run's state is {summary.state}, after {summary.steps} steps."
        console.print(f"{note} {summary.reason}".strip(), style="yellow", soft_wrap=True)
    for path in written:
        (console if as_json else results).print(f"Wrote {path}", soft_wrap=True)
    if as_json:
        print(summary.to_json())
