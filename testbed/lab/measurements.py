"""Tables of level against distance, and the path-loss model that they give."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from controller.algorithms.path_loss import PathLossFit, fit_path_loss
from radios.errors import BadInput
from radios.units import Array
from testbed.lab.gains import GAIN_COLUMNS, LOSS_COLUMNS, WEAKEST_DB, levels_db, upper_bounds
from testbed.lab.tables import Table, list_lines, read_table

Positions = Mapping[str, tuple[float, float] | None]

_OUTLIER_GAP_DB = 20.0
_LOUDEST_DB = 100.0  # loggers write 127 or 255 for a reading that they missed


@dataclass(frozen=True)
class FittedTable:
    column: str  # the one that held the levels
    distance_m: Array
    fit: PathLossFit
    notices: tuple[str, ...]


def fit_table(
    path: Path, per_receiver: bool = False, positions_m: Positions | None = None
) -> FittedTable:
    """Distances come from the column `distance_m` or, given the radios' positions, from those."""
    needs: list[str | tuple[str, ...]] = [GAIN_COLUMNS + LOSS_COLUMNS]
    if positions_m is not None:
        needs += ["tx", "rx"]
    else:
        needs += ["distance_m", "rx"] if per_receiver else ["distance_m"]
    table = read_table(path, needs, positions_m or ())
    column, levels = levels_db(table)
    distances = (
        table.numbers("distance_m") if positions_m is None else _distances_m(table, positions_m)
    )
    rows = _without_bounds(table, table.complete_rows(distances, levels))
    distance_m, level_db = np.array(distances)[rows], np.array(levels)[rows]
    _check_values(table, rows, column, distance_m, level_db)
    receivers = _receivers(table, rows) if per_receiver else None
    try:
        fit = fit_path_loss(distance_m, level_db, receivers)
    except BadInput as error:
        raise BadInput(f"{path}: {error}") from None
    _check_fit(table, rows, column, level_db, fit)
    return FittedTable(column, distance_m, fit, tuple(table.notices))


def _distances_m(table: Table, positions_m: Positions) -> list[float]:
    def position(row: int, name: str) -> tuple[float, float]:
        if (found := positions_m.get(name)) is None:
            raise table.fault(row, f"the lab has no radio {name!r} with a position_m. Add it.")
        return found

    pairs = enumerate(zip(table.texts("tx"), table.texts("rx"), strict=True))
    return [math.dist(position(row, tx), position(row, rx)) for row, (tx, rx) in pairs]


def _without_bounds(table: Table, rows: list[int]) -> list[int]:
    is_bound = upper_bounds(table)
    if bounds := [table.lines[row] for row in rows if is_bound[row]]:
        table.notices.append(
            f"{table.source}: skipped {list_lines(bounds)}, below the floor. "
            "Without its weakest paths, a fit comes out too flat."
        )
    return [row for row in rows if not is_bound[row]]


def _receivers(table: Table, rows: list[int]) -> list[str]:
    names = table.texts("rx")
    for row in rows:
        if not names[row]:
            raise table.fault(row, "rx is empty. Name the receiver on every row.")
    return [names[row] for row in rows]


def _check_values(
    table: Table, rows: list[int], column: str, distance_m: Array, level_db: Array
) -> None:
    is_rss = column.startswith("rss")  # which may be uncalibrated, and so positive
    mostly_negative = np.count_nonzero(level_db < 0) > len(rows) / 2
    loudest_db = _LOUDEST_DB if mostly_negative else -WEAKEST_DB
    for wrong, text in (
        (distance_m <= 0, "the distance must be above 0 m. Mend the row, or delete it."),
        (
            (level_db > 0) & (not is_rss),
            f"{column} has the wrong sign. Gains (gain_db) are negative, and losses (loss_db) "
            "positive; levels with no calibration go under rss_db.",
        ),
        (
            (level_db < WEAKEST_DB) | (level_db >= loudest_db),
            f"no path gives this {column}. If it was not measured, leave the cell empty.",
        ),
    ):
        if wrong.any():
            raise table.fault(rows[int(wrong.argmax())], text)


def _check_fit(
    table: Table, rows: list[int], column: str, level_db: Array, fit: PathLossFit
) -> None:
    if fit.exponent < 0 and (level_db > 0).all():
        raise table.fault(
            rows[0],
            f"{column} is positive and grows with distance, as a loss does. "
            "If these are losses, head the column loss_db.",
        )
    if fit.exponent < 0:
        table.notices.append(f"{table.source}: the level grows with distance. Check the columns.")
    # Real shadowing has long tails, but no gap in them; a logger's mark for a miss stands apart.
    off_db = np.abs(fit.residual_db - np.median(fit.residual_db))
    order = np.argsort(off_db)
    gaps = np.flatnonzero(np.diff(off_db[order]) > _OUTLIER_GAP_DB)
    if len(gaps):
        lines = sorted(table.lines[rows[at]] for at in order[gaps[0] + 1 :])
        table.notices.append(
            f"{table.source}: kept {list_lines(lines)}, up to {off_db.max():.0f} dB from the fit. "
            "Empty any cell that marks a missed reading."
        )
