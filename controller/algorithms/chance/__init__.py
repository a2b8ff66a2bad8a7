"""Admission and power control under outage limits, after Dall'Anese, Kim and Giannakis.

See docs/algorithms/dallanese.md.
"""

from controller.algorithms.chance.allocation import (
    Allocation,
    Refusal,
    admit,
    best_powers,
    fits,
    readmit,
    refusals,
    solve,
)
from controller.algorithms.chance.interference import fenton_wilkinson, with_nakagami
from controller.algorithms.chance.model import Problem

__all__ = [
    "Allocation",
    "Problem",
    "Refusal",
    "admit",
    "best_powers",
    "fenton_wilkinson",
    "fits",
    "readmit",
    "refusals",
    "solve",
    "with_nakagami",
]
