"""The figures against time. They share their margins, so that they line up on the page."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from radios.units import Array, Mask
from testbed.runs.format import Header
from testbed.runs.report.traces import Envelope, Traces
from testbed.runs.style import (
    BLACK,
    BLUE,
    COLORS,
    GREY,
    ORANGE,
    PAGE_WIDTH_IN,
    VERMILION,
    as_text,
)

MAX_NAMED_LINKS = len(COLORS)
_LEFT_IN, _RIGHT_IN, _TOP_IN, _BOTTOM_IN, _GAP_IN = 0.62, 1.42, 0.1, 0.42, 0.16
_DASHED = (0, (4, 2))


def interference_figure(traces: Traces, incumbent: int, name: str) -> Figure:
    figure, (axes,) = _panels(traces, [1.85])
    axes.set_ylabel("Interference (dBm)")
    _draw_envelope(axes, traces, traces["interference_dbm"], incumbent, BLUE, "our links")
    threshold_dbm, aim_dbm = (
        traces[series].low[:, incumbent] for series in ("threshold_dbm", "effective_threshold_dbm")
    )
    _stairs(axes, traces, threshold_dbm, color=VERMILION, linestyle=_DASHED, label="threshold")
    _stairs(axes, traces, aim_dbm, color=GREY, linestyle=":", linewidth=0.9, label="stages' aim")
    harm_dbm = traces["harm_dbm"].high[:, incumbent]
    if (harmed := np.isfinite(harm_dbm)).any():
        size = 4.5 if harmed.sum() < 60 else 2
        middle_s = _middles_s(traces)[harmed]
        axes.plot(middle_s, harm_dbm[harmed], "x", ms=size, color=VERMILION, label="over, while on")
    _fit_limits(axes, traces["interference_dbm"], incumbent, np.append(threshold_dbm, aim_dbm))
    low, high = axes.get_ylim()
    if (spare_db := (8 - (high - low)) / 2) > 0:
        low, high = low - spare_db, high + spare_db
    axes.set_ylim(low, high + 0.1 * (high - low))  # room for the strip of detections
    _shade_on(axes, traces, traces["on"].high[:, incumbent] > 0)
    detected = traces["detected"].high[:, incumbent] > 0
    heard = traces["heard"].high[:, incumbent] > 0
    _spans(axes, traces, heard, (0.96, 0.04), color=BLACK, label="pulses heard")
    _spans(axes, traces, detected & ~heard, (0.96, 0.04), color="#B0B0B0", label="held present")
    _legend(axes, as_text(name, 18))
    return figure


def rate_figure(traces: Traces, links: int) -> Figure:
    varies = np.nanmin(traces["sending"].low) < np.nanmax(traces["sending"].high)
    counts = links > MAX_NAMED_LINKS and varies
    figure, panels = _panels(traces, [1.35, 0.8] if counts else [1.35])
    axes = panels[0]
    _draw_envelope(axes, traces, traces["sum_rate"], 0, BLACK, "all links")
    axes.set_ylabel("Sum-rate (bit/s/Hz)")
    axes.set_ylim(0, 1.12 * float(np.nanmax(traces["sum_rate"].high, initial=1)))
    if (cut := traces["guard_intervened"].high[:, 0] > 0).any():
        axes.plot(
            _middles_s(traces)[cut],
            np.full(cut.sum(), 0.04),
            "|",
            color=VERMILION,
            ms=6,
            transform=axes.get_xaxis_transform(),
            label="guard stepped in",
        )
    if counts:
        _draw_envelope(panels[1], traces, traces["sending"], 0, BLUE, None)
        panels[1].set(ylabel="Links sending", ylim=(0, 1.08 * links))
        panels[1].yaxis.set_major_locator(MaxNLocator(4, integer=True))
    for panel in panels:
        _shade_on(panel, traces, _any_on(traces))
    _legend(axes)
    return figure


def links_figure(traces: Traces, header: Header, series: str, label: str) -> Figure:
    """Powers or SINRs: a line for each of a few links, or their spread and a map of them all."""
    envelope = traces[series]
    few = len(header.links) <= MAX_NAMED_LINKS
    figure, panels = _panels(traces, [1.75] if few else [1.35, 1.5])
    axes = panels[0]
    axes.set_ylabel(label)
    if few:
        for i, link in enumerate(header.links):
            silent = "" if np.isfinite(envelope.high[:, i]).any() else " (silent)"
            # Links often share a level: each line is thinner than the one that it may cover.
            width = 1.7 - 0.8 * i / max(len(header.links) - 1, 1)
            name = as_text(link.name, 11 if silent else 16) + silent
            _draw_envelope(axes, traces, envelope, i, COLORS[i], name, width)
    else:
        _draw_spread(axes, traces, envelope)
        _draw_map(panels[1], traces, envelope.mean, [link.name for link in header.links], label)
    floors_db = np.empty(0)
    if series == "sinr_db":
        _draw_floors(axes, traces, few)
        floors_db = traces["min_sinr_db"].high
    _fit_limits(axes, envelope, slice(None), floors_db)
    _shade_on(axes, traces, _any_on(traces))
    _legend(axes)
    return figure


def _fit_limits(axes: Axes, envelope: Envelope, items: int | slice, marks: Array) -> None:
    """Every transmitter starts from its minimum, and that first step would flatten all the rest."""
    low, high = envelope.low[1:, items], envelope.high[:, items]
    if np.isfinite(low).any():
        shown = np.concatenate([low, high[1:], np.nanmax(high), marks], axis=None)
        bottom, top = np.nanmin(shown), np.nanmax(shown)
        room = max(0.08 * (top - bottom), 1)
        axes.set_ylim(bottom - room, top + room)


def _draw_floors(axes: Axes, traces: Traces, few: bool) -> None:
    floors_db = traces["min_sinr_db"].high
    floored = np.flatnonzero(np.isfinite(floors_db).any(axis=0))
    if not len(floored):
        return
    style: dict[str, Any] = {"linestyle": _DASHED, "linewidth": 0.9}
    lowest, highest = np.fmin.reduce(floors_db, axis=1), np.fmax.reduce(floors_db, axis=1)
    if np.array_equal(lowest, highest, equal_nan=True):
        _stairs(axes, traces, highest, color=VERMILION, label="floor", **style)
    elif few:
        for i in floored:
            _stairs(axes, traces, floors_db[:, i], color=COLORS[i], **style)
        axes.plot([], [], color=GREY, label="each link's floor", **style)
    else:
        _stairs(axes, traces, lowest, color=VERMILION, label="range of floors", **style)
        _stairs(axes, traces, highest, color=VERMILION, **style)


def _draw_spread(axes: Axes, traces: Traces, envelope: Envelope) -> None:
    mean = envelope.mean
    quantiles = np.full((3, len(mean)), np.nan)
    if (known := np.isfinite(mean).any(axis=1)).any():
        quantiles[:, known] = np.nanpercentile(mean[known], [10, 50, 90], axis=1)
    low, high = np.fmin.reduce(envelope.low, axis=1), np.fmax.reduce(envelope.high, axis=1)
    _stairs(axes, traces, quantiles[1], color=BLUE, label="median link")
    _band(axes, traces, quantiles[0], quantiles[2], color=BLUE, alpha=0.3, label="10% to 90%")
    _band(axes, traces, low, high, color=BLUE, alpha=0.13, label="least to greatest")


def _draw_map(axes: Axes, traces: Traces, values: Array, names: Sequence[str], label: str) -> None:
    rows = np.arange(len(names) + 1) - 0.5
    image = axes.pcolorfast(traces.edges_s, rows, np.ma.masked_invalid(values.T))
    if np.isfinite(values[1:]).any():
        image.set_clim(np.nanmin(values[1:]), np.nanmax(values))
    axes.set(ylabel="Link", ylim=(rows[-1], rows[0]))
    axes.grid(visible=False)
    ticks = np.unique(np.linspace(0, len(names) - 1, 10).round().astype(int))
    axes.set_yticks(ticks, [as_text(names[i], 6) for i in ticks], fontsize=6.5)
    axes.figure.colorbar(image, cax=axes.inset_axes((1.02, 0, 0.02, 1)), label=label)


def _panels(traces: Traces, heights_in: Sequence[float]) -> tuple[Figure, list[Axes]]:
    height_in = _TOP_IN + sum(heights_in) + _GAP_IN * (len(heights_in) - 1) + _BOTTOM_IN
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
        top_in -= panel_in + _GAP_IN
    panels[-1].set_xlabel("Time (s)")
    return figure, panels


def _draw_envelope(
    axes: Axes,
    traces: Traces,
    envelope: Envelope,
    item: int,
    color: str,
    label: str | None,
    width: float = 1.2,
) -> None:
    if traces.steps_per_bucket > 1:
        _band(axes, traces, envelope.low[:, item], envelope.high[:, item], color=color, alpha=0.3)
    if len(traces.edges_s) > 300:  # dense lines would merge into a blot
        width *= 0.55
    _stairs(axes, traces, envelope.mean[:, item], color=color, label=label, linewidth=width)


def _stairs(axes: Axes, traces: Traces, values: Array, **style: Any) -> None:
    """Each value holds from its bucket's start to its end."""
    axes.plot(np.repeat(traces.edges_s, 2)[1:-1], np.repeat(values, 2), **style)


