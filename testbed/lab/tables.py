"""The one reader of users' tables: gains, calibrations and path-loss measurements."""

import functools
import math
import re
from collections.abc import Collection, Sequence
from pathlib import Path

from radios.errors import BadInput
from testbed.lab.grid import Grid, split_rows
from testbed.lab.numbers import is_missing, read_number, tidy_number
from testbed.lab.text import decode, read_bytes

Needs = Sequence[str | tuple[str, ...]]  # a tuple means any one of its columns

_UNITS = {"db": "dbm?", "dbm": "dbm", "dbfs": "dbfs", "m": "m", "hz": "hz", "s": "s"}
_NO_LEVEL = {-999.0, -999.9, -999.99, -9999.0, -99999.0, 999.0, 9999.0}
_TOTALS = {"total", "totals", "grand total", "sum", "mean", "average", "median"}
_FLAGS = dict.fromkeys(("true", "yes", "y", "1", "wahr", "vrai", "verdadero"), True) | (
    dict.fromkeys(("false", "no", "n", "0", "falsch", "faux", "falso", ""), False)
)


def column_name(header: str) -> str:
    """`Gain (dB)` and ` gain_db` are both `gain_db`."""
    return "_".join(re.findall(r"[^\W_]+", header.casefold()))


def _run_together(header: str) -> str:
    return column_name(header).replace("_", "")


def list_lines(lines: Sequence[int]) -> str:
    more = f" and {len(lines) - 5:,} more" if len(lines) > 5 else ""
    return f"line{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:5]))}{more}"


class Table:
    """Columns by name. `lines[row]` is a row's line in the file; `notices` are for the user."""

    def __init__(
        self, grid: Grid, source: str, notices: Sequence[str], matrix: bool = False
    ) -> None:
        self.source = source
        self.notices = list(notices)
        self.columns = [column_name(header) for header in grid.header]
        self.grid = grid
        self._drop_units_and_totals()
        self.lines = [line for line, _ in grid.rows]
        if not grid.rows:
            raise BadInput(f"{source} has no rows under its header (line {grid.header_line}).")
        if grid.comments:
            self.notices.append(f"{source}: skipped {list_lines(grid.comments)}, starting with #.")
        width = len(self.columns)
        last_named = max(index for index, header in enumerate(grid.header) if header)
        named = width if matrix else last_named + 1  # a matrix's corner has no name
        for row, (_, cells) in enumerate(grid.rows):
            if any(cells[named:]):
                raise self.fault(
                    row,
                    f"this row has more cells than the header's {named}. If its numbers have "
                    "decimal commas, save the table with semicolons between the cells.",
                )
            cells.extend([""] * (width - len(cells)))

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, column: str) -> bool:
        return bool(self._places(column))

    def first_of(self, *columns: str) -> str:
        return next(column for column in columns if column in self)

    def fault(self, row: int, text: str) -> BadInput:
        return BadInput(f"{self.source}, line {self.lines[row]}: {text}")

    def texts(self, column: str) -> list[str]:
        places = self._places(column)
        if len(places) != 1:
            raise BadInput(
                f"{self.source}, line {self.grid.header_line}: "
                f"{len(places)} columns are named {column}. There must be one."
            )
        return [cells[places[0]] for _, cells in self.grid.rows]

    def flags(self, column: str) -> list[bool]:
        cells = self.texts(column)
        for row, cell in enumerate(cells):
            if cell.lower() not in _FLAGS:
                raise self.fault(row, f"{column} is {cell[:40]!r}. Write true or false.")
        return [_FLAGS[cell.lower()] for cell in cells]

    def numbers(self, column: str) -> list[float]:
        """NaN where a value is missing. A cell may carry the unit that ends the column's name."""
        return self.read_numbers(self.texts(column), column)

    def read_numbers(self, cells: Sequence[str], column: str) -> list[float]:
        """`cells` has one for each row."""
        values: dict[str, float] = {}
        for row, cell in enumerate(cells):
            if cell not in values:
                values[cell] = self._number(row, cell, column)
        return [values[cell] for cell in cells]

    def complete_rows(self, *columns: Sequence[float]) -> list[int]:
        """The rows that have all these numbers. The rest get a notice."""
        lacking = {row for each in columns for row, value in enumerate(each) if math.isnan(value)}
        if len(lacking) == len(self):
            raise self.fault(0, "neither this row nor any other has all its values.")
        if lacking:
            lines = list_lines([self.lines[row] for row in sorted(lacking)])
            self.notices.append(f"{self.source}: skipped {lines}, where a value is missing.")
        return [row for row in range(len(self)) if row not in lacking]

    def _drop_units_and_totals(self) -> None:
        rows = self.grid.rows
        if rows and self._is_units(rows[0][1]):
            del rows[0]
        while rows and (label := next(filter(None, rows[-1][1]))).lower().strip(":") in _TOTALS:
            if any(label in cells for _, cells in rows[:-1]) or label in self.grid.header:
                break  # a radio of that name
            self.notices.append(f"{self.source}: skipped line {rows.pop()[0]}, headed {label}.")

    def _is_units(self, cells: list[str]) -> bool:
        """A row of units that agree with the header's. Any other unit is refused as no number."""
        units = [
            (column_name(cell), _UNITS.get(column.rpartition("_")[2], ".*"))
            for cell, column in zip(cells, self.columns, strict=False)
        ]
        return not any(letter.isdigit() for cell in cells for letter in cell) and (
            any(unit and wanted != ".*" for unit, wanted in units)
            and all(not unit or re.fullmatch(wanted, unit) for unit, wanted in units)
        )

    def _places(self, column: str) -> list[int]:
        wanted = _run_together(column)
        return [at for at, name in enumerate(self.columns) if name.replace("_", "") == wanted]

    def _number(self, row: int, cell: str, column: str) -> float:
        readings = _readings(cell, column)
        if not readings:
            raise self.fault(
                row, f"{column} is {cell[:40]!r}, which is not a number. Mend it or leave it empty."
            )
        if len(set(readings.values())) == 1:
            value = next(iter(readings.values()))
        elif self._decimal_mark:
            value = readings[self._decimal_mark]
        else:
            low, high = sorted(readings.values())
            raise self.fault(
                row,
                f"{column} is {cell}, which may mean {low:g} or {high:g}. "
                f"Write it as {low:.4f} or {high:.0f}.",
            )
        if math.isinf(value):
            raise self.fault(row, f"{column} is {cell[:40]}, which is too large. Mend it.")
        return math.nan if _is_level(column) and value in _NO_LEVEL else value

    @functools.cached_property
    def _decimal_mark(self) -> str | None:
        """What 1,234 means here, going by the cells that can be read in only one way."""
        marks: set[str] = set()
        for at, column in enumerate(self.columns):
            if column.rpartition("_")[2] in _UNITS:
                cells = {cells[at] for _, cells in self.grid.rows}
                for cell in cells:
                    if len(readings := _readings(cell, column)) == 1:
                        marks.update(readings)
        if not marks and self.grid.separator != ";":
            has_commas = any("," in cell for _, cells in self.grid.rows for cell in cells)
            return None if has_commas else "."
        return marks.pop() if len(marks) == 1 else None


