"""Whether the incumbent is protected: the paper's Figs. 2 and 3 and its four scenarios."""

import math
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.figure import Figure as Canvas
from scipy.special import rel_entr

from controller.algorithms.mipz import Sector, Zoning, plan_zones
from controller.algorithms.mipz.law import Law, fenton_wilkinson
from controller.algorithms.mipz.sector import Room
from controller.algorithms.mipz.simulation import draw_interference_dbm
from controller.algorithms.mipz.tail import exact_outage
from radios.units import Array
from testbed.papers.bhattarai.setting import (
    OUTAGES,
    SCENARIOS,
    TABLE_I,
    THRESHOLD_DBM,
    approximate_count,
    approximate_moments,
    fitted_normal,
)
from testbed.papers.findings import Check, Figure, Table

_ERRORS_ALLOWED = 3


@dataclass(frozen=True)
class Trial:
    """One scenario at one outage, solved and then drawn at random."""

    scenario: int
    limit: float
    room: Room
    zoning: Zoning
    drawn_dbm: Array
    approximate_count: int

    @property
    def drawn_outage(self) -> float:
        return float(np.mean(self.drawn_dbm > THRESHOLD_DBM))

    @property
    def error(self) -> float:
        return math.sqrt(self.limit * (1 - self.limit) / len(self.drawn_dbm))

    @property
    def approximate_outage(self) -> float:
        return exact_outage([(self.room.law(self.approximate_count), self.approximate_count)])


