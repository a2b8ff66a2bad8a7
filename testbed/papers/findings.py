"""What reproducing a paper gives: tables, checks and figures, each with its note."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas

Cell: TypeAlias = str | float | int | bool | None


@dataclass(frozen=True)
class Table:
    """Published values beside ours. None is a value that the paper does not print."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    note: str = ""  # the method, and where we differ and why
    digits: int = 4  # significant digits shown of a float; JSON holds them all

    def text(self) -> list[list[str]]:
        return [[_shown(cell, self.digits) for cell in row] for row in self.rows]


@dataclass(frozen=True)
class Check:
    """One of the paper's claims, and whether the numbers just computed bear it out."""

    claim: str
    holds: bool
    evidence: str = ""


@dataclass(frozen=True)
class Figure:
    """`draw` only plots, on an empty matplotlib figure: compute the data beforehand."""

    name: str  # the stem of its file
    title: str
    draw: Callable[["Canvas"], None]
    note: str = ""
    size_in: tuple[float, float] = (7.0, 4.2)


@dataclass(frozen=True)
class Reproduction:
    paper: str  # its name in the catalog
    citation: str
    tables: Sequence[Table]
    figures: Sequence[Figure] = ()
    checks: Sequence[Check] = ()
    notes: Sequence[str] = ()  # what holds for the whole paper


def _shown(cell: Cell, digits: int) -> str:
    if isinstance(cell, np.generic):
        cell = cell.item()
    if cell is None or cell != cell:
        return "–"
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if isinstance(cell, float):
        return f"{cell:.0f}" if 10**digits <= abs(cell) < 1e9 else f"{cell:.{digits}g}"
    return str(cell)
