"""Axes against time, and what is drawn on them. All share their margins, so they line up."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from radios.units import Array, Mask
from testbed.runs.report.traces import Envelope, Traces
from testbed.runs.style import (
    ORANGE,
    PAGE_WIDTH_IN,
)

_LEFT_IN, _RIGHT_IN, _TOP_IN, _BOTTOM_IN = 0.62, 1.42, 0.1, 0.42


def time_panels(
    traces: Traces, heights_in: Sequence[float], gap_in: float = 0.16
) -> tuple[Figure, list[Axes]]:
    height_in = _TOP_IN + sum(heights_in) + gap_in * (len(heights_in) - 1) + _BOTTOM_IN
    figure = Figure((PAGE_WIDTH_IN, height_in))
    left, width = _LEFT_IN / PAGE_WIDTH_IN, 1 - (_LEFT_IN + _RIGHT_IN) / PAGE_WIDTH_IN
    panels: list[Axes] = []
    top_in = height_in - _TOP_IN
    for panel_in in heights_in:
        axes = figure.add_axes((left, (top_in - panel_in) / height_in, width, panel_in / height_in))
        axes.set_xlim(traces.edges_s[0], traces.edges_s[-1])
        axes.tick_params(labelbottom=len(panels) == len(heights_in) - 1)
        axes.yaxis.set_label_coords(-0.088, 0.5)
        panels.append(axes)
        top_in -= panel_in + gap_in
    panels[-1].set_xlabel("Time (s)")
    return figure, panels


def draw_envelope(
    axes: Axes,
    traces: Traces,
    envelope: Envelope,
    item: int,
    color: str,
    label: str | None,
    width: float = 1.2,
) -> None:
    if traces.steps_per_bucket > 1:
        band(axes, traces, envelope.low[:, item], envelope.high[:, item], color=color, alpha=0.3)
    if len(traces.edges_s) > 300:  # dense lines would merge into a blot
        width *= 0.55
    stairs(axes, traces, envelope.mean[:, item], color=color, label=label, linewidth=width)


def stairs(axes: Axes, traces: Traces, values: Array, **style: Any) -> None:
    """Each value holds from its bucket's start to its end."""
    axes.plot(np.repeat(traces.edges_s, 2)[1:-1], np.repeat(values, 2), **style)


def band(axes: Axes, traces: Traces, low: Array, high: Array, **style: Any) -> None:
    time_s = np.repeat(traces.edges_s, 2)[1:-1]
    axes.fill_between(time_s, np.repeat(low, 2), np.repeat(high, 2), linewidth=0, **style)


def spans(
    axes: Axes, traces: Traces, where: Mask, height: tuple[float, float], **style: Any
) -> None:
    edges = np.flatnonzero(np.diff(where, prepend=False, append=False))
    spans_s = [(start, end - start) for start, end in traces.edges_s[edges].reshape(-1, 2)]
    if spans_s:
        axes.set_ylim(axes.get_ylim())  # the spans are no data, and must not move the limits
        axes.broken_barh(spans_s, height, transform=axes.get_xaxis_transform(), lw=0, **style)


def shade_on(axes: Axes, traces: Traces, on: Mask) -> None:
    spans(axes, traces, on, (0, 1), color=ORANGE, alpha=0.14, zorder=0, label="radar on")


def any_on(traces: Traces) -> Mask:
    on: Mask = np.any(traces["on"].high > 0, axis=1)
    return on


def middles_s(traces: Traces) -> Array:
    return (traces.edges_s[:-1] + traces.edges_s[1:]) / 2


def legend(axes: Axes, title: str | None = None) -> None:
    axes.legend(
        title=title,
        title_fontproperties={"weight": "bold"},
        alignment="left",
        loc="upper left",
        bbox_to_anchor=(1.01, 1.03),
        handlelength=1.6,
        labelspacing=0.4,
    )
