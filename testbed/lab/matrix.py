"""A site survey's square matrix of gains, with names along its top and down its side."""

import math
import re
from collections.abc import Collection, Iterator

from radios.errors import BadInput
from testbed.lab.tables import Table, column_name

_LEVEL = re.compile(r"\W\d[\d.,]*")


def loosely(name: str) -> str:
    """A name without its case, punctuation and leading zeros."""
    return re.sub(r"[\W_]|(?<!\d)0+(?=\d)", "", name.casefold()) or name


def heads_matrix(header: list[str], loose_names: Collection[str]) -> bool:
    named = [cell for cell in header if cell]
    return (
        not any(map(_LEVEL.fullmatch, named))
        and len(set(named)) == len(named)
        and sum(loosely(cell) in loose_names for cell in named) >= 2
    )


def matrix_gains(table: Table, names: Collection[str]) -> Iterator[tuple[int, str, str, float]]:
    """The row, tx, rx and gain in dB of each cell that is filled, off the diagonal."""
    header, rows = table.grid.header, [cells for _, cells in table.grid.rows]
    tops = {loosely(cell) for cell in header if cell}
    side = max(
        range(len(header)),
        key=lambda at: len(
            tops & {loosely(cells[at]) for cells in rows if not _LEVEL.fullmatch(cells[at])}
        ),
    )
    labels = [cells[side] for cells in rows]
    if header[side] in names or not tops & set(map(loosely, labels)):
        raise BadInput(
            f"{table.source}, line {table.grid.header_line}: this heads a matrix, but its rows "
            "have no names. Start each row with its radio's name, under an empty corner cell."
        )
    for row, label in enumerate(labels):
        if label not in names and loosely(label) not in tops:
            raise table.fault(
                row, f"{label[:70]!r} matches no radio of the lab and no column. Mend the name."
            )
    rows_transmit, sign = _corner(table, column_name(header[side]))
    spelt = {loosely(name): name for name in (*names, *labels)}
    for at, top in enumerate(header):
        cells = [cells[at] for cells in rows]
        if at == side or not any(cells):
            continue
        if loosely(top) not in spelt and not any(map(_LEVEL.fullmatch, cells)):
            continue  # remarks
        if top not in names and top not in labels:
            top = spelt.get(loosely(top), top)
        off_diagonal = [
            "" if label == top else cell for label, cell in zip(labels, cells, strict=True)
        ]
        for row, value in enumerate(table.read_numbers(off_diagonal, "gain_db")):
            if not math.isnan(value):
                tx, rx = (labels[row], top) if rows_transmit else (top, labels[row])
                yield row, tx, rx, sign * value


def _corner(table: Table, corner: str) -> tuple[bool, int]:
    """Whether the rows are the transmitters, and -1 if the cells are losses."""
    rows_transmit = corner.startswith(("tx", "from", "transmit"))
    if not rows_transmit and not corner.startswith(("rx", "to", "receiv")):
        table.notices.append(
            f"{table.source}: took the matrix's columns as transmitters and its rows as receivers. "
            "Write rx\\tx in its top left cell to confirm that, or tx\\rx if the rows transmit."
        )
    return rows_transmit, -1 if "loss" in corner else 1
