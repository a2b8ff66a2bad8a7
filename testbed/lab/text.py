"""Turns a user's file into text, however it was saved. Every reader starts here."""

import codecs
import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from radios.errors import BadInput
from testbed.lab.code_pages import in_code_page, with_stray_bytes

MAX_FILE_BYTES = 64_000_000
MINUS_SIGNS = "\u2212\u2010\u2011\u2012\u2013\u2014\ufe63\uff0d"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16's, which it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel or Word document",
    b"\x1f\x8b": "compressed with gzip",
    b"%PDF": "a PDF",
    b"{\\rtf": "rich text",
    b"PAR1": "a Parquet table",
}
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\x1a]")
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1b-\x1f]")


@dataclass(frozen=True)
class Text:
    text: str  # lines end in \n, and accents are composed (NFC)
    notices: tuple[str, ...] = ()


def read_bytes(path: Path, max_bytes: int = MAX_FILE_BYTES) -> bytes:
    """A file's bytes. One that is too large, or has no end, is refused without being loaded."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except FileNotFoundError:
        raise BadInput(f"{path}: there is no such file. Check the path.") from None
    except IsADirectoryError:
        raise BadInput(f"{path} is a folder. Name a file in it.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise BadInput(f"{path} cannot be read: {reason}.") from None
    if len(data) > max_bytes:
        raise BadInput(f"{path} is over the limit of {max_bytes / 1e6:g} MB. Use a smaller file.")
    return data


def read_text(path: Path, max_bytes: int = MAX_FILE_BYTES) -> Text:
    return decode(read_bytes(path, max_bytes), str(path))


def decode(data: bytes, source: str, names: Collection[str] = ()) -> Text:
    """`source` names the file in messages. `names` expected in it settle its code page."""
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            raise BadInput(f"{source} is {kind}, not plain text. Save it as text (a table as CSV).")
    notices: tuple[str, ...] = ()
    encoding = _wide_encoding(data) or "utf-8"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = len(data[: error.start + 1].splitlines())
        if encoding != "utf-8":
            raise BadInput(
                f"{source} starts as {encoding.upper()} but is cut short or damaged. Save it again."
            ) from None
        text, code_page = with_stray_bytes(data) or in_code_page(data, names)
        notices = (
            f"{source} is not UTF-8 (line {line}), so it was read as {code_page}. "
            "If names look wrong, save it as UTF-8.",
        )
    text = re.sub("\r*\n|\r", "\n", text) if "\r" in text else text
    if control := _CONTROL.search(text):
        raise BadInput(
            f"{source}, line {line_at(text, control.start())}: this is not text "
            f"(it holds the byte {ord(control[0]):#04x}). Save the file as plain text."
        )
    return Text(unicodedata.normalize("NFC", _INVISIBLE.sub("", text)), notices)


def line_at(text: str, offset: int) -> int:
    return text.count("\n", 0, offset) + 1


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows as a zero in every other byte.
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
