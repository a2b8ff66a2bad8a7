"""Runs every benchmark, each in a fresh process, and prints one table.

python -m tests.benchmarks.run_all [TOPIC ...]
"""

import importlib
import multiprocessing
import os
import platform
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

VERDICTS = {True: "yes", False: "NO", None: "not run"}


def measure(module):
    return importlib.import_module(f"tests.benchmarks.{module}").measure()


def main(topics):
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    modules = [f"bench_{topic}" for topic in topics]
    modules = modules or sorted(path.stem for path in Path(__file__).parent.glob("bench_*.py"))
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print("| Work | Ours | Beside | Result | Target | Met |\n|---|---|---|---|---|---|")
    for module in modules:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            for row in pool.submit(measure, module).result():
                cells = (row.work, row.ours, row.beside, row.result, row.target, VERDICTS[row.met])
                print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
