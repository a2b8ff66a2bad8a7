"""Peak memory and CPU time of recording and reading runs, as they grow tenfold.

Each job has a process of its own, so that its peak is its own.
"""

import multiprocessing
import os
import resource
import tempfile
import time
from pathlib import Path

from testbed.lab.csv_writer import write_csv
from testbed.runs.run import open_run
from tests.benchmarks.bench_record import noisy_steps, record
from tests.testbed.runs.scripted import make_lab

SIZES = ((3, 60_000), (3, 600_000), (240, 200), (2400, 200))
JOBS = ("record", "summary", "export", "report")


def do(job, folder, links, steps):
    start_s = time.process_time()
    if job == "record":
        lab = make_lab(folder, links)
        pool = noisy_steps(lab, 4, 1009 if links < 10 else 3)
        start_s = time.process_time()
        record(folder / "run", lab, pool, steps)
    elif job == "summary":
        assert open_run(folder / "run").summary().steps == steps
    elif job == "export":
        table = open_run(folder / "run").table("links")
        with Path(os.devnull).open("w") as nowhere:
            write_csv(nowhere, table.columns, table.rows())
    else:
        open_run(folder / "run").write_report()
    return time.process_time() - start_s, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main():
    print(f"| Links | Steps | Store | {' | '.join(JOBS)} |")
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for links, steps in SIZES:
            with tempfile.TemporaryDirectory() as scratch:
                costs = [pool.apply(do, (job, Path(scratch), links, steps)) for job in JOBS]
                size_mb = Path(scratch, "run", "run.sqlite").stat().st_size / 1e6
            cells = " | ".join(f"{cpu_s:.1f} s, {peak_mb:.0f} MB" for cpu_s, peak_mb in costs)
            print(f"| {links:,} | {steps:,} | {size_mb:.0f} MB | {cells} |", flush=True)


if __name__ == "__main__":
    main()
