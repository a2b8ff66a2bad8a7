"""`testbed reproduce dallanese`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from controller.algorithms.chance import solve
from radios.units import Array, to_db
from testbed.papers.dallanese.admission_rates import admission_rates, against_algorithm_1
from testbed.papers.dallanese.scenes import (
    LINK_LENGTH_M,
    LINK_SHADOWING_DB,
    NOISE_DBW,
    OUTAGE,
    THRESHOLD_DBW,
    Scene,
    random_scene,
)
from testbed.papers.findings import Check, Figure, Reproduction, Table
from testbed.papers.parts import Part, gather

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas

_DEVIATIONS_DB = (6.0, 10.0, 14.0)


def reproduce(quick: bool) -> Reproduction:
    rng = np.random.default_rng(0)
    scenes = [random_scene(rng) for _ in range(40 if quick else 500)]
    parts = (
        _interference_tail(rng, scenes[: 15 if quick else 200], draws=20_000),
        admission_rates(scenes),
        against_algorithm_1(scenes[: 0 if quick else 20]),
    )
    return gather(
        parts,
        paper="dallanese",
        citation="E. Dall'Anese, S.-J. Kim and G. B. Giannakis, Admission and Power Control for "
        "Cognitive Radio Networks by Sequential Geometric Programming, 2011",
        notes=[
            "The paper gives no coordinates, no noise and no table of results, so only its stated "
            "outage limit and its trends can be compared.",
            f"We draw {len(scenes)} layouts in its 500 m square: links of {LINK_LENGTH_M[0]:g} to "
            f"{LINK_LENGTH_M[1]:g} m, {LINK_SHADOWING_DB:g} dB of shadowing between them, and a "
            f"noise of {NOISE_DBW:g} dBW. Shadowing towards the incumbent has a correlation of "
            "exp(−d / 30 m) between transmitters. The rest is the paper's.",
        ],
    )


def _interference_dbw(
    rng: np.random.Generator, scenes: Sequence[Scene], deviation_db: float, draws: int
) -> Array:
    """[scene, draw], for the scenes in which some link is admitted."""
    answers = ((scene, solve(scene.problem(deviation_db)).power_w) for scene in scenes)
    heard_w = [scene.draw_gains(rng, deviation_db, draws) @ p for scene, p in answers if p.any()]
    return to_db(np.array(heard_w))


def _interference_tail(rng: np.random.Generator, scenes: Sequence[Scene], draws: int) -> Part:
    levels_dbw = np.linspace(-130, -60, 141)
    rows, tails = [], []
    for deviation_db in _DEVIATIONS_DB:
        heard_dbw = _interference_dbw(rng, scenes, deviation_db, draws)
        outage = np.mean(heard_dbw > THRESHOLD_DBW, axis=1)
        ordered = np.sort(heard_dbw, axis=None)
        tails.append(1 - np.searchsorted(ordered, levels_dbw) / ordered.size)
        error = float(np.sqrt(OUTAGE / ordered.size))
        median_dbw = float(np.median(ordered))
        rows.append((deviation_db, OUTAGE, outage.mean(), error, outage.max(), median_dbw))
    _, _, outages, errors, _, medians_dbw = np.array(rows).T
    table = Table(
        "The interference at the incumbent (figure 2)",
        (
            "Deviation (dB)",
            "Outage, published: at most",
            "Outage, ours",
            "Standard error",
            "Worst layout",
            "Median (dBW)",
        ),
        rows,
        f"{draws:,} draws of shadowing and true Nakagami fading in each of {len(scenes)} layouts, "
        "leaving out those with no link admitted. Fenton-Wilkinson is a fit and no bound, so a "
        "layout can be a little over the limit; its own standard error is "
        f"{(OUTAGE / draws) ** 0.5:.4f}.",
        digits=3,
    )
    checks = [
        Check(
            f"The outage is at most {OUTAGE:.0%}, within 3 standard errors",
            bool(np.all(outages <= OUTAGE + 3 * errors)),
            ", ".join(f"{each:.2%}" for each in outages) + " at 6, 10 and 14 dB",
        ),
        Check(
            "More uncertainty makes the powers more cautious",
            bool(np.all(np.diff(medians_dbw) < 0)),
            "median interference " + ", ".join(f"{each:.1f}" for each in medians_dbw) + " dBW",
        ),
    ]

    def draw(canvas: "Canvas") -> None:
        axes = canvas.subplots()
        for deviation_db, tail in zip(_DEVIATIONS_DB, tails, strict=True):
            axes.semilogy(levels_dbw[tail > 0], tail[tail > 0], label=f"{deviation_db:g} dB")
        axes.plot(THRESHOLD_DBW, OUTAGE, "ko", fillstyle="none", markersize=9, label="The limit")
        axes.set(xlabel="Interference (dBW)", ylabel="Share of time above", ylim=(1e-4, 1.3))
        axes.legend(loc="lower left")

    figure = Figure("tail", "The tail of the interference (figure 2)", draw, size_in=(7.0, 3.6))
    return Part([table], [figure], checks)
