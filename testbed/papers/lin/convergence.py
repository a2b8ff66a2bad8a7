"""Table III: how fast the powers settle, for the priced loop and for the paper's update."""

from typing import TYPE_CHECKING

import numpy as np

from controller.algorithms.esc import dca
from controller.algorithms.esc.priced import PricedLoop
from controller.algorithms.esc.printed import PrintedLoop
from controller.algorithms.esc.settling import FLOOR_WITHIN, PowerLoop, settling, trace
from testbed.papers.findings import Check, Figure, Table
from testbed.papers.lin import scenes
from testbed.papers.parts import Part

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas

PUBLISHED = {60: 139.2, 135: 146.1, 240: 151.4}
_METHODS = ("Priced loop", "Priced, one round a step", "The paper's, repaired")


def part(layouts: int, iterations: int) -> Part:
    rng = np.random.default_rng(0)
    # [size, method, layout, value]
    found = np.empty((len(PUBLISHED), len(_METHODS), layouts, 5))
    curves = np.empty((len(PUBLISHED), len(_METHODS), layouts, iterations))
    for size, links in enumerate(PUBLISHED):
        for layout, problem in enumerate(scenes.feasible_problems(links, layouts, rng)):
            best = problem.rate(dca.solve(problem, starts=1).power_w)
            loops: list[PowerLoop] = [PricedLoop(links), PricedLoop(links, rounds=1)]
            for method, loop in enumerate([*loops, PrintedLoop(links, rng)]):
                powers_w = trace(problem, loop, iterations)
                counts = settling(problem, powers_w)
                curves[size, method, layout] = 100 * problem.rates(powers_w) / best
                found[size, method, layout] = (
                    counts.within_1_percent,
                    counts.steps_under_100_uw or np.inf,
                    curves[size, method, layout, -1],
                    100 * np.mean(problem.sinr(powers_w[-1]) >= FLOOR_WITHIN * problem.min_sinr),
                    max(map(problem.load, powers_w)),
                )
    median, mean = np.median(found, axis=2), found.mean(axis=2)

    def count(value: float) -> float | str:
        return value if np.isfinite(value) else f"over {iterations}"

    table = Table(
        f"Iterations to settle, the median of {layouts} layouts (table III)",
        (
            "Links",
            "Method",
            "Published",
            "By the paper's test",
            "To 1% of the last rate",
            "Rate over dca's (%)",
            "Floors met (%)",
        ),
        [
            (links, name, published, count(median[size, method, 1]), median[size, method, 0],
             *mean[size, method, 2:4])
            for size, (links, published) in enumerate(PUBLISHED.items())
            for method, name in enumerate(_METHODS)
        ],
        "An iteration is one measurement and one change of the powers. The paper's test is that no "
        "power moves by 0.1 mW, here for ten iterations running. Its masked margin often stops "
        "every link at once, so its update can pass that test long before its rate has settled. "
        "The priced loop has up to 8, 3 and 2 rounds of messages in an iteration. Only layouts "
        f"whose floors can be met are used, and each run has {iterations} iterations. A rate "
        "over dca's means that the loop gave up a floor which can be met only at a great cost.",
    )  # fmt: skip
    checks = [
        Check(
            "The priced loop settles in under 200 iterations at every size, by the paper's test",
            bool(np.all(median[:, 0, 1] < 200)),
            ", ".join(f"{value:g}" for value in median[:, 0, 1]),
        ),
        Check(
            "The paper's update reaches the centralised optimum, within 1%",
            bool(np.all(mean[:, 2, 2] >= 99)),
            ", ".join(f"{value:.1f}%" for value in mean[:, 2, 2]),
        ),
        Check(
            "No iteration exceeds the sensors' limit",
            bool(found[..., 4].max() <= 1 + 1e-9),
            f"at most {found[..., 4].max():.1%} of it",
        ),
    ]

    def plot(canvas: "Canvas") -> None:
        panels = canvas.subplots(1, len(PUBLISHED), sharey=True)
        for axes, curve, (links, published) in zip(panels, curves, PUBLISHED.items(), strict=True):
            axes.semilogx(np.arange(1, iterations + 1), curve.mean(axis=1).T, label=_METHODS)
            axes.axvline(published, color="black", linestyle=":", label="Published count")
            axes.set(title=f"{links} links", xlabel="Iteration")
        panels[0].set(ylabel="Sum-rate over dca's (%)")
        canvas.legend(*panels[0].get_legend_handles_labels(), ncols=4, loc="outside upper center")

    note = "The mean over the layouts. Over 100% means that a floor is unmet or was given up."
    return Part([table], [Figure("convergence", "Settling", plot, note, (7.0, 2.8))], checks)
