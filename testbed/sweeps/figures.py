"""The comparison report's figures. Make and save them inside `paper_style()`."""

from collections.abc import Sequence
from typing import Any

from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from testbed.runs import style
from testbed.sweeps.comparison import METRICS, Comparison, Interval
from testbed.sweeps.plan import Plan, as_text

MOST_ROWS = 60
_MARKERS = "os^Dv<>p"


class _Looks:
    """The first varied key sets the colour, and the second the marker."""

    def __init__(self, plan: Plan) -> None:
        self._keys = [(key, list(values)) for key, values in plan.vary.items() if values[1:]][:2]

    def _color(self, index: int) -> Any:
        count = len(self._keys[0][1]) if self._keys else 1
        if count <= len(style.COLORS):
            return style.COLORS[index]
        return colormaps["viridis"](0.9 * index / (count - 1))

    def of(self, comparison: Comparison) -> dict[str, Any]:
        at = [values.index(comparison.values[key]) for key, values in self._keys] + [0, 0]
        return {"color": self._color(at[0]), "marker": _MARKERS[at[1] % len(_MARKERS)]}

    def add_legends(self, figure: Figure) -> None:
        places: Any = ("outside upper center", "outside lower center")
        for order, (key, values) in enumerate(self._keys):
            shown = range(0, len(values), 1 if order else -(-len(values) // 16))[:16]
            handles = [
                Line2D([], [], ls="", color=style.GREY, marker=_MARKERS[at % len(_MARKERS)])
                if order
                else Line2D([], [], linewidth=4, color=self._color(at))
                for at in shown
            ]
            labels = [_label(values[at], 18) for at in shown]
            columns = 8 if max(map(len, labels)) < 9 else 4
            title = style.as_text(key, 60)
            figure.legend(handles, labels, loc=places[order], ncols=columns, title=title)


def _label(value: Any, longest: int) -> str:
    text = style.as_text(as_text(value), longest)
    return text.replace("-", "−") if isinstance(value, int | float) else text


def _bar(found: Interval, scale: float) -> list[list[float]] | None:
    if found.low is None or found.high is None:
        return None
    return [[max(found.mean - found.low, 0) * scale], [max(found.high - found.mean, 0) * scale]]


def _measured(comparisons: Sequence[Comparison]) -> list[str]:
    return [name for name in METRICS if any(each.metrics[name] for each in comparisons)]


def _outage_allowed(axes: Axes, plan: Plan) -> None:
    labs = [each.lab for each in plan.combinations if each.lab]
    allowed = {incumbent.outage for lab in labs for incumbent in lab.incumbents.values()}
    if len(allowed) == 1:
        axes.axvline(100 * allowed.pop(), color=style.GREY, linestyle="--", linewidth=0.8)


def trade_offs(plan: Plan, comparisons: Sequence[Comparison]) -> Figure | None:
    """Sum-rate against each of the other figures."""
    names = _measured(comparisons)[1:]
    if not names:
        return None
    looks, rows = _Looks(plan), (len(names) + 1) // 2
    figure = Figure(figsize=(style.PAGE_WIDTH_IN, 0.8 + 2.1 * rows), layout="constrained")
    panels = figure.subplots(rows, 2, sharey=True, squeeze=False)
    for axes in panels.flat[len(names) :]:
        axes.set_visible(False)
    for axes in panels[:, 0]:
        axes.set_ylabel(METRICS["sum_rate"].heading)
    for axes, name in zip(panels.flat, names, strict=False):
        scale = METRICS[name].scale
        for each in comparisons:
            if (across := each.metrics[name]) and (rate := each.metrics["sum_rate"]):
                axes.errorbar(
                    across.mean * scale,
                    rate.mean,
                    xerr=_bar(across, scale),
                    yerr=_bar(rate, 1),
                    elinewidth=0.8,
                    capsize=1.5,
                    markersize=5,
                    alpha=0.85,
                    **looks.of(each),
                )
        _finish(axes, name, plan, ticks=6)
    looks.add_legends(figure)
    return figure


def side_by_side(plan: Plan, comparisons: Sequence[Comparison]) -> Figure | None:
    """A row for each combination, and a panel for each figure."""
    names = _measured(comparisons)
    if not names or len(comparisons) > MOST_ROWS:
        return None
    looks, height_in = _Looks(plan), 0.7 + 0.22 * max(len(comparisons), 3)
    figure = Figure(figsize=(style.PAGE_WIDTH_IN, height_in), layout="constrained")
    panels = figure.subplots(1, len(names), sharey=True, squeeze=False)[0]
    for axes, name in zip(panels, names, strict=True):
        scale = METRICS[name].scale
        for row, each in enumerate(comparisons):
            if found := each.metrics[name]:
                bar = _bar(found, scale)
                axes.errorbar(found.mean * scale, row, xerr=bar, capsize=2, **looks.of(each))
        _finish(axes, name, plan, ticks=3)
        axes.tick_params(axis="y", length=0)
    longest = max(30 // max(len(plan.vary), 1), 6)
    labels = [", ".join(_label(v, longest) for v in each.values.values()) for each in comparisons]
    panels[0].set_yticks(range(len(comparisons)), labels)
    panels[0].set_ylim(len(comparisons) - 0.4, -0.6)
    return figure


def _finish(axes: Axes, name: str, plan: Plan, ticks: int) -> None:
    if name == "outage":
        _outage_allowed(axes, plan)
    if name in ("outage", "admitted_links", "reaction_s"):
        high = max(axes.get_xlim()[1], 0.1) * 1.05
        axes.set_xlim(-0.06 * high, high)
    axes.xaxis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10]))
    axes.set_xlabel(METRICS[name].heading)
