"""The figures of the bench itself: its floor plan and its gain matrix."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Wedge

from radios.units import Array, Mask
from testbed.runs.format import Header
from testbed.runs.report.timelines import MAX_NAMED_LINKS
from testbed.runs.report.traces import Traces
from testbed.runs.style import (
    BLACK,
    BLUE,
    COLORS,
    COLUMN_WIDTH_IN,
    GREY,
    ORANGE,
    VERMILION,
    as_text,
)
from testbed.runs.summary import Summary

_MAX_NAMED_RADIOS = 30
_MAX_CELLS = 600  # along one side of the gain matrix
_ZONE_STYLES: dict[str, dict[str, Any]] = {
    "no_access": {"facecolor": (VERMILION, 0.2), "edgecolor": VERMILION, "label": "no access"},
    "limited": {"facecolor": (ORANGE, 0.13), "edgecolor": ORANGE, "label": "limited", "ls": "--"},
}


def plan_figure(header: Header, summary: Summary, traces: Traces) -> Figure | None:
    """None for a lab without positions."""
    last_m = traces.track_m[-1]
    if not np.isfinite(last_m).any():
        return None
    place = {radio.name: at for radio, at in zip(header.radios, last_m, strict=True)}
    figure = Figure((COLUMN_WIDTH_IN, 3.75))
    axes = figure.add_axes((0.15, 0.235, 0.83, 0.75), xlabel="x (m)", ylabel="y (m)")
    named = len(place) <= _MAX_NAMED_RADIOS
    size = 26 if named else float(np.clip(1500 / len(place), 0.6, 14))

    moved = np.flatnonzero(np.any(np.abs(traces.track_m - last_m) > 0, axis=(0, 2)))
    if len(moved):
        tracks_m = traces.track_m[:: max(len(moved) // 20, 1), moved].swapaxes(0, 1)
        tracks_m = np.concatenate([tracks_m, last_m[moved, None]], axis=1)
        axes.add_collection(
            LineCollection(list(tracks_m), color=GREY, lw=0.9 if named else 0.4, label="track")
        )
    _draw_links(axes, header, summary, place, size)
    _mark(axes, [place[s.radio] for s in header.sensors], "sensor", 34, marker="^", color=GREY)
    incumbents_m = [
        np.array(each.position_m or place.get(each.radio or "", (np.nan, np.nan)))
        for each in header.incumbents
    ]
    _mark(axes, incumbents_m, "incumbent", 110, marker="*", color=VERMILION)
    receivers_m = [
        place[each.referee]
        if each.referee and each.referee != each.radio
        else np.array(each.receiver_position_m)
        for each in header.incumbents
        if each.receiver_position_m or each.referee != each.radio
    ]
    _mark(axes, receivers_m, "its receiver", 110, marker="*", color="white", edge=VERMILION)
    used = {name for link in header.links for name in (link.tx, link.rx)}
    used |= {sensor.radio for sensor in header.sensors}
    used |= {name for each in header.incumbents for name in (each.radio, each.referee) if name}
    others_m = [at for name, at in place.items() if name not in used]
    _mark(axes, others_m, "other radio", size / 2, marker="s", color=GREY)
    if named:
        _name_radios(axes, header, place)
    _frame(
        axes, np.vstack([traces.track_m.reshape(-1, 2), *incumbents_m, *receivers_m]), traces.zones
    )
    _draw_zones(axes, traces.zones)
    figure.legend(
        loc="lower center", ncols=3, fontsize=7, columnspacing=1.1, handlelength=1.5,
        handletextpad=0.4, labelspacing=0.25, borderaxespad=0, bbox_to_anchor=(0.55, 0),
    )  # fmt: skip
    return figure


def _draw_links(
    axes: Axes, header: Header, summary: Summary, place: dict[str, Array], size: float
) -> None:
    links = header.links
    ends_m = np.array([(place[link.tx], place[link.rx]) for link in links]).reshape(-1, 2, 2)
    few = len(links) <= MAX_NAMED_LINKS
    colors = np.array(COLORS[: len(links)] if few else [BLUE] * len(links))
    refused = np.array([_often_refused(summary, link.name) for link in links], bool)
    width = 1.5 if few else 0.7
    if not few:
        colors[refused] = BLACK
    for which, dashes in ((~refused, "-"), (refused, (0, (2, 1)))):
        lines = LineCollection(list(ends_m[which]), colors=colors[which], lw=width, ls=dashes)
        axes.add_collection(lines)
    if few and refused.any():
        axes.plot([], [], color=BLACK, lw=width, ls=(0, (2, 1)), label="often refused")
    fill = BLACK if few else BLUE
    _mark(axes, list(ends_m[~refused | few, 0]), "transmitter", size, color=fill)
    _mark(axes, list(ends_m[~refused | few, 1]), "receiver", size, color="white", edge=fill)
    if few:
        for link, (tx_m, rx_m), color in zip(links, ends_m, colors, strict=True):
            upright = abs(rx_m[1] - tx_m[1]) > abs(rx_m[0] - tx_m[0])
            offset, side = ((-6, 0), "right") if upright else ((0, -10), "center")
            style = {"color": color, "fontweight": "bold", "ha": side, "va": "center"}
            _label(axes, as_text(link.name, 12), (tx_m + rx_m) / 2, offset, **style)
    elif refused.any():
        _mark(axes, list(ends_m[refused, 0]), "often refused", size, marker="x", color=BLACK)


def _name_radios(axes: Axes, header: Header, place: dict[str, Array]) -> None:
    """Each name goes on the side away from its link."""
    partner = {link.tx: link.rx for link in header.links}
    partner |= {link.rx: link.tx for link in header.links}
    for name, at_m in place.items():
        away_m = at_m - place[partner[name]] if name in partner else np.array([0, 1])
        side = 1 if away_m[1] >= 0 else -1
        align = "center" if name not in partner else "left" if away_m[0] > 0 else "right"
        style = {"ha": align, "va": "bottom" if side > 0 else "top", "fontsize": 6.5}
        _label(axes, as_text(name, 12), at_m, (0, 5 * side), color=BLACK, **style)


def _often_refused(summary: Summary, link: str) -> bool:
    """Refused for more than half as many steps as an incumbent was present, or as the run has."""
    present = max((each.detected_steps for each in summary.incumbents.values()), default=0)
    return sum(summary.links[link].refusals.values()) > (present or summary.steps) / 2


def _mark(
    axes: Axes,
    places_m: list[Array],
    label: str | None,
    size: float,
    color: str,
    marker: str = "o",
    edge: str | None = None,
) -> None:
    if places_m:
        x_m, y_m = np.transpose(places_m)
        style: dict[str, Any] = {"ms": size**0.5, "mfc": color, "mec": edge or color}
        axes.plot(x_m, y_m, marker, mew=min(size / 12, 0.8), zorder=3, label=label, **style)


def _label(axes: Axes, text: str, at_m: Array, offset_pt: tuple[int, int], **style: Any) -> None:
    if np.isfinite(at_m).all():
        axes.annotate(text, tuple(at_m), offset_pt, textcoords="offset points", **style)


def _frame(axes: Axes, points_m: Array, zones: list[dict[str, Any]]) -> None:
    """A square round every radio, and round the zones too unless they would dwarf the bench."""
    low_m, high_m = np.nanmin(points_m, axis=0), np.nanmax(points_m, axis=0)
    bench_m = np.max(high_m - low_m)
    for zone in zones:
        if (radius_m := zone["outer_radius_m"]) <= 0.75 * bench_m:
            low_m = np.minimum(low_m, np.subtract(zone["center_m"], radius_m))
            high_m = np.maximum(high_m, np.add(zone["center_m"], radius_m))
    (x_m, y_m), half_m = (low_m + high_m) / 2, 0.59 * max(np.max(high_m - low_m), 1)
    axes.set(xlim=(x_m - half_m, x_m + half_m), ylim=(y_m - half_m, y_m + half_m), aspect="equal")


def _draw_zones(axes: Axes, zones: list[dict[str, Any]]) -> None:
    (left_m, right_m), (bottom_m, top_m) = axes.get_xlim(), axes.get_ylim()
    seen = set()
    for zone in zones:
        center_m, inner_m = zone["center_m"], zone["inner_radius_m"]
        farthest_m = np.hypot(center_m[0] - left_m, center_m[1] - bottom_m) + 2 * (right_m - left_m)
        outer_m = min(zone["outer_radius_m"], farthest_m)
        if not outer_m > inner_m:
            continue
        style = dict(_ZONE_STYLES[zone["kind"]])
        if zone["kind"] in seen:
            del style["label"]
        seen.add(zone["kind"])
        angles = zone["start_deg"], zone["end_deg"]
        width_m = outer_m - inner_m if inner_m > 0 else None
        axes.add_patch(Wedge(center_m, outer_m, *angles, width=width_m, lw=0.7, zorder=1, **style))
        if zone["kind"] == "limited" and len(zones) <= 16:
            # The count goes at the middle of the part of the sector that is in view.
            turns = np.radians(np.linspace(*angles, 25)[1:-1])
            radius_m = inner_m + min(outer_m - inner_m, 0.2 * (right_m - left_m)) / 2
            spots_m = center_m + radius_m * np.column_stack([np.cos(turns), np.sin(turns)])
            spots_m = spots_m[
                np.all((spots_m > (left_m, bottom_m)) & (spots_m < (right_m, top_m)), 1)
            ]
            if len(spots_m):
                text, spot_m = f"≤ {zone['allowed']}", spots_m[len(spots_m) // 2]
                box = {"facecolor": "white", "edgecolor": ORANGE, "pad": 1.5, "lw": 0.5}
                _label(axes, text, spot_m, (0, 0), ha="center", va="center", bbox=box, fontsize=6.5)


def gains_figure(header: Header, gain_db: Array, is_bound: Mask) -> Figure | None:
    """Columns are the links' receivers in order, so their own gains lie on the diagonal."""
    column = {radio.name: number for number, radio in enumerate(header.radios)}
    listeners = [(link.name, link.rx) for link in header.links]
    listeners += [(sensor.name, sensor.radio) for sensor in header.sensors]
    listeners += [(each.name, each.referee) for each in header.incumbents if each.referee]
    columns = [column[radio] for _, radio in listeners]
    gain_db, is_bound = gain_db[:, columns], is_bound[:, columns]
    if not np.isfinite(gain_db).any():
        return None
    links, listening = gain_db.shape
    matrix_in = 2.5 * float(np.clip(1.25 * links / listening, 0.2, 1))
    below_in = 1.25 if listening > 8 else 1.0
    height_in = matrix_in + below_in + 0.06
    figure = Figure((COLUMN_WIDTH_IN, height_in))
    axes = figure.add_axes((0.18, below_in / height_in, 0.8, matrix_in / height_in))
    extent = (-0.5, listening - 0.5, links - 0.5, -0.5)
    image = axes.imshow(_pooled(gain_db), aspect="auto", interpolation="none", extent=extent)
    axes.grid(visible=False)
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)
    axes.set(xlabel="Receiver of link, sensor, incumbent", ylabel="Transmitter of link")
    for axis, count in ((axes.xaxis, listening), (axes.yaxis, links)):
        ticks = np.arange(0, count, 1 if count <= 20 else -(-count // 10))
        axis.set_ticks(ticks, [as_text(listeners[i][0], 7) for i in ticks], fontsize=6.5)
    if listening > 8:
        axes.tick_params(axis="x", labelrotation=90)
    if listening <= 40:
        for edge in (links, links + len(header.sensors)):
            axes.axvline(edge - 0.5, color="white", lw=2)
    if listening <= 12:
        light_db = np.interp(0.55, (0, 1), image.get_clim())
        for row, col in np.argwhere(np.isfinite(gain_db)):
            value_db = gain_db[row, col]
            text = ("<" if is_bound[row, col] else "") + f"{value_db:.0f}".replace("-", "−")
            ink = BLACK if value_db > light_db else "white"
            size = 7 if listening <= 8 else 5.5
            axes.text(col, row, text, ha="center", va="center", color=ink, fontsize=size)
    bar = figure.add_axes((0.18, 0.4 / height_in, 0.8, 0.09 / height_in))
    figure.colorbar(image, cax=bar, orientation="horizontal", label="Gain (dB)")
    return figure


def _pooled(gain_db: Array) -> Array:
    """No more cells than can be seen, each with the greatest gain of those that it stands for."""
    for axis in (0, 1):
        starts = np.arange(0, gain_db.shape[axis], -(-gain_db.shape[axis] // _MAX_CELLS))
        gain_db = np.fmax.reduceat(gain_db, starts, axis=axis)
    return gain_db
