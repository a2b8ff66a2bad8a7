"""What a run prints as it goes, and when it ends."""

from pathlib import Path
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table

from testbed.cli.common import console

if TYPE_CHECKING:
    from testbed.runs.records import Event
    from testbed.runs.summary import Summary

_MOST_LINKS_SHOWN = 12
_NOTABLE_OVERRUNS = 0.1  # of the steps
_MARKS = {True: ("met", "green"), False: ("MISSED", "bold red"), None: ("not checked", "yellow")}


def print_event(event: "Event") -> None:
    when = "start-up" if event.time_s < 0 else f"{event.time_s:.2f} s"
    style = "bold red" if event.level == "alarm" else "yellow"
    console.print(f"{event.level.title()} ({when}): {event.text}", style=style, soft_wrap=True)


def _figure(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def _table(name: str, *columns: str) -> Table:
    table = Table(name, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column in columns:
        table.add_column(column, justify="right")
    return table


def print_closing_table(summary: "Summary", folder: Path, out: Console) -> None:
    where = "ON AIR" if summary.on_air else "emulated"
    out.print(
        f"{summary.name}: {where}, {summary.steps} steps, {summary.calibration} power levels\n",
        style="bold",
    )
    links = _table("Link", "Admitted", "Power, dBm", "SINR, dB", "Floor met", "bit/s/Hz")
    for name, link in list(summary.links.items())[:_MOST_LINKS_SHOWN]:
        links.add_row(
            name,
            _figure(link.admitted_share, ".0%"),
            _figure(link.mean_power_dbm, ".1f"),
            _figure(link.mean_sinr_db, ".1f"),
            _figure(link.floor_met_share, ".0%"),
            _figure(link.rate, ".2f"),
        )
    if len(summary.links) > _MOST_LINKS_SHOWN:
        links.add_row(f"and {len(summary.links) - _MOST_LINKS_SHOWN} more")
    incumbents = _table("Incumbent", "Reaction, s", "Outage", "Worst over threshold, dB")
    for name, incumbent in summary.incumbents.items():
        incumbents.add_row(
            name,
            "never" if incumbent.unprotected_switch_ons else _figure(incumbent.reaction_s, ".3g"),
            _figure(incumbent.outage if incumbent.on_steps else None, ".1%"),
            _figure(incumbent.worst_excess_db, "+.1f"),
        )
    for table in (links, incumbents):
        if table.row_count:
            out.print(table, "")
    lines = (
        f"Sum-rate {_figure(summary.sum_rate, '.2f')} bit/s/Hz "
        f"({_figure(summary.sum_rate_protecting, '.2f')} while protecting, "
        f"{_figure(summary.sum_rate_clear, '.2f')} otherwise); "
        f"fairness {_figure(summary.fairness, '.2f')}.",
        f"Guard interventions: {summary.guard_interventions}. Overruns: {summary.overruns}. "
        f"Median step: {_figure(summary.step_ms.median, '.1f')} ms.",
    )
    out.print("\n".join(lines), soft_wrap=True)
    if summary.stage_failures:
        text = (
            "A stage failed and powers were held, so these figures are not the algorithm's alone."
        )
        out.print(text, style="bold red", soft_wrap=True)
    if summary.on_air and summary.overruns > _NOTABLE_OVERRUNS * summary.steps:
        text = (
            "Steps overran the period, which delays reactions. Set control.period_s over "
            f"{(summary.step_ms.p99 or 0) / 1000:.2g}, or lower band.capture_samples."
        )
        out.print(text, style="yellow", soft_wrap=True)
    for limit in summary.expectations:
        mark, style = _MARKS[limit.met]
        about = f" for {limit.incumbent}" if limit.incumbent else ""
        found = ", ".join(filter(None, (_figure(limit.value, ".3g").strip("-"), limit.note)))
        text = f"expect.{limit.key} = {limit.limit:g}{about}: {mark} ({found})"
        out.print(text, style=style, soft_wrap=True)
    out.print(f"Report: {folder / 'report.html'}", soft_wrap=True)
