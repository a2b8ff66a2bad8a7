"""`testbed run`."""

import typer
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from testbed.cli.closing import print_closing_table, print_event
from testbed.cli.common import (
    JsonOption,
    LabArgument,
    OnAirOption,
    OutFolderOption,
    SetOption,
    console,
    ended_as_by_ctrl_c,
    open_lab,
    results,
)

_MOST_EVENTS_SHOWN = 20


def command(
    lab: LabArgument,
    out: OutFolderOption = None,
    set_: SetOption = None,
    on_air: OnAirOption = False,
    as_json: JsonOption = False,
) -> None:
    """Run the closed loop, and write a run folder with a summary and a report."""
    from radios.errors import RadioError
    from testbed.experiment import Experiment
    from testbed.running import complete
    from testbed.runs.records import StepRecord

    settings = open_lab(lab, set_)
    experiment = Experiment(settings, out, on_air=on_air)
    where = "ON AIR" if on_air else "emulated: no radio is opened"
    console.print(f"Running {settings.name} ({where}).", style="bold red" if on_air else "")
    shown: set[str] = set()
    columns = (TextColumn("{task.description}"), BarColumn(), TimeElapsedColumn())
    with Progress(*columns, console=console, transient=True) as progress:
        task = progress.add_task("Surveying", total=settings.duration_s)

        def show(step: StepRecord) -> None:
            start_up = experiment.start_up_events if step.step == 0 else ()
            for event in (*start_up, *step.events):
                fresh = event.level != "info" and event.text not in shown
                if fresh and (len(shown) < _MOST_EVENTS_SHOWN or event.level == "alarm"):
                    shown.add(event.text)
                    print_event(event)
            progress.update(task, completed=step.time_s, description=f"{step.time_s:7.2f} s")

        with ended_as_by_ctrl_c():
            run = complete(experiment, show)

    summary = run.summary()
    print_closing_table(summary, run.folder, console if as_json else results)
    if as_json:
        print(summary.to_json())
    if summary.state != "finished":
        raise RadioError(f"The run ended early. {summary.reason}")
    if not summary.passed:
        raise typer.Exit(1)
