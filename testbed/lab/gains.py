"""Gain tables: a row per measurement, or a site survey's square matrix."""

import difflib
import itertools
import re
import statistics
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from radios.errors import BadInput
from testbed.lab.grid import split_rows
from testbed.lab.matrix import heads_matrix, loosely, matrix_gains
from testbed.lab.tables import Table, has_columns, list_lines, no_header
from testbed.lab.text import decode

GAIN_COLUMNS = ("gain_db", "rss_db", "rss_dbm")
LOSS_COLUMNS = ("loss_db", "path_loss_db")
DISAGREEMENT_DB = 6.0
WEAKEST_DB = -300.0

_NEEDS = ("tx", "rx", GAIN_COLUMNS + LOSS_COLUMNS)
_REPEAT_COLUMN = re.compile("sample|channel|time|date|trial|repeat|run|seq|step|freq")


@dataclass(frozen=True)
class GainTable:
    gain_db: Mapping[tuple[str, str], float]  # by (tx, rx)
    notices: tuple[str, ...] = ()


class _Sample(NamedTuple):
    row: int
    tx: str
    rx: str
    gain_db: float
    is_bound: bool = False


def parse_gains(
    data: bytes, source: str, radios: Collection[str], others: Collection[str] = ()
) -> GainTable:
    """The gains between a lab's `radios`, and its `others`: interferers and incumbents."""
    names = {*radios, *others}
    loose = set(map(loosely, names))
    decoded = decode(data, source, names)
    if grid := split_rows(decoded.text, source, lambda header: has_columns(header, _NEEDS)):
        table = Table(grid, source, decoded.notices)
        samples = _rows(table)
    elif grid := split_rows(decoded.text, source, lambda header: heads_matrix(header, loose)):
        if all(len(cells) == len(grid.header) + 1 and cells[-1] for _, cells in grid.rows):
            grid.header.insert(0, "")  # R, and columns lined up by spaces, leave out the corner
        table = Table(grid, source, decoded.notices, matrix=True)
        samples = sorted(_Sample(*cell) for cell in matrix_gains(table, names))
    else:
        raise BadInput(
            f"{no_header(decoded.text, source, _NEEDS)} "
            "Or give a square matrix, with the lab's radios along its top and down its side."
        )
    for sample in samples:
        _check_level(table, sample)
    gain_db = _averaged(table, _with_lab_names(table, samples, radios, names))
    listed = {name for pair in gain_db for name in pair}
    if lacking := [name for name in radios if name not in listed]:
        table.notices.append(
            f"{source} has no gain for {len(lacking)} of the lab's radios, so the path-loss model "
            f"of [air] stands in for: {', '.join(lacking[:8])}{', ...' * (len(lacking) > 8)}."
        )
    return GainTable(gain_db, tuple(table.notices))


def levels_db(table: Table) -> tuple[str, list[float]]:
    """The column that holds the gains, and those: a loss is turned into a gain."""
    column = table.first_of(*GAIN_COLUMNS, *LOSS_COLUMNS)
    sign = -1 if column in LOSS_COLUMNS else 1
    return column, [sign * value for value in table.numbers(column)]


def upper_bounds(table: Table) -> list[bool]:
    return table.flags("below_floor") if "below_floor" in table else [False] * len(table)


def _rows(table: Table) -> list[_Sample]:
    _, gain_db = levels_db(table)
    tx, rx, bounds = table.texts("tx"), table.texts("rx"), upper_bounds(table)
    rows = table.complete_rows(gain_db)
    if own := [table.lines[row] for row in rows if tx[row] == rx[row] != ""]:
        table.notices.append(
            f"{table.source}: skipped {list_lines(own)}, where tx is rx. "
            "The loss from a radio to itself is air.isolation_db."
        )
    rows = [row for row in rows if not tx[row] == rx[row] != ""]
    return [_Sample(row, tx[row], rx[row], gain_db[row], bounds[row]) for row in rows]


def _check_level(table: Table, sample: _Sample) -> None:
    if WEAKEST_DB <= sample.gain_db < 0:
        return
    if sample.gain_db > 0:
        mend = (
            "which is positive. If these are losses, head the column (or a matrix's top left "
            "cell) loss_db; gains are negative, and losses positive."
        )
    else:
        mend = "which no path has. If it was not measured, leave the cell empty."
    pair = f"{sample.tx} to {sample.rx}"
    raise table.fault(sample.row, f"the gain from {pair} is {sample.gain_db:g} dB, {mend}")


