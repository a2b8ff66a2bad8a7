"""How fast `esc` settles with 240 links, and what its stage costs."""

import statistics
import time

import numpy as np

from controller.algorithms.esc.priced import PricedLoop
from controller.algorithms.esc.printed import PrintedLoop
from controller.algorithms.esc.settling import settling, trace
from testbed.papers.lin.scenes import feasible_problems
from tests.benchmarks.table import Row

LAYOUTS, ITERATIONS = 15, 300


def counts(problems, make_loop):
    """Medians to 1% and by the paper's test, the most to 1%, and CPU time for an iteration."""
    start_s = time.process_time()
    traces = [trace(problem, make_loop(), ITERATIONS) for problem in problems]
    each_ms = 1e3 * (time.process_time() - start_s) / (len(problems) * ITERATIONS)
    found = list(map(settling, problems, traces))
    near = [each.within_1_percent for each in found]
    still = statistics.median(each.steps_under_100_uw or ITERATIONS for each in found)
    return statistics.median(near), still, max(near), each_ms


def measure():
    rng = np.random.default_rng(0)
    problems = feasible_problems(240, LAYOUTS, rng)
    printed_near, printed_still, _, _ = counts(problems, lambda: PrintedLoop(240, rng))
    rows = []
    for name, rounds in (("2 rounds", None), ("1 round", 1)):
        near, still, most, each_ms = counts(problems, lambda rounds=rounds: PricedLoop(240, rounds))
        rows.append(
            Row(f"`esc` settling to 1%, 240 links, {name} a step",
                f"{near:g} (most {most}) of {each_ms:.2f} ms; {still:g} by the paper's test",
                f"the paper's 151; its update here {printed_still:g}, and {printed_near:g} to 1%",
                f"{151 / still:.1f}x by its test", "20 iterations", near <= 20)
        )  # fmt: skip
    return rows
