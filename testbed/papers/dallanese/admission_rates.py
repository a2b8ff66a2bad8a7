"""How often each link is admitted (figures 3 to 5)."""

from collections.abc import Iterable, Sequence
from importlib.util import find_spec
from statistics import fmean
from typing import TYPE_CHECKING

import numpy as np

from controller.algorithms.chance import Problem, admit, solve
from radios.units import Array
from testbed.papers.dallanese.scenes import FLOORS_DB, LINKS, Scene
from testbed.papers.findings import Check, Figure, Table
from testbed.papers.parts import Part

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas

_DEVIATIONS_DB = (6.0, 9.0, 12.0, 15.0)
_FLOORS_DB = (-10.0, -5.0, 0.0, 5.0, 10.0)
_WEIGHTS = (10.0, 1.0, 1.0, 1.0, 10.0)
_NAMES = [f"Link {link + 1}" for link in range(LINKS)]


def admission_rates(scenes: Sequence[Scene]) -> Part:
    by_deviation = np.array([_rates(s.problem(each) for s in scenes) for each in _DEVIATIONS_DB])
    floors = [(floor_db,) * LINKS for floor_db in _FLOORS_DB]
    equal = np.array([_rates(s.problem(10, each) for s in scenes) for each in floors])
    weighted = np.array([_rates(s.problem(10, each, _WEIGHTS) for s in scenes) for each in floors])
    favoured = np.array(_WEIGHTS) > 1
    lift = (weighted - equal).mean(axis=0)
    tables = [
        Table(
            "Admission rates (%) as the uncertainty grows (figure 3)",
            ("Deviation (dB)", *(f"{n}, {f:g} dB" for n, f in zip(_NAMES, FLOORS_DB, strict=True))),
            [
                ("published", "lowest", "next lowest", "higher", "higher", "higher"),
                *((each, *row) for each, row in zip(_DEVIATIONS_DB, by_deviation, strict=True)),
            ],
            "Each column names the link's SINR floor. A rate's standard error is at most "
            f"{50 / len(scenes) ** 0.5:.1f} points. Links 3 to 5 differ only by chance here; in "
            "the paper each has its own fixed place.",
            digits=3,
        ),
        Table(
            "Admission rates (%) with one SINR floor for all, at 10 dB (figures 4 and 5)",
            (
                "Floor (dB)",
                "Links 1, 5 at weight 1",
                "Links 1, 5 at weight 10",
                "Links 2 to 4, before",
                "Links 2 to 4, after",
            ),
            [
                (
                    floor_db,
                    *(r[at, s].mean() for s in (favoured, ~favoured) for r in (equal, weighted)),
                )
                for at, floor_db in enumerate(_FLOORS_DB)
            ],
            "Weights do little here. They choose only among the largest sets that fit, and most "
            "refused links would not fit even alone. The paper's greedy removal can also give up "
            "a larger set for the sake of a heavy link.",
            digits=3,
        ),
    ]
    by_link = by_deviation.mean(axis=0)
    checks = [
        _falls("the uncertainty grows", by_deviation),
        _falls("the SINR floor rises", equal),
        Check(
            "Link 1 is admitted least, and link 2 less than links 3 to 5",
            bool(by_link[0] < by_link[1] < by_link[2:].min()),
            ", ".join(f"{rate:.0f}%" for rate in by_link),
        ),
        Check(
            "A larger weight gets a link admitted more often",
            bool(lift[favoured].mean() > 0),
            f"links 1 and 5 gain {lift[favoured].mean():.1f} points, and the others lose "
            f"{-lift[~favoured].mean():.1f}",
        ),
    ]

    def draw(canvas: "Canvas") -> None:
        axes = canvas.subplots(1, 3, sharey=True)
        panels = (
            (_DEVIATIONS_DB, by_deviation, "Figure 3", "Deviation of the gains (dB)"),
            (_FLOORS_DB, equal, "Figure 4: equal weights", "SINR floor (dB)"),
            (_FLOORS_DB, weighted, "Figure 5: 1 and 5 weigh 10", "SINR floor (dB)"),
        )
        for panel, (x, rates, title, label) in zip(axes, panels, strict=True):
            for link, marker in enumerate("os^vD"):
                panel.plot(x, rates[:, link], marker=marker)
            panel.set(title=title, xlabel=label, xticks=x, ylim=(0, 100))
        axes[0].set(ylabel="Admitted (%)")
        canvas.legend(_NAMES, ncols=LINKS, loc="outside upper center")

    figure = Figure("admission", "Admission rates (figures 3 to 5)", draw, size_in=(7.0, 3.2))
    return Part(tables, [figure], checks)


def against_algorithm_1(scenes: Sequence[Scene]) -> Part:
    """Nothing where cvxpy is not installed."""
    if not scenes or find_spec("cvxpy") is None:
        return Part()
    problems = [scene.problem(10) for scene in scenes]
    found = [[solve(each, "gp") for each in problems], [solve(each) for each in problems]]
    rows = [
        (name, fmean(len(a.admitted) for a in each), fmean(a.sum_rate for a in each))
        for name, each in zip(("The paper's algorithm 1", "Direct"), found, strict=True)
    ]
    same = sum(np.array_equal(a.admitted, b.admitted) for a, b in zip(*found, strict=True))
    table = Table(
        f"The two methods on {len(scenes)} of the scenes, at 10 dB",
        ("Method", "Links admitted", "Sum-rate (bit/s/Hz)"),
        rows,
        f"Means. They admit the same links in {same} of the scenes. All else here uses the direct "
        "method.",
    )
    return Part([table])


def _rates(problems: Iterable[Problem]) -> Array:
    answers = (admit(problem) for problem in problems)
    admitted = [np.isin(np.arange(LINKS), links) for links in answers if links is not None]
    percent: Array = 100 * np.mean(admitted, axis=0)
    return percent


def _falls(cause: str, rates: Array) -> Check:
    mean = rates.mean(axis=1)
    return Check(
        f"Admission rates fall as {cause}",
        bool(np.all(np.diff(mean) < 0)),
        f"from {mean[0]:.0f}% to {mean[-1]:.0f}%",
    )
