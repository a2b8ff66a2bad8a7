"""Which figures a run gets, and what each one's caption says."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from radios.errors import BadInput
from testbed.runs.report.maps import gains_figure, plan_figure
from testbed.runs.report.timelines import (
    MAX_NAMED_LINKS,
    interference_figure,
    links_figure,
    rate_figure,
)
from testbed.runs.report.traces import Traces, last_gains, read_traces
from testbed.runs.store import Store
from testbed.runs.style import figure_bytes, paper_style
from testbed.runs.summary import Summary

_MAX_INCUMBENTS = 8
_KINDS = ("pdf", "svg", "png")


@dataclass(frozen=True)
class Plate:
    name: str  # of its file
    section: str
    figure: Figure
    caption: str


def plates(store: Store, summary: Summary) -> Iterator[Plate]:
    """Call it inside `paper_style`."""
    if not summary.steps:
        return
    header, traces = store.header, read_traces(store, summary.steps)
    thinned = ""
    if traces.steps_per_bucket > 1:
        thinned = (
            f" Lines are means of {traces.steps_per_bucket:,} steps at a time, and the bands round"
            " them reach every peak."
        )
    yield from _protection_plates(traces, summary, thinned)
    if header.links:
        links = len(header.links)
        many = " Below, a row for each link; white is silent." if links > MAX_NAMED_LINKS else ""
        caption = "The sum over the links of log₂(1 + SINR)." + thinned
        yield Plate("sum-rate", "links", rate_figure(traces, links), caption)
        figure = links_figure(traces, header, "power_dbm", "Power (dBm)")
        caption = "The power that each link's transmitter applied. A gap is silence." + many
        caption += " Links start from their minimum, which may lie below the axes."
        yield Plate("powers", "links", figure, caption)
        figure = links_figure(traces, header, "sinr_db", "SINR (dB)")
        caption = "Each link's measured SINR, which leaves out radar pulses." + many
        yield Plate("sinr", "links", figure, caption)
    if plan := plan_figure(header, summary, traces):
        caption = "The floor plan at the last step."
        if unplaced := int(np.isnan(traces.track_m[-1]).any(axis=1).sum()):
            caption += f" {unplaced} of the radios have no position, and are left out."
        if traces.zones:
            caption += f" The zones are the last in force, at {traces.zones_time_s:g} s."
        if any(zone["kind"] == "limited" for zone in traces.zones):
            caption += " “≤ n” is how many links a limited zone may hold."
        yield Plate("floor-plan", "bench", plan, caption)
    gain_db, is_bound = last_gains(store)
    if gains := gains_figure(header, gain_db, is_bound):
        caption = "The gains as last measured."
        if np.isnan(gain_db).any():
            caption += " Any white cell was never measured."
        if is_bound.any():
            caption += " Where a signal was too weak to measure, the gain is an upper bound."
        yield Plate("gains", "bench", gains, caption)


def _protection_plates(traces: Traces, summary: Summary, thinned: str) -> Iterator[Plate]:
    incumbents = list(summary.incumbents.items())
    worst_first = sorted(range(len(incumbents)), key=lambda i: -(incumbents[i][1].outage or 0))
    for i in sorted(worst_first[:_MAX_INCUMBENTS]):
        name, incumbent = incumbents[i]
        if incumbent.refereed:
            caption = (
                f"The sum of our links' signals at {name}, as its referee measured it. A gap is"
                " silence, or a step that it could not score. The stages aim under the"
                " threshold by their margins. The strip on top shows when the"
                " controller counted it as present." + thinned
            )
        else:
            caption = f"{name} has no referee, so only what the controller made of it is known."
        if len(incumbents) > _MAX_INCUMBENTS:
            caption += f" Only the {_MAX_INCUMBENTS} incumbents with the most outage are drawn."
        figure = interference_figure(traces, i, name)
        yield Plate(f"interference-{i + 1}", "protection", figure, caption)


def figure_files(store: Store, summary: Summary, kinds: Sequence[str]) -> dict[str, bytes]:
    for kind in kinds:
        if kind not in _KINDS:
            raise BadInput(f"Figures cannot be written as {kind!r}. Use {', '.join(_KINDS)}.")
    with paper_style():
        return {
            f"{plate.name}.{kind}": figure_bytes(plate.figure, kind)
            for plate in plates(store, summary)
            for kind in kinds
        }
