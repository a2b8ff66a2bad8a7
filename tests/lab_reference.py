"""Writes the tables of keys in docs/lab-file.md from the lab's own models.

After adding or changing a key, run `python -m tests.lab_reference`.
"""

import json
import re

from testbed.lab import Lab
from testbed.lab.keys import inner_kind, is_model
from testbed.lab.live import is_live
from tests.support import ROOT

PAGE = ROOT / "docs/lab-file.md"
START = "<!-- From here on, `python -m tests.lab_reference` writes this page. -->\n"
_DERIVED = {"name": "the file's", "links.NAME.max_power_dbm": "the band's"}


def tables(model=Lab, path=()):
    """Each table's header, path and plain keys."""
    keys, inner = {}, []
    for key, field in model.model_fields.items():
        kind = inner_kind(model, key)
        if is_model(kind):
            inner += tables(kind, (*path, key))
        elif is_model(item := inner_kind(kind, "NAME")):
            inner += tables(item, (*path, key, "NAME"))
        elif is_model(item := inner_kind(kind, 0)):
            inner.append((f"`[[{key}]]`", (key,), item.model_fields))
        else:
            keys[key] = field
    return [(f"`[{'.'.join(path)}]`" if path else "Top level", path, keys), *inner]


def _default(path, field):
    if field.is_required():
        return "needed"
    value = field.get_default(call_default_factory=True)
    if type(value) in (int, float):
        shown = re.sub(r"e\+?(-?)0*", r"e\1", f"{value:g}")
    else:
        shown = "none" if value in (None, (), {}) else f"`{json.dumps(value)}`"
    return _DERIVED.get(".".join(path), shown)


def reference():
    lines = []
    for header, path, keys in tables():
        lines += [
            "",
            f"### {header}",
            "",
            "| Key | Default | Live | Meaning |",
            "|---|---|---|---|",
        ]
        for key, field in keys.items():
            live = "yes" if is_live((*path, key)) else ""
            meaning = (field.description or "").replace("|", r"\|")
            lines.append(f"| `{key}` | {_default((*path, key), field)} | {live} | {meaning} |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    prose = PAGE.read_text(encoding="utf-8").partition(START)[0]
    PAGE.write_text(prose + START + reference(), encoding="utf-8")
