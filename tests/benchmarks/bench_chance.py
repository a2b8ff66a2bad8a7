"""Admission and power for 20 links: the direct method beside the geometric programme."""

import statistics
import time
from importlib.util import find_spec

from controller.algorithms import chance
from tests.benchmarks.table import Row, median_s
from tests.chance_support import random_problem

WORK = "`chance` admission and power, 20 links"
TARGET = "500x, no fewer links, no lower rate"


def measure():
    problems = [
        random_problem(seed, 20, dense=dense) for dense in (False, True) for seed in range(3)
    ]
    ours_s = [median_s(lambda p=p: chance.solve(p), 7, time.process_time) for p in problems]
    ours = f"{1e3 * statistics.median(ours_s):.1f} ms"
    if find_spec("cvxpy") is None:
        return [Row(WORK, ours, "cvxpy is not installed", "", TARGET, None)]

    chance.solve(random_problem(0, 2), "gp")  # imports cvxpy
    gp_s, slow = [], []
    for problem in problems:
        start = time.process_time()
        slow.append(chance.solve(problem, "gp"))
        gp_s.append(time.process_time() - start)
    fast = [chance.solve(problem) for problem in problems]
    ratio = statistics.median(gp / direct for gp, direct in zip(gp_s, ours_s, strict=True))
    no_worse = all(
        len(one.admitted) >= len(other.admitted) and one.sum_rate >= other.sum_rate * (1 - 1e-5)
        for one, other in zip(fast, slow, strict=True)
    )

    def quality(answers):
        links = statistics.mean(len(each.admitted) for each in answers)
        return (
            f"{links:.1f} links, {statistics.mean(each.sum_rate for each in answers):.1f} bit/s/Hz"
        )

    return [
        Row(
            WORK,
            f"{ours}; {quality(fast)}",
            f'`method = "gp"`: {statistics.median(gp_s):.2f} s; {quality(slow)}',
            f"{ratio:.0f}x; " + ("never worse" if no_worse else "worse in some scene"),
            TARGET,
            ratio >= 500 and no_worse,
        )
    ]


if __name__ == "__main__":
    print(*measure(), sep="\n")
