"""What the limited zone gains: the paper's Figs. 4 to 8."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from matplotlib.figure import Figure as Canvas

from controller.algorithms.mipz import Sector, plan_zones
from controller.algorithms.mipz.capacity import Cells, area_sum_capacity_bps
from radios.units import Array
from testbed.papers.bhattarai.setting import (
    BANDWIDTH_HZ,
    OUTAGES,
    REGION_SIDE_M,
    SCENARIOS,
    TABLE_I,
    density_per_m2,
)
from testbed.papers.findings import Figure

_THRESHOLDS_DBM = (-100.0, -95.0, -90.0)


@dataclass(frozen=True)
class Curve:
    label: str
    users: Array
    inner_radius_km: Array
    gain_mbps: Array


@dataclass(frozen=True)
class Sweep:
    axis: str
    values: Array
    curves: list[Curve]
    logarithmic: bool = False

    def figure(self, name: str, title: str, note: str = "") -> Figure:
        def draw(canvas: Canvas) -> None:
            users, radius, gain = canvas.subplots(1, 3, sharex=True)
            for curve, line in zip(self.curves, ("-", "--", "-."), strict=False):
                users.plot(self.values, curve.users, line, label=curve.label)
                radius.plot(self.values, curve.inner_radius_km, line)
                gain.plot(self.values, curve.gain_mbps, line)
            users.set(ylabel="Users allowed", xscale="log" if self.logarithmic else "linear")
            radius.set_ylabel("Inner radius (km)")
            gain.set_ylabel("Gain in area sum capacity (Mbit/s)")
            canvas.supxlabel(self.axis, size="medium")
            canvas.legend(loc="outside upper center", ncols=3)

        return Figure(name, title, draw, note, (7.0, 2.8))


@lru_cache(maxsize=32)
def unlimited_cells(sector: Sector) -> Cells:
    """The paper's square, filled beyond the outer radius as densely as the limited zone."""
    count = round(density_per_m2(sector) * REGION_SIDE_M**2)
    east, north, turn = np.random.default_rng(1).random((count, 3)).T
    tx = REGION_SIDE_M * (east - 0.5 + 1j * (north - 0.5))
    outside = np.abs(tx) > sector.outer_radius_m
    return Cells.at(tx[outside], sector.cell_radius_m, turn[outside])


def _curve(label: str, points: Iterable[tuple[Sector, float, float]], quick: bool) -> Curve:
    sampled = 10 if quick else 300
    rows = []
    for sector, threshold_dbm, outage in points:
        zoning = plan_zones([sector], threshold_dbm, outage)
        (count,), (inner_m,) = zoning.allowed, zoning.inner_radius_m
        # One seed for all points, so that a curve moves with its parameter and not by chance.
        limited = Cells.in_ring(sector, count, inner_m, np.random.default_rng(2))
        shared, alone = (
            area_sum_capacity_bps([unlimited_cells(sector), *more], sector, BANDWIDTH_HZ, sampled)
            for more in ([limited], [])
        )
        rows.append((count, inner_m / 1e3, (shared - alone) / 1e6))
    return Curve(label, *np.array(rows).T)


def by_threshold(quick: bool) -> Sweep:
    values = np.linspace(-110, -70, 5 if quick else 33)
    curves = [
        _curve(f"ε = {outage:g}", ((TABLE_I, value, outage) for value in values), quick)
        for outage in OUTAGES
    ]
    return Sweep("The incumbent's threshold (dBm)", values, curves)


def _by_key(key: str, axis: str, values: Array, quick: bool, unit: float = 1.0) -> Sweep:
    values = values[[0, len(values) // 4, -1]] if quick else values
    sectors = [replace(TABLE_I, **{key: float(value * unit)}) for value in values]
    curves = [
        _curve(f"Threshold {dbm:g} dBm", ((sector, dbm, 0.1) for sector in sectors), quick)
        for dbm in _THRESHOLDS_DBM
    ]
    return Sweep(axis, values, curves, logarithmic=key == "requests")


def by_requests(quick: bool) -> Sweep:
    return _by_key("requests", "Requests", np.geomspace(10, 10_000, 13).round(), quick)


def by_cell_radius(quick: bool) -> Sweep:
    return _by_key("cell_radius_m", "Cell radius (km)", np.linspace(1, 10, 10), quick, 1e3)


def by_power(quick: bool) -> Sweep:
    return _by_key("su_power_dbm", "Users' power (dBm)", np.linspace(5, 35, 13), quick)


def saturation_dbm(outage: float) -> float:
    """The least threshold at which Table I's zone is full, to 0.01 dB."""
    low, high = -100.0, -60.0
    for _ in range(math.ceil(math.log2((high - low) / 0.01))):
        middle = (low + high) / 2
        zoning = plan_zones([TABLE_I], middle, outage)
        low, high = (low, middle) if zoning.allowed == zoning.capacity else (middle, high)
    return high


def outage_figure(quick: bool) -> Figure:
    values = np.linspace(-110, -82, 3 if quick else 29)

    def more_users(sector: Sector, threshold_dbm: float) -> int:
        loose, strict = (plan_zones([sector], threshold_dbm, e).allowed[0] for e in OUTAGES)
        return loose - strict

    curves = {
        label: [more_users(sector, value) for value in values]
        for label, sector in [
            ("Scenario 4, σ = 7 dB", SCENARIOS[3]),
            ("Table I, σ = 3 dB", TABLE_I),
        ]
    }

    def draw(canvas: Canvas) -> None:
        axes = canvas.subplots()
        for label, more in curves.items():
            axes.plot(values, more, label=label)
        axes.set(xlabel="The incumbent's threshold (dBm)", ylabel="More users at ε = 0.1 than 0.01")
        axes.legend()

    return Figure("outage", "Fig. 5: what a looser outage allows", draw, size_in=(4.5, 2.8))
