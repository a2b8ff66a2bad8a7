"""Writes CSV in which no name becomes a formula when a spreadsheet opens it."""

import csv
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any, TextIO

# What a spreadsheet would compute, or our reader take for a comment. A name that already looks
# guarded is guarded again, so that reading undoes writing for every name.
_RISKY = re.compile(r"'*[=+\-@#\t\r]")
_NEGATIVE_NUMBER = re.compile(r"-\d+(\.\d+)?(e[+-]?\d+)?")


def guard(text: str) -> str:
    """Puts an apostrophe before text that starts like a formula."""
    return f"'{text}" if _RISKY.match(text) and not _NEGATIVE_NUMBER.fullmatch(text) else text


def unguard(text: str) -> str:
    return text[1:] if text.startswith("'") and _RISKY.match(text) else text


def csv_cell(value: Any) -> str:
    """Booleans are `true` and `false`; None and numbers that are not finite are empty."""
    if isinstance(value, str):
        return guard(value)
    if hasattr(value, "item"):  # numpy's scalars
        value = value.item()
    if isinstance(value, bool):
        return "true" if value else "false"
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return ""
    return guard(str(value))


def write_csv(file: TextIO, columns: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    """Streams the rows. Open the file with `encoding="utf-8", newline=""`."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(csv_cell, columns))
    writer.writerows(map(csv_cell, row) for row in rows)
