"""Reads TOML and JSON as people type them, and finds the line that a key is on."""

import json
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from radios.errors import BadInput
from testbed.lab.text import MINUS_SIGNS, line_at, read_text

MAX_NESTING = 16
MAX_JSON_BYTES = 32_000_000

KeyPath = tuple[str | int, ...]

# Strings and comments come first in each pattern, so that nothing inside them is touched.
_OPAQUE = r'''"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?|#[^\n]*+'''
_TYPOGRAPHY = re.compile(
    rf"{_OPAQUE}|[“„”](?P<quoted>[^“”\"\n]{{0,999}})[”“]|[‘’](?P<literal>[^‘’'\n]{{0,999}})’"
    rf"|(?P<minus>[{MINUS_SIGNS}])|(?P<space>[\u00a0\u2009\u202f\u3000])"
)
_BRACKETS = re.compile(rf"{_OPAQUE}|(?P<open>[\[{{])|(?P<close>[\]}}])")
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_KEY = rf"{_KEY_PART}(?:[ \t]*+\.[ \t]*+{_KEY_PART})*+"
_STATEMENT = re.compile(rf"\s*(?:(?P<header>\[\[?)\s*)?(?P<key>{_KEY})\s*(?(header)\]|=)")
_DECIMAL_COMMA = r"(?![1-9]\d{0,2},\d{3}\b)\d++,\d++(?:[eE][+-]?\d++)?"  # 1,000 may be a thousand
_TOML_HABITS = re.compile(
    rf"(?P<deep>(?<![\w.-])(?:{_KEY_PART}[ \t]*+\.[ \t]*+){{{MAX_NESTING}}})"
    rf"|(?P<key>(?<![\w.-]){_KEY})(?=[ \t]*+=)|(?P<header>(?<=\[){_KEY})(?=\]\]?[ \t]*+(?:#|$))"
    rf"|{_OPAQUE}|(?P<comma>=[ \t]*+[+-]?{_DECIMAL_COMMA}(?=[ \t]*+(?:[#}},]|$)))",
    re.MULTILINE,
)
_MENDS = (
    (r'"[^"]*\\', "Write paths with / between folders, or put them in 'single quotes'."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true or false in lower case."),
    (r"=\s*[+-]?\d+,\d", "Write numbers with a decimal point, and no thousands separator."),
    (r"=\s*[+-]?[\d.]+\s*[a-df-zA-DF-Zµ%]", "Leave the unit out: it is in the key's name."),
    (r"=\s*[+-]?\.\d", "Write a 0 before the decimal point."),
    (r"=\s*0\d", 'Put a name such as "007" in quotes, and drop leading zeros from a number.'),
    (r"=\s*(?!true|false)[^\W\d]", 'Put text in "quotes".'),
    (r"^\s*[\w.-]+\s*:", "Write key = value."),
)


def _plain_typography(text: str) -> str:
    def mend(found: re.Match[str]) -> str:
        forms = {"quoted": '"{}"', "literal": "'{}'", "minus": "-", "space": " "}
        return (
            forms[found.lastgroup].format(found[found.lastgroup]) if found.lastgroup else found[0]
        )

    return text if text.isascii() else _TYPOGRAPHY.sub(mend, text)


def _check_nesting(text: str, source: str) -> None:
    depth = 0
    for found in _BRACKETS.finditer(text):
        depth += (found.lastgroup == "open") - (found.lastgroup == "close")
        if depth > MAX_NESTING:
            raise _too_deep(source, line_at(text, found.start()))


def _too_deep(source: str, line: int) -> BadInput:
    return BadInput(
        f"{source}, line {line}: this is nested deeper than the limit of {MAX_NESTING}. "
        "Check the brackets and dots."
    )


def _standard_toml(text: str, source: str) -> str:
    """Mends what can mean only one thing, keeping every line where it is."""

    def mend(found: re.Match[str]) -> str:
        if found.lastgroup == "comma":
            return found[0].replace(",", ".")
        if found.lastgroup is None:
            return found[0]
        if found.lastgroup == "deep":
            raise _too_deep(source, line_at(text, found.start()))
        if found[0].isascii():
            return found[0]
        # TOML wants quotes round a name with an accent.
        parts = re.findall(_KEY_PART, found[0])
        return ".".join(part if part[0] in "\"'" else f'"{part}"' for part in parts)

    text = _plain_typography(text)
    _check_nesting(text, source)
    return _TOML_HABITS.sub(mend, text)


def parse_toml(text: str, source: str) -> dict[str, Any]:
    standard = _standard_toml(text, source)
    try:
        return tomllib.loads(standard)
    except ValueError as error:
        cause, _, place = str(error).partition(" (at ")
        lines = text.rstrip("\n").split("\n")
        at = re.match(r"line (\d+)", place)
        number = min(int(at[1]), len(lines)) if at else len(lines)
        line = lines[number - 1].strip()[:120]
        if "overwrite" in cause or "twice" in cause or "Duplicate" in cause:
            mend = "It is given twice: keep one."
        else:
            mends = (mend for pattern, mend in _MENDS if re.search(pattern, line))
            mend = next(mends, "Check the quotes, commas and brackets here and just above.")
        raise BadInput(
            f"{source}, line {number}: this is not valid TOML ({cause}).\n    {line}\n  {mend}"
        ) from None


def key_lines(text: str) -> dict[KeyPath, int]:
    """The line of each table and key of a valid TOML text. Inline tables count as one key."""
    lines: dict[KeyPath, int] = {}
    table: KeyPath = ()
    entries: dict[KeyPath, int] = {}
    for number, header, key in _statements(_plain_typography(text)):
        if header:
            if header == "[[":
                entries[key] = entries.get(key, -1) + 1
            table = (key[0], entries[key[:1]], *key[1:]) if key[:1] in entries else key
        path = table if header else table + key
        for length in range(1, len(path) + 1):
            lines.setdefault(path[:length], number)
    return lines


def _statements(text: str) -> Iterator[tuple[int, str | None, KeyPath]]:
    depth = 0
    for number, line in enumerate(text.split("\n"), 1):
        if depth == 0 and (found := _STATEMENT.match(line)):
            parts = re.findall(_KEY_PART, found["key"])
            yield number, found["header"], tuple(part.strip("\"'") for part in parts)
        for bracket in _BRACKETS.finditer(line):
            depth += (bracket.lastgroup == "open") - (bracket.lastgroup == "close")


def read_json(path: Path, max_bytes: int = MAX_JSON_BYTES) -> Any:
    """A JSON file in any encoding. A key given twice with two values is refused."""
    text = _plain_typography(read_text(path, max_bytes).text)
    _check_nesting(text, str(path))

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if found.setdefault(key, value) is not value and found[key] != value:
                line = line_at(text, max(text.rfind(f'"{key}"'), 0))
                raise BadInput(f"{path}, line {line}: {key!r} is given twice. Keep one.")
        return found

    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        raise BadInput(
            f"{path}, line {error.lineno}, column {error.colno}: this is not valid JSON "
            f"({error.msg}). Check the quotes, commas and brackets, and use decimal points."
        ) from None
    except ValueError:
        raise BadInput(f"{path} holds a number with thousands of digits. Mend it.") from None
