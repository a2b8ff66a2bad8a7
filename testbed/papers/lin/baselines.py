"""Section IX-B: the gain over exclusion zones, and over other power controls."""

from typing import TYPE_CHECKING

import numpy as np

from controller.algorithms.esc import dca
from controller.algorithms.esc.binary import best_set
from controller.algorithms.esc.priced import PricedLoop
from controller.algorithms.esc.problem import PowerProblem
from controller.algorithms.esc.settling import trace
from radios.units import Array, from_db
from testbed.papers.findings import Check, Figure, Table
from testbed.papers.lin import scenes
from testbed.papers.parts import Part

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas

_UNDER_DB = (3.0, 6.0, 10.0, 15.0)
_PAIRS = (9, 16, 25, 36)


def _settled_w(problem: PowerProblem) -> Array:
    power_w: Array = trace(problem, PricedLoop(len(problem), rounds=15), 4)[-1]
    return power_w


def zones(links: int, layouts: int) -> Part:
    rng, ship_m = np.random.default_rng(0), scenes.SHIP_M
    coasts = [scenes.Coast.draw(links, rng) for _ in range(layouts)]
    weights = [coast.sensed(ship_m) for coast in coasts]
    full_w = float(np.median([coast.full_interference_w(ship_m) for coast in coasts]))
    distance_m = np.array([np.linalg.norm(coast.tx_m - ship_m, axis=1) for coast in coasts])
    outward_m = np.sort(distance_m, axis=1)
    beyond_w = np.cumsum(scenes.MAX_POWER_W * outward_m[:, ::-1] ** -scenes.EXPONENT, axis=1)
    rows, harmed = [], 0
    for under_db in _UNDER_DB:
        threshold_w = full_w * from_db(-under_db)
        off = (beyond_w > threshold_w).sum(axis=1)
        reach_m = np.where(off > 0, outward_m[np.arange(layouts), off - 1], 0)
        rates = np.empty((layouts, 3))
        for at, coast in enumerate(coasts):
            problem = coast.limited(weights[at], threshold_w).without_floors()
            power_w = _settled_w(problem)
            harmed += int(power_w @ coast.ship_gain(ship_m) > threshold_w)
            outside = distance_m[at] > np.array([[reach_m.max()], [reach_m[at]]])
            rates[at] = problem.rates(np.vstack([power_w, scenes.MAX_POWER_W * outside]))
        rows.append((under_db, reach_m.max(), off.mean(), *rates.mean(axis=0)))
    under, radius_m, off, ours, static, nearest = np.array(rows).T
    gains = 100 * (ours / np.maximum([static, nearest], 1e-9) - 1)
    table = Table(
        f"The gain over exclusion zones, for {links} links and {layouts} layouts",
        (
            "Threshold under full power (dB)",
            "Fixed radius (m)",
            "Nearest links off",
            "Gain over the fixed radius (%)",
            "Gain over nearest off (%)",
        ),
        [("published", 1000.0, 70.0, 56.0, 48.0), *zip(under, radius_m, off, *gains, strict=True)],
        "The baselines send full power from outside the zone. The fixed radius is the least that "
        "protects the ship in every layout; the nearest are counted for each layout. Both know "
        "where the ship is, and the priced loop does not. No floors apply, and the mask is off. "
        "The gain grows steeply as the threshold tightens, and the paper's cannot be placed on "
        "this scale: compare rows by the number of links off.",
        digits=3,
    )
    check = Check(
        "Power control carries more than either exclusion zone, with the same protection",
        bool(np.all(gains > 0) and not harmed),
        f"{gains.min():.0f}% more at the least; over the threshold in {harmed} runs",
    )

    def plot(canvas: "Canvas") -> None:
        plan, axes = canvas.subplots(1, 2)
        coast = coasts[0]
        plan.axvspan(0, 700, color="C0", alpha=0.1, linewidth=0)
        plan.plot(*coast.tx_m.T, ".", markersize=2, color="gray", label="Links")
        plan.plot(*scenes.SENSORS_M.T, "s", color="C2", label="Sensors")
        plan.plot(*ship_m, "^", color="C1", label="Ship")
        plan.set(aspect="equal", xlabel="x (m)", ylabel="y (m)", title="One layout")
        plan.legend(loc="upper center", bbox_to_anchor=(0.5, -0.25), ncols=3)
        labels = ["Priced loop", "Fixed radius", "Nearest off"]
        axes.plot(under, np.column_stack([ours, static, nearest]), "o-", label=labels)
        axes.set(xlabel="Threshold under full power (dB)", ylabel="Sum-rate (bit/s/Hz)")
        axes.set_ylim(bottom=0)
        axes.legend()

    return Part(
        [table], [Figure("zones", "Against exclusion zones", plot, "", (7.0, 3.0))], [check]
    )


def other_controls(layouts: int) -> Part:
    rng = np.random.default_rng(0)
    rates = np.empty((len(_PAIRS), layouts, 3))
    for row, layout in np.ndindex(rates.shape[:2]):
        ones = np.ones(_PAIRS[row])
        tx_m = rng.uniform(0, 500, (len(ones), 2))
        gain = scenes.gain(tx_m, tx_m + rng.uniform(-40, 40, tx_m.shape))
        problem = PowerProblem(
            gain, scenes.NOISE_W * ones, scenes.MAX_POWER_W * ones, 0 * ones, ones, gain[:, :0]
        )
        binary_w = problem.max_power_w * best_set(problem)
        powers_w = [_settled_w(problem), dca.solve(problem, starts=8).power_w, binary_w]
        rates[row, layout] = problem.rates(np.array(powers_w))
    ours, central, binary = rates.mean(axis=1).T
    table = Table(
        f"Sum-rate in a 500 m square with no incumbent, the mean of {layouts} layouts (figure 10)",
        ("Links", "Priced loop", "dca", "Binary"),
        list(zip(_PAIRS, ours, central, binary, strict=True)),
        "Each receiver is within 40 m of its transmitter on each axis, with no processing gain and "
        "no floors. The paper prints no values, and its energy-efficient baseline is not built.",
    )
    checks = [
        Check(
            "The distributed loop is almost as good as the centralised one",
            bool(np.all(ours >= 0.98 * central)),
            ", ".join(f"{share:.1%}" for share in ours / central),
        ),
        Check(
            "It carries more than binary power control",
            bool(np.all(ours > binary)),
            ", ".join(f"{ratio - 1:+.1%}" for ratio in ours / binary),
        ),
    ]
    return Part([table], [], checks)
