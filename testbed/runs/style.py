"""The look of every figure and page: fit for a paper, and safe for colour-blind readers."""

import base64
import contextlib
import io
import threading
import warnings
from collections.abc import Iterator
from importlib import resources
from typing import Any

import matplotlib
from cycler import cycler
from matplotlib.figure import Figure

# Okabe and Ito's palette, without its yellow, which is too faint for a line on white.
BLUE, ORANGE, GREEN, PURPLE = "#0072B2", "#E69F00", "#009E73", "#CC79A7"
SKY, VERMILION, BLACK, GREY = "#56B4E9", "#D55E00", "#1A1A1A", "#7F7F7F"
COLORS = (BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION, BLACK, GREY)
PAGE_WIDTH_IN = 7.16  # two columns of an IEEE paper
COLUMN_WIDTH_IN = 3.5

_STYLE: dict[Any, Any] = {
    "font.size": 8,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Helvetica", "Arial"],
    "text.usetex": False,
    "text.parse_math": True,
    "axes.prop_cycle": cycler(color=COLORS),
    "axes.titlesize": 8.5,
    "axes.titlelocation": "left",
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#E4E4E4",
    "grid.linewidth": 0.5,
    "xtick.labelsize": 7.5,
    "ytick.labelsize": 7.5,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "legend.frameon": False,
    "legend.fontsize": 7.5,
    "image.cmap": "viridis",
    "savefig.dpi": 200,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "svg.fonttype": "none",  # text stays text, so the browser finds glyphs for any script
    "svg.hashsalt": "sdr-testbed",
}
_DRAWING = threading.RLock()  # matplotlib's settings are global


@contextlib.contextmanager
def paper_style() -> Iterator[None]:
    """Make, draw and save figures inside this."""
    with _DRAWING, matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+|Matplotlib currently does not support")
        yield


def as_text(name: str, longest: int = 24) -> str:
    """A user's name as matplotlib must be given it, to show it as it is."""
    name = "".join(letter if letter.isprintable() else " " for letter in name)
    if len(name) > longest:
        name = f"{name[: longest // 2]}…{name[-((longest - 1) // 2) :]}"
    name = name.replace("$", r"\$")
    # A legend drops a label that starts with an underscore.
    return f"\u200b{name}" if name.startswith("_") else name


def figure_bytes(figure: Figure, kind: str) -> bytes:
    """The figure as an "svg", "pdf" or "png" file, with no date in it."""
    undated: dict[str, Any] = {
        "svg": {"Date": None, "Creator": None},
        "pdf": {"CreationDate": None},
    }
    file = io.BytesIO()
    figure.savefig(file, format=kind, metadata=undated.get(kind))
    return file.getvalue()


def data_uri(figure: Figure) -> str:
    """For the `src` of an `<img>` in a page that needs no other file."""
    return "data:image/svg+xml;base64," + base64.b64encode(figure_bytes(figure, "svg")).decode()


def page_css() -> str:
    return (resources.files("testbed.runs") / "page.css").read_text(encoding="utf-8")
