"""Draws a path-loss fit over its measurements."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from testbed.lab.measurements import FittedTable
from testbed.runs import style


def fit_picture(fitted: FittedTable, title: str, kind: str) -> bytes:
    """A "png", "svg" or "pdf" file."""
    with style.paper_style():
        figure = Figure(figsize=(style.PAGE_WIDTH_IN, 3.1), layout="constrained")
        levels, residuals = figure.subplots(1, 2, width_ratios=(2.2, 1))
        _draw_levels(levels, fitted)
        levels.set_title(f"{style.as_text(title, 50)}: {fitted.fit.rows:,} rows")
        _draw_residuals(residuals, fitted)
        return style.figure_bytes(figure, kind)


def _draw_levels(axes: Axes, fitted: FittedTable) -> None:
    fit, distance_m = fitted.fit, fitted.distance_m
    ends_m = np.array([distance_m.min(), distance_m.max()])
    line_db = fit.intercept_db - 10 * fit.exponent * np.log10(ends_m)
    level_db = fit.intercept_db - 10 * fit.exponent * np.log10(distance_m) + fit.residual_db
    crowded = fit.rows > 2000
    axes.plot(
        distance_m,
        level_db,
        ".",
        color=style.BLUE,
        markersize=2 if crowded else 5,
        markeredgewidth=0,
        alpha=float(np.clip(30 / fit.rows**0.5, 0.1, 0.8)),
        rasterized=crowded,
    )
    label = f"exponent {fit.exponent:.2f}, {fit.intercept_db:.1f} dB at 1 m".replace("-", "−")
    axes.plot(ends_m, line_db, color=style.VERMILION, label=label)
    for sign, label in ((1, f"± {fit.shadowing_db:.1f} dB of shadowing"), (-1, "")):
        edge_db = line_db + sign * fit.shadowing_db
        axes.plot(ends_m, edge_db, "--", color=style.VERMILION, linewidth=0.7, label=label)
    axes.set_xscale("log")
    decades = np.log10(ends_m[1] / ends_m[0])
    ticks = (1,) if decades > 3 else (1, 2, 5) if decades > 0.8 else range(1, 10)
    axes.xaxis.set_major_locator(LogLocator(subs=list(ticks)))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    quantity = "Received level" if fitted.column.startswith("rss") else "Gain"
    offsets = ", less its receiver's offset" if fit.offset_db else ""
    axes.set(xlabel="Distance (m)", ylabel=f"{quantity}{offsets} (dB)")
    axes.legend(loc="upper right")


def _draw_residuals(axes: Axes, fitted: FittedTable) -> None:
    fit = fitted.fit
    spread_db = max(fit.shadowing_db, 0.01)
    reach_db = max(3.5 * spread_db, float(np.abs(fit.residual_db).max()))
    bins = np.linspace(-reach_db, reach_db, int(np.clip(1.5 * fit.rows**0.5, 10, 60)))
    axes.hist(fit.residual_db, bins.tolist(), density=True, color=style.SKY)
    off_db = np.linspace(-reach_db, reach_db, 400)
    density = np.exp(-0.5 * (off_db / spread_db) ** 2) / (spread_db * np.sqrt(2 * np.pi))
    axes.plot(off_db, density, color=style.VERMILION)
    axes.set(title="Against a normal", xlabel="Residual (dB)")
    axes.set_ylabel("Density (1/dB)")
