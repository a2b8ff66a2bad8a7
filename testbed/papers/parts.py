"""A reproduction that is computed in parts."""

from collections.abc import Sequence
from dataclasses import dataclass

from testbed.papers.findings import Check, Figure, Reproduction, Table


@dataclass(frozen=True)
class Part:
    tables: Sequence[Table] = ()
    figures: Sequence[Figure] = ()
    checks: Sequence[Check] = ()


def gather(parts: Sequence[Part], paper: str, citation: str, notes: Sequence[str]) -> Reproduction:
    return Reproduction(
        paper,
        citation,
        tables=[table for part in parts for table in part.tables],
        figures=[figure for part in parts for figure in part.figures],
        checks=[check for part in parts for check in part.checks],
        notes=notes,
    )
