"""A lab with all that it needs to be opened again, on any machine."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class LabBundle:
    file: str  # where the lab file was
    source: str  # its text
    settings_json: str  # its keys as written, with every change applied: the lab is rebuilt from it
    resolved_json: str  # every key's value, defaults and generated links included: for the record
    inputs: Mapping[str, bytes] = field(default_factory=dict)  # its tables, by the path as written
