"""The figures against time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from radios.units import Array
from testbed.runs.format import Header
from testbed.runs.report.time_axes import (
    any_on,
    band,
    draw_envelope,
    legend,
    middles_s,
    shade_on,
    spans,
    stairs,
    time_panels,
)
from testbed.runs.report.traces import Envelope, Traces
from testbed.runs.style import (
    BLACK,
    BLUE,
    COLORS,
    GREY,
    VERMILION,
    as_text,
)

MAX_NAMED_LINKS = len(COLORS)
_DASHED = (0, (4, 2))


def interference_figure(traces: Traces, incumbent: int, name: str) -> Figure:
    figure, (axes,) = time_panels(traces, [1.85])
    axes.set_ylabel("Interference (dBm)")
    draw_envelope(axes, traces, traces["interference_dbm"], incumbent, BLUE, "our links")
    threshold_dbm, aim_dbm = (
        traces[series].low[:, incumbent] for series in ("threshold_dbm", "effective_threshold_dbm")
    )
    stairs(axes, traces, threshold_dbm, color=VERMILION, linestyle=_DASHED, label="threshold")
    stairs(axes, traces, aim_dbm, color=GREY, linestyle=":", linewidth=0.9, label="stages' aim")
    harm_dbm = traces["harm_dbm"].high[:, incumbent]
    if (harmed := np.isfinite(harm_dbm)).any():
        size = 4.5 if harmed.sum() < 60 else 2
        middle_s = middles_s(traces)[harmed]
        axes.plot(middle_s, harm_dbm[harmed], "x", ms=size, color=VERMILION, label="over, while on")
    _fit_limits(axes, traces["interference_dbm"], incumbent, np.append(threshold_dbm, aim_dbm))
    low, high = axes.get_ylim()
    if (spare_db := (8 - (high - low)) / 2) > 0:
        low, high = low - spare_db, high + spare_db
    axes.set_ylim(low, high + 0.1 * (high - low))  # room for the strip of detections
    shade_on(axes, traces, traces["on"].high[:, incumbent] > 0)
    detected = traces["detected"].high[:, incumbent] > 0
    heard = traces["heard"].high[:, incumbent] > 0
    spans(axes, traces, heard, (0.96, 0.04), color=BLACK, label="pulses heard")
    spans(axes, traces, detected & ~heard, (0.96, 0.04), color="#B0B0B0", label="held present")
    legend(axes, as_text(name, 18))
    return figure


def rate_figure(traces: Traces, links: int) -> Figure:
    varies = np.nanmin(traces["sending"].low) < np.nanmax(traces["sending"].high)
    counts = links > MAX_NAMED_LINKS and varies
    figure, panels = time_panels(traces, [1.35, 0.8] if counts else [1.35])
    axes = panels[0]
    draw_envelope(axes, traces, traces["sum_rate"], 0, BLACK, "all links")
    axes.set_ylabel("Sum-rate (bit/s/Hz)")
    axes.set_ylim(0, 1.12 * float(np.nanmax(traces["sum_rate"].high, initial=1)))
    if (cut := traces["guard_intervened"].high[:, 0] > 0).any():
        axes.plot(
            middles_s(traces)[cut],
            np.full(cut.sum(), 0.04),
            "|",
            color=VERMILION,
            ms=6,
            transform=axes.get_xaxis_transform(),
            label="guard stepped in",
        )
    if counts:
        draw_envelope(panels[1], traces, traces["sending"], 0, BLUE, None)
        panels[1].set(ylabel="Links sending", ylim=(0, 1.08 * links))
        panels[1].yaxis.set_major_locator(MaxNLocator(4, integer=True))
    for panel in panels:
        shade_on(panel, traces, any_on(traces))
    legend(axes)
    return figure


def links_figure(traces: Traces, header: Header, series: str, label: str) -> Figure:
    """Powers or SINRs: a line for each of a few links, or their spread and a map of them all."""
    envelope = traces[series]
    few = len(header.links) <= MAX_NAMED_LINKS
    if few and len(header.links) > 1 and traces.steps_per_bucket > 1:
        return _strips_figure(traces, header, series, label)
    figure, panels = time_panels(traces, [1.75] if few else [1.35, 1.5])
    axes = panels[0]
    axes.set_ylabel(label)
    if few:
        for i, link in enumerate(header.links):
            # Links often share a level: each line is thinner than the one that it may cover.
            width = 1.7 - 0.8 * i / max(len(header.links) - 1, 1)
            name = _link_label(link.name, envelope.high[:, i])
            draw_envelope(axes, traces, envelope, i, COLORS[i], name, width)
    else:
        _draw_spread(axes, traces, envelope)
        _draw_map(panels[1], traces, envelope.mean, [link.name for link in header.links], label)
    floors_db: Array = np.empty(0)
    if series == "sinr_db":
        _draw_floors(axes, traces, few)
        floors_db = traces["min_sinr_db"].high
    _fit_limits(axes, envelope, slice(None), floors_db)
    shade_on(axes, traces, any_on(traces))
    legend(axes)
    return figure


def _strips_figure(traces: Traces, header: Header, series: str, label: str) -> Figure:
    """A strip for each link, on one scale: the lines of a long run would hide each other."""
    envelope, links = traces[series], len(header.links)
    floors_db = traces["min_sinr_db"].high if series == "sinr_db" else np.empty((0, links))
    figure, panels = time_panels(traces, [max(1.8 / links, 0.45)] * links, gap_in=0.08)
    for i, (axes, link) in enumerate(zip(panels, header.links, strict=True)):
        name = _link_label(link.name, envelope.high[:, i])
        draw_envelope(axes, traces, envelope, i, COLORS[i], name)
        if np.isfinite(floors_db[:, i]).any():
            stairs(axes, traces, floors_db[:, i], color=BLACK, ls=_DASHED, lw=0.8, label="floor")
        _fit_limits(axes, envelope, slice(None), floors_db)
        axes.yaxis.set_major_locator(MaxNLocator(3))
        legend(axes)
        shade_on(axes, traces, any_on(traces))
    figure.supylabel(label, x=0.01, fontsize="medium")
    return figure


def _link_label(name: str, values: Array) -> str:
    if np.isfinite(values[1:] if len(values) > 1 else values).any():
        return as_text(name, 16)
    return f"{as_text(name, 10)} (silent)"


def _fit_limits(axes: Axes, envelope: Envelope, items: int | slice, marks: Array) -> None:
    """Every transmitter starts from its minimum, and that first step would flatten all the rest."""
    low, high = envelope.low[1:, items], envelope.high[:, items]
    if np.isfinite(low).any():
        shown = np.concatenate([low, high[1:], np.nanmax(high), marks], axis=None)
        bottom, top = np.nanmin(shown), np.nanmax(shown)
        room = max(0.08 * (top - bottom), 1, 3 - (top - bottom) / 2)  # so ticks are whole dB
        axes.set_ylim(bottom - room, top + room)


def _draw_floors(axes: Axes, traces: Traces, few: bool) -> None:
    floors_db = traces["min_sinr_db"].high
    floored = np.flatnonzero(np.isfinite(floors_db).any(axis=0))
    if not len(floored):
        return
    style: dict[str, Any] = {"linestyle": _DASHED, "linewidth": 0.9}
    lowest, highest = np.fmin.reduce(floors_db, axis=1), np.fmax.reduce(floors_db, axis=1)
    if np.array_equal(lowest, highest, equal_nan=True):
        stairs(axes, traces, highest, color=VERMILION, label="floor", **style)
    elif few:
        for i in floored:
            stairs(axes, traces, floors_db[:, i], color=COLORS[i], **style)
        axes.plot([], [], color=GREY, label="each link's floor", **style)
    else:
        stairs(axes, traces, lowest, color=VERMILION, label="range of floors", **style)
        stairs(axes, traces, highest, color=VERMILION, **style)


def _draw_spread(axes: Axes, traces: Traces, envelope: Envelope) -> None:
    mean = envelope.mean
    quantiles = np.full((3, len(mean)), np.nan)
    if (known := np.isfinite(mean).any(axis=1)).any():
        quantiles[:, known] = np.nanpercentile(mean[known], [10, 50, 90], axis=1)
    low, high = np.fmin.reduce(envelope.low, axis=1), np.fmax.reduce(envelope.high, axis=1)
    stairs(axes, traces, quantiles[1], color=BLUE, label="median link")
    band(axes, traces, quantiles[0], quantiles[2], color=BLUE, alpha=0.3, label="10% to 90%")
    band(axes, traces, low, high, color=BLUE, alpha=0.13, label="least to greatest")


def _draw_map(axes: Axes, traces: Traces, values: Array, names: Sequence[str], label: str) -> None:
    rows = np.arange(len(names) + 1) - 0.5
    image = axes.pcolorfast(traces.edges_s, rows, np.ma.masked_invalid(values.T))
    if np.isfinite(values[1:]).any():
        image.set_clim(float(np.nanmin(values[1:])), float(np.nanmax(values)))
    axes.set(ylabel="Link", ylim=(rows[-1], rows[0]))
    axes.grid(visible=False)
    ticks = np.unique(np.linspace(0, len(names) - 1, 10).round().astype(int))
    axes.set_yticks(ticks, [as_text(names[i], 6) for i in ticks], fontsize=6.5)
    axes.figure.colorbar(image, cax=axes.inset_axes((1.02, 0, 0.02, 1)), label=label)
