"""`chance` on a fading lab over many seeds: is the outage held, and the allowance used?

python -m tests.benchmarks.study_chance [LAB] [SEEDS]
"""

import statistics
import sys
import tempfile
from itertools import pairwise
from pathlib import Path

import testbed
from tests.support import SHARED


def one_seed(lab, seed):
    with tempfile.TemporaryDirectory() as folder:
        run = testbed.run(lab, {"seed": seed}, out=Path(folder) / "run", report=False)
        summary, admitted = run.summary(), {name: [] for name in run.lab.links}
        for row in run.table("links"):
            if row["time_s"] > 0:  # the first capture comes before the first decision
                admitted[row["link"]].append(row["admitted"])
    outage = max(incumbent.outage for incumbent in summary.incumbents.values())
    changes = sum(a != b for steps in admitted.values() for a, b in pairwise(steps))
    refused = [name for name, steps in admitted.items() if not any(steps)]
    return outage, summary.sum_rate, summary.guard_interventions, changes, refused


def main(lab=SHARED / "labs/fading.toml", seeds=20):
    limit = min(incumbent.outage for incumbent in testbed.load_lab(lab).incumbents.values())
    print("seed  outage  sum-rate  guard's cuts  admission changes  never admitted")
    outages, rates = [], []
    for seed in range(1, int(seeds) + 1):
        outage, rate, cuts, changes, refused = one_seed(lab, seed)
        outages.append(outage)
        rates.append(rate)
        row = f"{seed:4}  {outage:.4f}  {rate:8.2f}  {cuts:12}  {changes:17}  {' '.join(refused)}"
        print(row, flush=True)
    print(
        f"Outage at or under {limit} in {sum(each <= limit for each in outages)} of {seeds} seeds; "
        f"median {statistics.median(outages):.4f}, worst {max(outages):.4f}; "
        f"mean sum-rate {statistics.mean(rates):.2f} bit/s/Hz"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
