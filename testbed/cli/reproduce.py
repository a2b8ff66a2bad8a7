"""`testbed reproduce`."""

from pathlib import Path
from typing import Annotated

import typer
from rich import box
from rich.table import Table as Grid

from testbed import papers
from testbed.cli.common import JsonOption, console, print_json, results
from testbed.papers.catalog import PAPERS, paper_named
from testbed.papers.findings import Reproduction, Table

_ANY_WIDTH = 1000


def command(
    paper: Annotated[
        str | None,
        typer.Argument(metavar="[PAPER]", help=f"One of {', '.join(PAPERS)}. All, if omitted."),
    ] = None,
    out: Annotated[
        Path, typer.Option("--out", metavar="DIR", help="The folder for the figures and the page.")
    ] = Path("reproduction"),
    quick: Annotated[bool, typer.Option("--quick", help="Take fewer draws and points.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Recompute a paper's tables and figures, and set them beside the published values."""
    from testbed.papers import page  # matplotlib is slow to import

    names = PAPERS if paper is None else (paper_named(paper),)
    page.prepare(out)
    found = []
    for name in names:
        console.print(f"Recomputing {name}...", style="dim")
        found.append(papers.reproduce(name, quick))
        if not as_json:
            _print(found[-1])
    written = page.write(found, out, quick)
    if as_json:
        print_json(page.numbers(found, quick) | {"page": written})
    else:
        results.print(f"Figures and tables: {written}", soft_wrap=True)


def _print(found: Reproduction) -> None:
    results.print(found.citation, style="bold")
    for note in found.notes:
        results.print(note)
    for table in found.tables:
        results.print(f"\n{table.title}", style="bold")
        _print_grid(table)
        if table.note:
            results.print(table.note)
    results.print()
    for check in found.checks:
        verdict, style = ("holds:  ", "green") if check.holds else ("differs:", "yellow")
        results.print(verdict, style=style, end=" ")
        results.print(f"{check.claim} {check.evidence}".strip(), soft_wrap=True)
    results.print()


def _print_grid(table: Table) -> None:
    """Headings wrap, but a narrow terminal never cuts or splits a value."""
    rows = table.text()
    grid = Grid(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, heading in enumerate(table.columns):
        cells = [row[index] for row in rows]
        words = [word for text in (heading, *cells) for word in text.split()]
        width = max([min(max(map(len, cells), default=1), 44), *map(len, words)])
        grid.add_column(heading, justify="right" if index else "left", width=width)
    for row in rows:
        grid.add_row(*row)
    for segment in results.render(grid, results.options.update(width=_ANY_WIDTH)):
        results.out(segment.text, style=segment.style, end="")
