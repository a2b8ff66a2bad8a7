"""A run's figures, from one pass over its store."""

from collections import Counter
from typing import Any

import msgspec
import numpy as np

from controller.algorithms.rates import fairness
from radios.units import Array
from testbed.runs.expectations import Expectation, Verdict, check_limits, verdict_of
from testbed.runs.format import Header, State
from testbed.runs.link_scores import LinkScores, LinkSummary, link_rates, mean_of
from testbed.runs.protection import IncumbentSummary, ProtectionScore
from testbed.runs.store import Chunk, Store

SUMMARY_FORMAT = 1
_SERIES = (
    *("time_s", "work_ms", "overran", "guard_intervened"),
    *LinkScores.SERIES,
    *("incumbents.on", "incumbents.refereed", "incumbents.detected"),
    *("incumbents.interference_dbm", "incumbents.threshold_dbm"),
)


class StepTimes(msgspec.Struct, frozen=True):
    median: float | None
    p99: float | None
    max: float | None


class Summary(msgspec.Struct, frozen=True):
    """What `summary.json` holds. A mean is None when the run has no step to take it from."""

    format: int
    name: str
    state: State
    reason: str
    on_air: bool
    calibration: str  # the weakest among the radios: "nominal", "relative" or "absolute"
    permit: str | None
    seed: int
    started_utc: str
    control: dict[str, str]
    steps: int
    duration_s: float
    sum_rate: float | None
    sum_rate_protecting: float | None  # over the steps after one with an incumbent detected
    sum_rate_clear: float | None  # over the others, but for the first
    fairness: float | None
    admitted_links: float | None
    guard_interventions: int
    stage_failures: int  # alarms for a stage that raised, hung or gave nonsense
    overruns: int
    step_ms: StepTimes
    held_by: dict[str, int]  # steps in which an incumbent counted as present, by cause
    incumbents: dict[str, IncumbentSummary]
    links: dict[str, LinkSummary]
    expectations: tuple[Expectation, ...]
    verdict: Verdict
    passed: bool  # no limit was missed

    def as_dict(self) -> dict[str, Any]:
        fields: dict[str, Any] = msgspec.json.decode(self.to_json())
        return fields

    def to_json(self) -> str:
        return msgspec.json.format(msgspec.json.encode(self)).decode()


def summarise(store: Store) -> Summary:
    header, progress = store.header, store.progress()
    totals = _Totals(header)
    for chunk in store.chunks(_SERIES, ("reasons", "causes"), progress.rows):
        totals.add(chunk)
    steps, links = progress.rows, totals.links
    sum_rate = mean_of(links.rate.sum(), steps)
    names = [entry.name for entry in header.incumbents]
    scores = dict(zip(names, totals.incumbents, strict=True))
    incumbents = {name: score.finish() for name, score in scores.items()}
    stage_failures = sum(event.kind == "stage_failed" for event in store.events())
    expectations = check_limits(header.expect, sum_rate, scores, stage_failures > 0)
    verdict = verdict_of(expectations)
    kinds = {radio.calibration for radio in header.radios}
    return Summary(
        format=SUMMARY_FORMAT,
        name=header.name,
        state=progress.state,
        reason=progress.reason,
        on_air=header.on_air,
        calibration=next((kind for kind in ("nominal", "relative") if kind in kinds), "absolute"),
        permit=header.permit,
        seed=header.seed,
        started_utc=header.started_utc,
        control=header.control,
        steps=steps,
        duration_s=round(totals.last_time_s + header.period_s, 6) if steps else 0.0,
        sum_rate=sum_rate,
        sum_rate_protecting=mean_of(totals.rate_protecting, totals.protecting),
        sum_rate_clear=mean_of(totals.rate_clear, totals.clear),
        fairness=round(fairness(links.rate), 6) if steps and header.links else None,
        admitted_links=mean_of(links.admitted.sum(), steps),
        guard_interventions=totals.interventions,
        stage_failures=stage_failures,
        overruns=totals.overruns,
        step_ms=StepTimes(*(totals.work_ms.quantile(share) for share in (0.5, 0.99, 1))),
        held_by=dict(totals.held_by.most_common()),
        incumbents=incumbents,
        links={link.name: links.finish(i, steps) for i, link in enumerate(header.links)},
        expectations=expectations,
        verdict=verdict,
        passed=verdict != "missed",
    )


class _Histogram:
    """Quantiles of any number of durations in bounded memory, to four significant figures."""

    def __init__(self) -> None:
        self._counts: Counter[float] = Counter()

    def add(self, values: Array) -> None:
        values = values[np.isfinite(values)]
        scale = 10 ** (3 - np.floor(np.log10(np.maximum(values, 1e-3))))
        self._counts.update((np.rint(values * scale) / scale).tolist())

    def quantile(self, share: float) -> float | None:
        if not self._counts:
            return None
        values, counts = np.array(sorted(self._counts.items())).T
        ends = np.cumsum(counts)
        rank = share * (ends[-1] - 1)
        low, high = values[np.searchsorted(ends, [np.floor(rank), np.ceil(rank)], side="right")]
        return round(float(low + (high - low) * (rank % 1)), 4)


class _Totals:
    def __init__(self, header: Header) -> None:
        self.links = LinkScores(len(header.links))
        self.incumbents = [
            ProtectionScore(timed=each.radio is not None or not header.on_air)
            for each in header.incumbents
        ]
        self.work_ms = _Histogram()
        self.held_by: Counter[str] = Counter()
        self.interventions = self.overruns = self.protecting = self.clear = 0
        self.rate_protecting = self.rate_clear = self.last_time_s = 0.0
        self._was_detected = False

    def add(self, chunk: Chunk) -> None:
        rates = link_rates(chunk["links.sinr_db"])
        self.links.add(chunk, rates)
        self.work_ms.add(chunk["work_ms"])
        self.interventions += int(chunk["guard_intervened"].sum())
        self.overruns += int(chunk["overran"].sum())
        self.last_time_s = float(chunk["time_s"][-1])

        detected = chunk["incumbents.detected"]
        # A step's powers were decided after the capture of the step before.
        protecting = np.append(self._was_detected, detected[:-1].any(axis=1))
        self._was_detected = bool(detected[-1].any())
        self.protecting += int(protecting.sum())
        self.rate_protecting += float(rates[protecting].sum())
        clear = ~protecting
        clear[0] &= chunk.first_row > 0  # nothing was decided before the first step
        self.clear += int(clear.sum())
        self.rate_clear += float(rates[clear].sum())

        on, refereed = chunk["incumbents.on"], chunk["incumbents.refereed"]
        excess_db = chunk["incumbents.interference_dbm"] - chunk["incumbents.threshold_dbm"]
        for i, score in enumerate(self.incumbents):
            score.add(chunk["time_s"], on[:, i], refereed[:, i], detected[:, i], excess_db[:, i])
        for causes, steps in Counter(map(tuple, chunk.notes["causes"])).items():
            self.held_by.update(dict.fromkeys(filter(None, causes), steps))
            for score, cause in zip(self.incumbents, causes, strict=True):
                if cause:
                    score.held_by[cause] += steps
