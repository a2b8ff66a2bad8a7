"""What a sweep prints as it goes, and when it ends."""

from pathlib import Path

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn
from rich.table import Column, Table

from testbed.sweeps.comparison import METRICS
from testbed.sweeps.outcome import Outcome
from testbed.sweeps.plan import Point, as_text
from testbed.sweeps.running import SweepResult, Watcher

_MOST_ROWS_SHOWN = 40


class ProgressBar(Watcher):
    """Where the output is a log, it prints a line for each run in place of the bar."""

    def __init__(self, console: Console) -> None:
        columns = (BarColumn(), MofNCompleteColumn(), "runs", TimeRemainingColumn())
        self._console = console
        self._bar = Progress(*columns, console=console, transient=True)
        self._errors: set[str] = set()

    def started(self, folder: Path, resumed: int, runs: int) -> None:
        earlier = f"; resuming, with {resumed:,} already done" if resumed else ""
        self._console.print(f"{runs:,} runs, into {folder}{earlier}.", soft_wrap=True)
        self._task = self._bar.add_task("", total=runs, completed=resumed)
        if self._console.is_terminal:
            self._bar.start()

    def finished(self, point: Point, outcome: Outcome) -> None:
        self._bar.advance(self._task)
        task = self._bar.tasks[0]
        line = f"[{task.completed:.0f}/{task.total}] {point.label}: {outcome.state}"
        if outcome.error and outcome.error not in self._errors:
            self._errors.add(outcome.error)
            self._console.print(f"{line}. {outcome.error}", style="red", soft_wrap=True)
        elif not self._console.is_terminal:
            self._console.print(line, soft_wrap=True)

    def tell(self, notice: str) -> None:
        self._console.print(notice, style="yellow", soft_wrap=True)

    def close(self) -> None:
        if self._console.is_terminal:
            self._bar.stop()


def print_comparison(result: SweepResult, console: Console) -> None:
    table = Table(
        Column(
            ",\n".join(key.rpartition(".")[2] for key in result.comparisons[0].values),
            overflow="fold",
        ),
        Column("Runs", justify="right"),
        *(Column(f"{each.title}\n{each.unit}", justify="right") for each in METRICS.values()),
        box=box.SIMPLE_HEAD,
        show_edge=False,
        pad_edge=False,
    )
    for each in result.comparisons[:_MOST_ROWS_SHOWN]:
        cells = {
            name: found.text(METRICS[name].scale).partition(" ")[0] if found else "-"
            for name, found in each.metrics.items()
        }
        for name, found in each.metrics.items():
            if found and found.runs < each.runs:
                cells[name] += f" (of {found.runs})"
        if each.never_reacted:
            cells["reaction_s"] = f"never ({each.never_reacted})"
        table.add_row(
            ", ".join(map(as_text, each.values.values())), str(each.runs), *cells.values()
        )
    if result.comparisons[_MOST_ROWS_SHOWN:]:
        table.add_row(f"and {len(result.comparisons) - _MOST_ROWS_SHOWN} more")
    console.print(table, "")
    if missed := sum(each.missed_limits for each in result.comparisons):
        console.print(f"Runs that missed an [expect] limit: {missed}.", style="bold red")
    if broken := sum(each.stage_failed for each in result.comparisons):
        console.print(
            f"Runs in which a stage failed: {broken}. See their events.", style="bold red"
        )
    if unchecked := sum(each.unchecked for each in result.comparisons):
        console.print(f"Runs with a limit that could not be checked: {unchecked}.", style="yellow")
    console.print(f"Table: {result.table}", soft_wrap=True)
    console.print(f"Report, with confidence intervals: {result.report}", soft_wrap=True)
