"""Finds and reads a lab file."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from radios.errors import BadInput
from testbed.lab.faults import nearest
from testbed.lab.keys import conform
from testbed.lab.model import Lab, Origin, build
from testbed.lab.sections import MAX_NAME, LabSettings
from testbed.lab.syntax import parse_toml
from testbed.lab.text import read_text

MAX_LAB_BYTES = 4_000_000
SHIPPED = Path(__file__).parent.parent / "labs"


def shipped_labs() -> list[str]:
    return sorted(file.stem for file in SHIPPED.glob("*.toml"))


def load_lab(lab: str | Path, overrides: Mapping[str, Any] | None = None) -> Lab:
    """Reads a lab file, or a shipped lab by name, with some dotted keys overridden.

    Raises BadInput with every fault that it finds.
    """
    file = _find(lab)
    text = read_text(file, MAX_LAB_BYTES)
    written = conform(parse_toml(text.text, str(file)), LabSettings)
    if not written:
        raise BadInput(f"{file} holds no settings. `testbed init` writes a lab to start from.")
    name = "".join(filter(str.isprintable, file.stem))[:MAX_NAME].strip() or "lab"
    origin = Origin(
        file.absolute(), str(file), text.text, {"name": name, **written}, notices=text.notices
    )
    return build(origin.with_changes(overrides or {}))


def _find(lab: str | Path) -> Path:
    # A folder of that name, such as a run's, does not hide a shipped lab.
    if str(lab) in shipped_labs() and not Path(lab).is_file():
        return SHIPPED / f"{lab}.toml"
    if not os.path.exists(lab) and Path(lab).stem == str(lab):  # noqa: PTH110 (it never raises)
        choices = shipped_labs() + [file.name for file in Path().glob("*.toml")]
        raise BadInput(
            f"There is no lab file or shipped lab {str(lab)!r}. {nearest(str(lab), choices)}"
        )
    return Path(lab)
