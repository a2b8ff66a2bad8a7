"""Requests from real links, whose places are known, round one incumbent or several."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from controller.algorithms.mipz.law import Law
from controller.algorithms.mipz.tail import Lattice, Spectrum, combined
from radios.units import Array, Indices, Mask

_LEVEL_STEP_DB = 0.05  # levels are rounded up to this, so that links can share a spectrum
_MOST_POINTS = 4096
_MOST_SPECTRA = 1000  # 64 MB
GRANTED = -1


class Allowance:
    """What one incumbent tolerates. Levels are medians, in dB over its threshold."""

    def __init__(self, outage: float, shadowing_db: float, links: int) -> None:
        self.outage = outage
        self.shadowing_db = shadowing_db
        self._lattice = Lattice.with_at_least(min(8 * links, _MOST_POINTS))
        self._spectra: dict[int, Spectrum] = {}

    def load(self, levels_db: Iterable[float], onto: Spectrum | None = None) -> Spectrum:
        """The interference of these links, and of `onto`."""
        total = self._lattice.nothing() if onto is None else onto
        for level_db in levels_db:
            step = math.ceil(min(max(level_db, -300), 300) / _LEVEL_STEP_DB)
            if step not in self._spectra:
                if len(self._spectra) >= _MOST_SPECTRA:
                    self._spectra.clear()
                law = Law(step * _LEVEL_STEP_DB, self.shadowing_db)
                self._spectra[step] = self._lattice.spectrum(law)
            total = combined(total, self._spectra[step])
        return total

    def bears(self, load: Spectrum) -> bool:
        return self._lattice.outage(load) <= self.outage

    def most(self, levels_db: Array) -> int:
        """How many of these links, taken in order, it bears."""
        total = None
        for count, level_db in enumerate(levels_db):
            total = self.load([level_db], total)
            if not self.bears(total):
                return count
        return len(levels_db)


@dataclass(frozen=True)
class Requests:
    level_db: Array  # [link, incumbent]: the median interference, over the threshold
    limited: Mask  # [link, incumbent]: inside that incumbent's outer radius
    weight: Array


def grant(requests: Requests, allowances: list[Allowance]) -> Indices:
    """For each request, GRANTED or the number of the incumbent that could not bear it.

    The least interference for its weight goes first: with one power, the farthest. A link must
    fit at every incumbent whose outer radius it is inside. One outside is never refused by that
    incumbent, but its interference is counted before any other's.
    """
    level_db, limited = requests.level_db, requests.limited
    loads = [each.load(level_db[~limited[:, i], i]) for i, each in enumerate(allowances)]
    worst_db = np.max(level_db, axis=1, where=limited, initial=-np.inf)
    cost_db = worst_db - 10 * np.log10(np.maximum(requests.weight, 1e-30))
    refused_db = np.full(len(allowances), np.inf)  # no need to try one that is louder still
    verdict = np.full(len(level_db), GRANTED, dtype=np.intp)
    for link in np.argsort(cost_db, kind="stable"):
        trial = list(loads)
        for i in np.flatnonzero(limited[link]):
            if level_db[link, i] < refused_db[i]:
                trial[i] = allowances[i].load([level_db[link, i]], loads[i])
                if allowances[i].bears(trial[i]):
                    continue
                refused_db[i] = level_db[link, i]
            verdict[link] = i
            break
        else:
            loads = trial
    return verdict
