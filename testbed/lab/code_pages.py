"""Chooses the code page of a file that is not Unicode. The reader always says which it chose."""

import re
from collections.abc import Collection

_STRAY = re.compile("[\udc80-\udcff]")
_SIGNS = re.compile("[\u00a0°µ±×²³€№«»–—‘’“”„…]")
_LATIN = "[À-ÖØ-öø-žȘ-ț]{1,3}"
# What a run of letters outside ASCII looks like in each, the narrower scripts first.
_WORDS = {
    "cp1252": f"{_LATIN}|.",
    "cp1251": "[А-ЯЁЄІЇҐ]?[а-яёєіїґ]*|[А-ЯЁЄІЇҐ]+",
    "cp1250": _LATIN,
    "euc_kr": "[가-힣]+",
    "gb2312": "[一-鿿、。，：（）à-ǜ]+",
    "cp932": "[一-鿿ぁ-ヿ、。，：（）\u3000]+",
    "cp950": "[一-鿿、。，：（）]+",
}
_OTHERS = ("gbk", "cp949", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp850", "mac_roman")


def with_stray_bytes(data: bytes) -> tuple[str, str] | None:
    """UTF-8 into which an older program has written a character or two."""
    text = data.decode("utf-8", "surrogateescape")
    if len(text) - len(text.encode("ascii", "ignore")) < 2 * len(_STRAY.findall(text)):
        return None
    mended = _STRAY.sub(lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), text)
    return mended, "UTF-8 with some cp1252"


def in_code_page(data: bytes, names: Collection[str]) -> tuple[str, str]:
    """The text and its code page: the one that shows most `names`, else one that gives words."""
    accented = [name for name in names if not name.isascii()][:50]
    best, highest = ("", ""), (-1, False)
    for code_page in (*_WORDS, *_OTHERS):
        try:
            text = data.decode(code_page)
        except UnicodeDecodeError:
            continue
        score = sum(name in text for name in accented), _gives_words(text, code_page)
        if score > highest:
            best, highest = (text, code_page), score
        if score == (len(accented), True):
            break
    return best


def _gives_words(text: str, code_page: str) -> bool:
    text = text[:1_000_000]
    if code_page in ("cp1252", "cp1250") and re.search(r"[^\0-\x7f]{4}", text):
        return False  # Latin words mix accents with plain letters
    runs = set(re.findall(r"[^\0-\x7f]+", _SIGNS.sub(" ", text)))
    return code_page in _WORDS and all(re.fullmatch(_WORDS[code_page], run) for run in runs)
