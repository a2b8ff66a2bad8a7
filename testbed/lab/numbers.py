"""Numbers as people type them, and the ways that they mark a missing one."""

import re

from testbed.lab.text import MINUS_SIGNS

_MISSING = {
    *("", "-", "--", "---", ".", "..", "...", "?", "x", "×", "*", "/", "\\n", "nil", "null"),
    *("na", "n/a", "n.a.", "n.a", "n/d", "nd", "n.d.", "<na>", "#n/a", "#na", "#nv", "k.a."),
    *("nan", "-nan", "none", "missing", "unknown", "no data", "not measured", "(blank)", "-inf"),
    *("not available", "not applicable", "(null)", "tbd", "empty"),
}
_PLAIN_SIGNS = str.maketrans(
    f"{MINUS_SIGNS}’０１２３４５６７８９．＋", "-" * len(MINUS_SIGNS) + "'0123456789.+"
)
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(([0-9]+|[1-9][0-9]{{0,2}}([{group} '][0-9]{{3}})+)([{mark}][0-9]*)?"
        rf"|[{mark}][0-9]+)(e[+-]?[0-9]+)?"
    )
    for mark, group in (".,", ",.")
}
_WITHOUT_GROUPS = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def tidy_number(cell: str, unit: str = "") -> str:
    """Lower case, with plain signs and spaces, and without the unit that is expected of it."""
    text = " ".join(cell.translate(_PLAIN_SIGNS).lower().split()).removeprefix("'")
    if unit and (found := re.fullmatch(rf"(.*[0-9]) ?(?:{unit})", text)):
        text = found[1]
    return text.replace("- ", "-", 1) if text.startswith("- ") else text


def is_missing(tidied: str) -> bool:
    return tidied in _MISSING


def read_number(tidied: str, decimal_mark: str) -> float | None:
    """None unless it is a number with this decimal mark. Thousands may be grouped."""
    if _NUMBER[decimal_mark].fullmatch(tidied):
        return float(tidied.translate(_WITHOUT_GROUPS[decimal_mark]))
    return None
