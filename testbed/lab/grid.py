"""Splits a table's text into rows of cells, finding its separator and its header."""

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from radios.errors import BadInput
from testbed.lab.csv_writer import unguard

MAX_ROWS = 1_000_000
MAX_CELLS = 8_000_000
_HEADER_WITHIN_ROWS = 100
_SEPARATORS = ",;\t| "
_CONTENT = re.compile(r"\w")
_TEXT_FORMULA = re.compile(r'="(.*)"')  # how people keep 007 from becoming 7

Row = tuple[int, list[str]]  # its line in the file, and its cells


@dataclass(frozen=True)
class Grid:
    separator: str
    header_line: int
    header: list[str]
    rows: list[Row]  # with no empty ones, and no rules such as -----
    comments: list[int]  # the lines under the header that start with #


def clean_cell(cell: str) -> str:
    cell = cell.strip()
    if cell[:1] not in ("=", "'"):
        return cell
    if formula := _TEXT_FORMULA.fullmatch(cell):
        return formula[1]
    return cell[1:] if cell[0] == "'" and cell[1:].isdigit() else unguard(cell)


def split_rows(text: str, source: str, is_header: Callable[[list[str]], bool]) -> Grid | None:
    """The rows under the first line that passes for a header. None if no line does."""
    if text.count("\n") > MAX_ROWS + _HEADER_WITHIN_ROWS:
        raise BadInput(f"{source} is over the limit of {MAX_ROWS:,} rows. Average or thin it.")
    lines = text.split("\n", _HEADER_WITHIN_ROWS)
    for index, separator in itertools.product(range(len(lines[:_HEADER_WITHIN_ROWS])), _SEPARATORS):
        header = _header_cells(lines[index], separator)
        if len(header) < 2 or not is_header(header):
            continue
        if separator == " " and any(mark in lines[index] for mark in ",;\t|"):
            continue
        body = "\n".join(lines[index + 1 :])
        if separator == " ":  # columns lined up by spaces
            body = "\n".join(" ".join(line.split()) for line in body.split("\n"))
        rows = body.count("\n") + 1
        if max(body.count(separator) + rows, len(header) * (rows - body.count("\n\n"))) > MAX_CELLS:
            raise BadInput(f"{source} is over the limit of {MAX_CELLS:,} cells. Drop some columns.")
        grid = Grid(separator, index + 1, header, [], [])
        for line, cells in _rows(body, separator, source, first_line=index + 2):
            if cells[0].startswith("#") and not cells[0].upper().startswith("#N"):
                grid.comments.append(line)
                continue
            cells = [clean_cell(cell) for cell in cells]
            # Files that were joined end to end repeat their header.
            if any(map(_CONTENT.search, cells)) and cells != header:
                grid.rows.append((line, cells))
        return grid
    return None


def _header_cells(line: str, separator: str) -> list[str]:
    if separator not in line or len(line) > 1_000_000:
        return []
    line = line.removeprefix("#")  # numpy.savetxt writes its header so
    try:
        line = line.strip() if separator == " " else line
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [clean_cell(cell) for cell in cells]


def _rows(body: str, separator: str, source: str, first_line: int) -> Iterator[Row]:
    # A quote that never closes swallows the rest of the file, this last line included.
    reader = csv.reader(io.StringIO(f"{body}\n\0"), delimiter=separator, skipinitialspace=True)
    line = first_line
    try:
        for cells in reader:
            if cells == ["\0"]:
                return
            if cells and cells[-1].endswith("\0"):
                break
            if cells:
                yield line, cells
            line = first_line + reader.line_num
    except csv.Error:
        pass
    raise BadInput(
        f'{source}, line {line}: a quote (") is never closed, or a cell is too long. Mend the row.'
    )
