"""Writes reproductions to a folder: a PNG per figure, the numbers as JSON, and one page."""

import base64
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure as Canvas

from radios.errors import BadInput
from testbed.papers.findings import Figure, Reproduction
from testbed.papers.problems import plain
from testbed.runs.style import figure_bytes, paper_style

FORMAT = 1
PAGE = "reproduction.html"
NUMBERS = "reproduction.json"


def picture(figure: Figure) -> bytes:
    """The figure as a PNG."""
    with paper_style():
        canvas = Canvas(figsize=figure.size_in, layout="constrained")
        figure.draw(canvas)
        return figure_bytes(canvas, "png")


def numbers(found: Sequence[Reproduction], quick: bool) -> dict[str, Any]:
    """Everything but the pictures, as JSON data."""
    papers = {
        paper.paper: {
            "citation": paper.citation,
            "notes": list(paper.notes),
            "checks": plain(paper.checks),
            "tables": [
                {"title": t.title, "columns": t.columns, "rows": t.rows, "note": t.note}
                for t in paper.tables
            ],
            "figures": [
                {"file": _file_name(paper, figure), "title": figure.title, "note": figure.note}
                for figure in paper.figures
            ],
        }
        for paper in found
    }
    return {"format": FORMAT, "quick": quick, "papers": plain(papers)}


def prepare(folder: Path) -> None:
    """Makes the folder, so that a bad one is refused before the long work."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise _unwritable(folder, error) from None


def write(found: Sequence[Reproduction], folder: Path, quick: bool) -> Path:
    """Fills the folder, and gives the path of the page."""
    pictures = {
        _file_name(paper, figure): picture(figure) for paper in found for figure in paper.figures
    }
    templates = Environment(
        loader=PackageLoader("testbed.papers", "."), autoescape=True, undefined=StrictUndefined
    )
    page = templates.get_template("page.html.j2").render(
        found=found,
        quick=quick,
        embedded=lambda *which: base64.b64encode(pictures[_file_name(*which)]).decode(),
    )
    texts = {NUMBERS: json.dumps(numbers(found, quick), indent=1) + "\n", PAGE: page}
    prepare(folder)
    try:
        for name, content in (pictures | {n: text.encode() for n, text in texts.items()}).items():
            (folder / name).write_bytes(content)
    except OSError as error:
        raise _unwritable(folder, error) from None
    return folder / PAGE


def _file_name(paper: Reproduction, figure: Figure) -> str:
    return f"{paper.paper}-{figure.name}.png"


def _unwritable(folder: Path, error: OSError) -> BadInput:
    return BadInput(f"Cannot write to the folder {folder}: {error.strerror}. Choose another --out.")
