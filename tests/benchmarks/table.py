"""A row of the benchmark table, and the timer that every benchmark uses."""

import statistics
import time
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    work: str
    ours: str
    beside: str
    result: str
    target: str
    met: bool | None  # None when one side could not run here


def median_s(work, repeats=15, timer=time.perf_counter):
    """The median time of `work()`, after one call to warm up."""
    work()
    times = []
    for _ in range(repeats):
        start = timer()
        work()
        times.append(timer() - start)
    return statistics.median(times)