def _with_lab_names(
    table: Table, samples: list[_Sample], radios: Collection[str], names: Collection[str]
) -> list[_Sample]:
    """Drops the rows of radios that the lab does not use, but refuses what looks like a slip."""
    uses = Counter(name for sample in samples for name in (sample.tx, sample.rx))
    meant = {name: name for name in uses if name in names}
    alike = defaultdict(list)
    for name in names:
        alike[loosely(name)].append(name)
    for name in [name for name in uses if name not in names and name.isdigit()]:
        if len(padded := alike[loosely(name)]) == 1 and padded[0].lstrip("0") == name.lstrip("0"):
            meant[name] = padded[0]
            table.notices.append(
                f"{table.source}: read {name} as the radio {padded[0]}; spreadsheets drop zeros."
            )
    absent = set(radios) - set(meant.values())
    # A name that only ever sends, or only receives, may be a radio's misspelt in that column.
    senders, hearers = {each.tx for each in samples}, {each.rx for each in samples}
    two_way = senders & hearers
    all_two_way = all(name in two_way for name in meant if meant[name] in radios)
    strangers: dict[str, int] = {}
    for sample in samples:
        for name in (sample.tx, sample.rx):
            if name in meant or name in strangers:
                continue
            strangers[name] = table.lines[sample.row]
            further_radio = uses[name] >= 3 and not absent and (all_two_way or name in two_way)
            if not further_radio or alike[loosely(name)] or not name:
                near = alike[loosely(name)] or difflib.get_close_matches(name, absent or names, 1)
                guess = f" Did you mean {near[0]!r}?" if near else ""
                raise table.fault(
                    sample.row,
                    f"{name[:70]!r} matches no radio of the lab.{guess} "
                    "Mend the name, add the radio under [radios], or delete its rows.",
                )
    if strangers:
        shown = ", ".join(f"{name} (line {line})" for name, line in list(strangers.items())[:8])
        table.notices.append(
            f"{table.source}: skipped the rows of {len(strangers)} names that match no radio "
            f"of the lab: {shown}."
        )
    return [
        sample._replace(tx=meant[sample.tx], rx=meant[sample.rx])
        for sample in samples
        if sample.tx in meant and sample.rx in meant
    ]


def _averaged(table: Table, samples: list[_Sample]) -> dict[tuple[str, str], float]:
    by_pair = defaultdict(list)
    for sample in samples:
        by_pair[sample.tx, sample.rx].append(sample)
    if not by_pair:
        raise BadInput(f"{table.source} has no gain between two of the lab's radios.")
    labels = [at for at, column in enumerate(table.columns) if _REPEAT_COLUMN.match(column)]
    gain_db, repeated, bounded = {}, [], []
    for pair, found in by_pair.items():
        measured = [sample for sample in found if not sample.is_bound]
        if not measured:
            gain_db[pair] = min(sample.gain_db for sample in found)
            bounded.append(table.lines[found[0].row])
            continue
        if len(measured) > 1:
            _check_agreement(table, measured, labels)
            repeated.append(table.lines[measured[1].row])
        gain_db[pair] = statistics.fmean(sample.gain_db for sample in measured)
    if repeated:
        table.notices.append(
            f"{table.source}: averaged the repeated samples of {len(repeated):,} "
            f"pair{'s' * (len(repeated) > 1)}, in dB (the first repeat is on line {min(repeated)})."
        )
    if bounded:
        table.notices.append(
            f"{table.source}: the gains on {list_lines(bounded)} were below the floor. "
            "They are upper bounds, and the emulator uses them as they stand."
        )
    return gain_db


def _check_agreement(table: Table, samples: list[_Sample], labels: list[int]) -> None:
    """Samples may differ widely only where a column says that they are different samples."""
    for low, high in itertools.pairwise(sorted(samples, key=lambda sample: sample.gain_db)):
        (line, cells), (other, others) = table.grid.rows[low.row], table.grid.rows[high.row]
        apart = high.gain_db - low.gain_db > DISAGREEMENT_DB
        if apart and all(cells[at] == others[at] for at in labels):
            raise BadInput(
                f"{table.source}, line {line} and line {other} disagree: the gain from {low.tx} "
                f"to {low.rx} is {low.gain_db:g} dB and {high.gain_db:g} dB. Delete the wrong one. "
                "If both are samples, number them in a column `sample`, and they will be averaged."
            )