def _is_level(column: str) -> bool:
    return column.endswith(("_db", "_dbm", "_dbfs"))


def _readings(cell: str, column: str) -> dict[str, float]:
    """A cell's value under each decimal mark that it can be read with."""
    text = tidy_number(cell, _UNITS.get(column.rpartition("_")[2], ""))
    if is_missing(text):
        return {".": math.nan, ",": math.nan}
    readings = {mark: value for mark in ".," if (value := read_number(text, mark)) is not None}
    if len(set(readings.values())) == 2 and _is_level(column):  # no level runs to thousands of dB
        mark = min(readings, key=lambda mark: abs(readings[mark]))
        return {mark: readings[mark]}
    return readings


def has_columns(header: Sequence[str], needs: Needs) -> bool:
    return not _lacking(header, needs)


def _lacking(header: Sequence[str], needs: Needs) -> list[str]:
    present = {_run_together(cell) for cell in header}
    choices = [(need,) if isinstance(need, str) else need for need in needs]
    return [" or ".join(each) for each in choices if present.isdisjoint(map(_run_together, each))]


def no_header(text: str, source: str, needs: Needs) -> BadInput:
    """Names what the likeliest header lacks."""
    everything = _lacking([], needs)
    mend = f"The header must name these columns: {'; '.join(everything)}."
    lines = text[:100_000].split("\n")[:100]
    lacking = [_lacking(re.split("[,;\t|]", line), needs) for line in lines]
    best = min(range(len(lines)), key=lambda index: len(lacking[index]))
    if lacking[best] in (everything, []):
        return BadInput(f"{source} {'has no header' if text.strip() else 'is empty'}. {mend}")
    return BadInput(
        f"{source}, line {best + 1}: there is no column {' and no '.join(lacking[best])} "
        f"in {lines[best][:120]!r}. {mend}"
    )


def parse_table(data: bytes, source: str, needs: Needs, names: Collection[str] = ()) -> Table:
    decoded = decode(data, source, names)
    grid = split_rows(decoded.text, source, lambda header: has_columns(header, needs))
    if grid is None:
        raise no_header(decoded.text, source, needs)
    return Table(grid, source, decoded.notices)


def read_table(path: Path, needs: Needs, names: Collection[str] = ()) -> Table:
    """Reads the table under the first line that names the columns in `needs`.

    `names` that are expected in it settle its code page, should it not be UTF-8.
    """
    return parse_table(read_bytes(path), str(path), needs, names)
