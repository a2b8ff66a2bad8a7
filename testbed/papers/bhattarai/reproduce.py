"""Bhattarai et al.'s results, recomputed."""

import numpy as np

from controller.algorithms.mipz import plan_zones
from controller.algorithms.mipz.law import Law
from radios.units import from_db, to_db
from testbed.papers.bhattarai import protection, utilisation
from testbed.papers.bhattarai.setting import OUTAGES, TABLE_I, THRESHOLD_DBM
from testbed.papers.findings import Cell, Check, Reproduction, Table

_CITATION = (
    "Bhattarai, Park and Lehr, Dynamic Exclusion Zones for Protecting Primary Users in "
    "Database-Driven Spectrum Sharing"
)


def reproduce(quick: bool) -> Reproduction:
    trials = protection.trials(quick)
    threshold = utilisation.by_threshold(quick)
    requests = utilisation.by_requests(quick)
    cell = utilisation.by_cell_radius(quick)
    power = utilisation.by_power(quick)
    saturation_dbm = utilisation.saturation_dbm(OUTAGES[0])
    return Reproduction(
        "bhattarai",
        _CITATION,
        tables=[_stated(saturation_dbm), protection.scenario_table(trials), _table_i()],
        figures=[
            protection.single_user_figure(),
            protection.aggregate_figure(trials),
            threshold.figure(
                "threshold",
                "Fig. 4: the effect of the threshold",
                "The gain is over the unlimited zone alone, in the paper's 300 km square. The "
                "paper does not say how that zone is filled: here it is as dense as the limited "
                "zone, with cells placed at random, median path loss and thermal noise.",
            ),
            utilisation.outage_figure(quick),
            requests.figure(
                "requests",
                "Fig. 6: the effect of the number of requests",
                "The gain peaks because here the unlimited zone fills up with the requests too, "
                "and its cells interfere.",
            ),
            cell.figure("cell-radius", "Fig. 7: the effect of the cell radius"),
            power.figure("power", "Fig. 8: the effect of the users' power"),
        ],
        checks=[
            *protection.scenario_checks(trials),
            Check(
                "The limited zone saturates at a threshold of about −77 dBm.",
                abs(saturation_dbm + 77) < 1,
                f"Here at {saturation_dbm:.1f} dBm.",
            ),
            *_trends(threshold.curves[0], requests.curves[-1], cell.curves[-1], power.curves[-1]),
            _unlimited_zone(),
        ],
        notes=[
            "The paper gives its results as curves, so ours are set beside the values and trends "
            "that its text states. Its case study needs a terrain database, and is not recomputed."
        ],
    )


def _stated(saturation_dbm: float) -> Table:
    (least_m,) = plan_zones([TABLE_I], -70, OUTAGES[0]).inner_radius_m
    return Table(
        "Values stated in the text",
        ["Quantity", "Published", "Ours"],
        [
            ["Loss at 1 m (dB)", "37", TABLE_I.loss_at_1m_db],
            ["Least inner radius (km)", "50", least_m / 1e3],
            ["Threshold that fills the zone (dBm)", "about -77", saturation_dbm],
        ],
        "The least inner radius is no test: the paper gives no limit for its first bound, so we "
        "take the ratio of 2.52 from it.",
        digits=3,
    )


def _table_i() -> Table:
    rows: list[list[Cell]] = []
    for threshold_dbm in (-115, -105, -100, -90, -80, -76):
        plans = [plan_zones([TABLE_I], threshold_dbm, outage) for outage in OUTAGES]
        rows.append([threshold_dbm, *(f"{m / 1e3:.1f}" for m in plans[0].lower_bounds_m[0])])
        for plan in plans:
            rows[-1] += [plan.allowed[0], f"{plan.inner_radius_m[0] / 1e3:.1f}"]
    return Table(
        "Table I's parameters: the zones by threshold",
        ["Threshold (dBm)", *(f"Bound {n} (km)" for n in (1, 2, 3))]
        + [f"{what}, ε = {e:g}" for e in OUTAGES for what in ("Users", "Inner radius (km)")],
        rows,
        "The bounds are for ε = 0.1. An inner radius of 126 km means no limited zone.",
    )


def _trends(
    threshold: utilisation.Curve,
    requests: utilisation.Curve,
    cell: utilisation.Curve,
    power: utilisation.Curve,
) -> list[Check]:
    def ends(curve: utilisation.Curve) -> str:
        return (
            f"From {curve.users[0]:.0f} to {curve.users[-1]:.0f} users, and a gain from "
            f"{curve.gain_mbps[0]:.0f} to {curve.gain_mbps[-1]:.0f} Mbit/s."
        )

    def kept(values: np.ndarray) -> float:
        return float(values[-1] / values[0])

    return [
        Check(
            "A higher threshold allows more users and more capacity.",
            bool(np.all(np.diff(threshold.users) >= 0) and kept(threshold.gain_mbps) > 1),
            ends(threshold),
        ),
        Check(
            "With few requests the limited zone reaches further in.",
            kept(requests.inner_radius_km) > 1,
            f"To {requests.inner_radius_km[0]:.0f} km, against {requests.inner_radius_km[-1]:.0f}.",
        ),
        Check(
            "With larger cells, capacity falls faster than the number of users.",
            kept(cell.gain_mbps) < kept(cell.users) < 1,
            ends(cell),
        ),
        Check(
            "More power allows fewer users, yet some power above the least gives more capacity.",
            bool(kept(power.users) < 1 and power.gain_mbps.max() > power.gain_mbps[0]),
            ends(power),
        ),
    ]


def _unlimited_zone() -> Check:
    distance_m = np.abs(utilisation.unlimited_cells(TABLE_I).tx)
    median_mw = sum(from_db(TABLE_I.level_dbm(each)) for each in distance_m)
    mean_dbm = to_db(median_mw * Law(0, TABLE_I.shadowing_db).moment(1))
    return Check(
        "Interference from the unlimited zone is negligible.",
        mean_dbm < THRESHOLD_DBM - 10,
        f"Filled as densely as the limited zone, it gives a mean of {mean_dbm:.1f} dBm, against a "
        f"threshold of {THRESHOLD_DBM:g}. Like the paper, these results leave it out.",
    )
