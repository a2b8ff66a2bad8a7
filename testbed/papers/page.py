"""Writes reproductions to a folder: a PNG per figure, the numbers as JSON, and one page."""

import base64
import io
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib import rc_context
from matplotlib.figure import Figure as Canvas
from matplotlib.rcsetup import cycler

from radios.errors import BadInput
from testbed.papers.findings import Figure, Reproduction, shown
from testbed.papers.problems import plain

FORMAT = 1
PAGE = "reproduction.html"
NUMBERS = "reproduction.json"

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLORS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"]
_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=_COLORS),
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": "medium",
    "grid.alpha": 0.3,
    "legend.fontsize": "small",
}


def picture(figure: Figure) -> bytes:
    """The figure as a PNG."""
    with rc_context(_STYLE):
        canvas = Canvas(figsize=figure.size_in, layout="constrained")
        figure.draw(canvas)
        png = io.BytesIO()
        canvas.savefig(png, format="png", dpi=130, metadata={"Software": None})
    return png.getvalue()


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
        shown=lambda cell, digits: shown(plain(cell), digits),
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
