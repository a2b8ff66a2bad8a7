"""How closely two runs of the same links and incumbents agree."""

from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from testbed.runs.link_scores import mean_of
from testbed.runs.store import Store
from testbed.runs.summary import Summary

_SERIES = (
    *("time_s", "links.admitted", "links.sinr_db", "links.power_dbm", "radios.noise_dbm"),
    *("incumbents.detected", "incumbents.interference_dbm"),
)


class Pair(msgspec.Struct, frozen=True):
    original: float | None
    replay: float | None
    difference: float | None  # the replay's less the original's

    @classmethod
    def of(cls, original: float | None, replay: float | None) -> "Pair":
        known = original is not None and replay is not None
        return cls(original, replay, round((replay or 0) - (original or 0), 6) if known else None)


class LinkAgreement(msgspec.Struct, frozen=True):
    """Each rms is of the differences, over the steps in which both runs have a value."""

    mean_sinr_db: Pair
    mean_power_dbm: Pair
    sinr_rms_db: float | None
    power_rms_db: float | None
    noise_difference_db: float | None  # at its receiver
    same_admission_share: float | None


class IncumbentAgreement(msgspec.Struct, frozen=True):
    outage: Pair
    reaction_s: Pair
    interference_rms_db: float | None
    same_detection_share: float | None


class Agreement(msgspec.Struct, frozen=True):
    steps_compared: int
    worst_mean_sinr_difference_db: float | None
    links_heard_in_one_run_only: tuple[str, ...]  # they have no difference to count above
    sum_rate: Pair
    links: dict[str, LinkAgreement]
    incumbents: dict[str, IncumbentAgreement]


class _Differences:
    def __init__(self, items: int) -> None:
        self._sum, self._squares, self._count = np.zeros((3, items))

    def add(self, original: NDArray[Any], replay: NDArray[Any]) -> None:
        both = np.isfinite(original) & np.isfinite(replay)
        apart = np.subtract(replay, original, out=np.zeros(both.shape), where=both, dtype=float)
        self._sum += apart.sum(axis=0)
        self._squares += np.square(apart).sum(axis=0)
        self._count += both.sum(axis=0)

    def mean(self, item: int) -> float | None:
        return mean_of(self._sum[item], self._count[item])

    def rms(self, item: int) -> float | None:
        count = self._count[item]
        return round(float(np.sqrt(self._squares[item] / count)), 4) if count else None

    def same_share(self, item: int) -> float | None:
        """For flags, which differ by 0 or 1."""
        return mean_of(self._count[item] - self._squares[item], self._count[item])


def compare(original: Store, replay: Store, before: Summary, after: Summary) -> Agreement:
    header = original.header
    apart = {name: _Differences(header.series[name].shape[0]) for name in _SERIES[1:]}
    steps = 0
    for ours, theirs in _matched(original, replay):
        steps += len(ours["time_s"])
        for name, differences in apart.items():
            differences.add(ours[name], theirs[name])

    radio = {entry.name: number for number, entry in enumerate(header.radios)}
    links = {}
    for i, link in enumerate(header.links):
        old, new = before.links[link.name], after.links[link.name]
        links[link.name] = LinkAgreement(
            mean_sinr_db=Pair.of(old.mean_sinr_db, new.mean_sinr_db),
            mean_power_dbm=Pair.of(old.mean_power_dbm, new.mean_power_dbm),
            sinr_rms_db=apart["links.sinr_db"].rms(i),
            power_rms_db=apart["links.power_dbm"].rms(i),
            noise_difference_db=apart["radios.noise_dbm"].mean(radio[link.rx]),
            same_admission_share=apart["links.admitted"].same_share(i),
        )
    incumbents = {
        name: IncumbentAgreement(
            outage=Pair.of(score.outage, after.incumbents[name].outage),
            reaction_s=Pair.of(score.reaction_s, after.incumbents[name].reaction_s),
            interference_rms_db=apart["incumbents.interference_dbm"].rms(i),
            same_detection_share=apart["incumbents.detected"].same_share(i),
        )
        for i, (name, score) in enumerate(before.incumbents.items())
    }
    sinrs = {name: link.mean_sinr_db for name, link in links.items()}
    return Agreement(
        steps_compared=steps,
        worst_mean_sinr_difference_db=max(
            (abs(pair.difference) for pair in sinrs.values() if pair.difference is not None),
            default=None,
        ),
        links_heard_in_one_run_only=tuple(
            name for name, pair in sinrs.items() if (pair.original is None) != (pair.replay is None)
        ),
        sum_rate=Pair.of(before.sum_rate, after.sum_rate),
        links=links,
        incumbents=incumbents,
    )


_Steps = dict[str, NDArray[Any]]


def _matched(original: Store, replay: Store) -> Iterator[tuple[_Steps, _Steps]]:
    """The steps that fall in the same period of both runs. Either may have skipped some."""
    period_s = max(original.header.period_s, replay.header.period_s)
    streams = original.chunks(_SERIES), replay.chunks(_SERIES)
    left, right = next(streams[0], None), next(streams[1], None)
    while left and right:
        ticks = [np.floor(chunk["time_s"] / period_s + 1e-3) for chunk in (left, right)]
        _, ours, theirs = np.intersect1d(ticks[0], ticks[1], return_indices=True)
        yield {n: left[n][ours] for n in _SERIES}, {n: right[n][theirs] for n in _SERIES}
        if ticks[0][-1] <= ticks[1][-1]:
            left = next(streams[0], None)
        if ticks[1][-1] <= ticks[0][-1]:
            right = next(streams[1], None)