def _band(axes: Axes, traces: Traces, low: Array, high: Array, **style: Any) -> None:
    time_s = np.repeat(traces.edges_s, 2)[1:-1]
    axes.fill_between(time_s, np.repeat(low, 2), np.repeat(high, 2), linewidth=0, **style)


def _spans(
    axes: Axes, traces: Traces, where: Mask, height: tuple[float, float], **style: Any
) -> None:
    edges = np.flatnonzero(np.diff(where, prepend=False, append=False))
    spans_s = [(start, end - start) for start, end in traces.edges_s[edges].reshape(-1, 2)]
    if spans_s:
        axes.set_ylim(axes.get_ylim())  # the spans are no data, and must not move the limits
        axes.broken_barh(spans_s, height, transform=axes.get_xaxis_transform(), lw=0, **style)


def _shade_on(axes: Axes, traces: Traces, on: Mask) -> None:
    _spans(axes, traces, on, (0, 1), color=ORANGE, alpha=0.14, zorder=0, label="radar on")


def _any_on(traces: Traces) -> Mask:
    on: Mask = np.any(traces["on"].high > 0, axis=1)
    return on


def _middles_s(traces: Traces) -> Array:
    return (traces.edges_s[:-1] + traces.edges_s[1:]) / 2


def _legend(axes: Axes, title: str | None = None) -> None:
    axes.legend(
        title=title,
        title_fontproperties={"weight": "bold"},
        alignment="left",
        loc="upper left",
        bbox_to_anchor=(1.01, 1.03),
        handlelength=1.6,
        labelspacing=0.4,
    )