def trials(quick: bool) -> list[Trial]:
    rng = np.random.default_rng(0)

    def trial(number: int, sector: Sector, limit: float) -> Trial:
        zoning = plan_zones([sector], THRESHOLD_DBM, limit)
        (count,) = zoning.allowed
        # The paper's 50,000 draws, and more where few users make them cheap.
        draws = 2000 if quick else min(max(50_000, 20_000_000 // count), 1_000_000)
        room = Room(sector, THRESHOLD_DBM, limit, 1.0)
        drawn_dbm = draw_interference_dbm([sector], zoning, draws, rng)
        return Trial(number, limit, room, zoning, drawn_dbm, approximate_count(room, limit, count))

    return [trial(n, sector, limit) for limit in OUTAGES for n, sector in enumerate(SCENARIOS, 1)]


def scenario_table(found: list[Trial]) -> Table:
    free_space = [
        plan_zones([replace(s, loss_at_1m_db=TABLE_I.loss_at_1m_db)], THRESHOLD_DBM, 0.1).allowed[0]
        for s in SCENARIOS[:2]
    ]
    return Table(
        "Table II's four scenarios: the outage at −100 dBm",
        [
            "Scenario",
            "Published: at most",
            "Our users",
            "Exact outage",
            "Monte Carlo outage",
            "Standard error",
            "Paper's method: users",
            "Paper's method: outage",
        ],
        [
            [
                t.scenario,
                t.limit,
                t.zoning.allowed[0],
                t.zoning.outage,
                t.drawn_outage,
                f"{t.error:.5f}",
                t.approximate_count,
                t.approximate_outage,
            ]
            for t in found
        ],
        "The paper's method is a least-squares normal fit to one user's density, then a "
        "Fenton-Wilkinson sum (with the square that eq. 9 lacks). The fit is a little low in the "
        "mean, and with thousands of users that outweighs the spread of the sum, so we decide on "
        "the exact tail. The loss at 1 m is eq. 12's, which is free space only for an exponent "
        f"of 2; with free space, scenarios 1 and 2 allow {free_space[0]} and {free_space[1]} "
        "users at ε = 0.1.",
        digits=3,
    )


def scenario_checks(found: list[Trial]) -> list[Check]:
    missed = max(found, key=lambda t: t.approximate_outage / t.limit)
    return [
        *(_protected([t for t in found if t.limit == limit]) for limit in OUTAGES),
        Check(
            "The paper's approximation always keeps that guarantee.",
            missed.approximate_outage <= missed.limit,
            f"In scenario {missed.scenario} at ε = {missed.limit:g} its outage is "
            f"{missed.approximate_outage:.3f}.",
        ),
    ]


def _protected(found: list[Trial]) -> Check:
    errors_over = max((t.drawn_outage - t.limit) / t.error for t in found)
    evidence = f"By Monte Carlo it is at most {max(t.drawn_outage for t in found):.4f}"
    if errors_over > 0:
        evidence += (
            f": {errors_over:.1f} standard errors over ε, where {_ERRORS_ALLOWED} are allowed, "
            "since the zones are filled to the limit"
        )
    claim = f"Our zones keep the outage at or under ε = {found[0].limit:g} in all four scenarios."
    return Check(claim, errors_over <= _ERRORS_ALLOWED, evidence + ".")


def aggregate_figure(found: list[Trial]) -> Figure:
    panels = []
    for t in found[: len(SCENARIOS)]:
        (count,), law = t.zoning.allowed, t.room.law(t.zoning.allowed[0])
        low_db, high_db = np.quantile(t.drawn_dbm - THRESHOLD_DBM, [0.02, 0.999])
        over_db = np.linspace(low_db, high_db, 24)
        shifted = (replace(law, outer_level_db=law.outer_level_db - x) for x in over_db)
        exact = [exact_outage([(each, count)]) for each in shifted]
        approximate = Law(*fenton_wilkinson(*approximate_moments(law, count))).exceeds(over_db)
        drawn = [np.mean(t.drawn_dbm > THRESHOLD_DBM + x) for x in over_db]
        panels.append((t, THRESHOLD_DBM + over_db, exact, approximate, drawn))

    def draw(canvas: Canvas) -> None:
        for axes, (t, level_dbm, exact, approximate, drawn) in zip(
            canvas.subplots(2, 2, sharey=True).flat, panels, strict=True
        ):
            axes.semilogy(level_dbm, exact, label="Exact tail")
            axes.semilogy(level_dbm, approximate, "--", label="The paper's approximation")
            axes.semilogy(level_dbm, drawn, "k.", label="Monte Carlo")
            axes.plot(THRESHOLD_DBM, t.limit, "C5+", markersize=12, label="Threshold and ε")
            axes.set_title(f"Scenario {t.scenario}: {t.zoning.allowed[0]} users")
            axes.set_ylim(5e-4, 1.3)
            axes.locator_params(axis="x", nbins=5)
        canvas.axes[0].legend(loc="lower left")
        canvas.supxlabel("Aggregate interference (dBm)", size="medium")
        canvas.supylabel("Probability of more", size="medium")

    return Figure(
        "aggregate",
        "Fig. 3: the aggregate interference in the four scenarios",
        draw,
        "Protection holds where a curve passes through or under the cross.",
        (7.0, 4.6),
    )


def single_user_figure() -> Figure:
    def law(ratio: float, sector: Sector = TABLE_I) -> Law:
        return sector.law(sector.outer_radius_m / ratio, 0.0)

    def divergence(exact: Law) -> float:
        level_db, step_db = np.linspace(*exact.span_db, 400, retstep=True)
        densities = (each.density_per_db(level_db) for each in (exact, fitted_normal(exact)))
        return float(rel_entr(*densities).sum() * step_db)

    level_dbm = np.linspace(-128, -92, 200)
    shown = [(ratio, law(ratio), fitted_normal(law(ratio))) for ratio in (1.2, 2.52, 5.0)]
    ratios = np.linspace(1.05, 5, 14)
    errors = {
        sigma: [divergence(law(ratio, replace(TABLE_I, shadowing_db=sigma))) for ratio in ratios]
        for sigma in (3.0, 4.0, 7.0)
    }

    def draw(canvas: Canvas) -> None:
        density, tail, error = canvas.subplots(1, 3)
        for index, (ratio, exact, fit) in enumerate(shown):
            for each, line, label in (exact, "-", f"ω = {ratio:g}"), (fit, "--", None):
                density.plot(level_dbm, each.density_per_db(level_dbm), f"C{index}{line}")
                tail.semilogy(level_dbm, each.exceeds(level_dbm), f"C{index}{line}", label=label)
        for index, (sigma, values) in enumerate(errors.items(), 3):
            error.plot(ratios, values, f"C{index}", label=f"σ = {sigma:g} dB")
        density.set(xlabel="Interference (dBm)", ylabel="Density per dB")
        tail.set(xlabel="Interference (dBm)", ylabel="Probability of more", ylim=(1e-4, 1.3))
        error.set(xlabel="ω, outer over inner radius", ylabel="KL divergence of the fit")
        tail.legend(loc="lower left")
        error.legend()

    return Figure(
        "one-user",
        "Fig. 2: one user's interference (solid) and its normal fit (dashed)",
        draw,
        "As published, the fit worsens with ω and with less shadowing, and understates the tail.",
        (7.0, 2.6),
    )
