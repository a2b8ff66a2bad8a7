"""`esc` on random benches, against the optimum with full knowledge.

python -m tests.benchmarks.study_benches [BENCHES [FIDELITY]]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

import testbed
from tests.oracle import Truth, random_bench


def main(benches=60, fidelity="iq"):
    shares, protected, interventions, floors_met = [], 0, [], 0
    with tempfile.TemporaryDirectory() as scratch:
        for seed in range(int(benches)):
            lab, gains_db = random_bench(seed, Path(scratch))
            truth = Truth(lab, gains_db)
            if (optimum := truth.optimum()) is None:
                continue
            out = Path(scratch, str(seed))
            run = testbed.run(lab, {"air.fidelity": fidelity}, out=out, report=False)
            time_s, power_w = truth.exported(run)
            protecting = power_w[(time_s > 0.59) & (time_s < 2.3)]
            safe = not truth.over(protecting).any()
            share = truth.sum_rate(protecting).mean() / optimum
            met = np.all(truth.sinr(protecting[-10:]) >= 10 ** ((truth.floor_db - 0.5) / 10) - 1e-9)
            shares.append(share)
            interventions.append(run.summary().guard_interventions)
            protected, floors_met = protected + safe, floors_met + met
            if share < 0.85 or not (safe and met):
                warned = [event.kind for event in run.events() if event.level != "info"]
                print(
                    f"  bench {seed}: {share:.0%} of {optimum:.1f}, {len(lab.sensors)} sensors, "
                    f"protected {safe}, floors met {met}, warnings {warned}"
                )
    low, fifth, median = np.quantile(shares, [0, 0.05, 0.5])
    print(f"{len(shares)} feasible benches; protected {protected}; floors met {floors_met}")
    print(f"Share of the optimum: median {median:.1%}, 5th percentile {fifth:.1%}, least {low:.1%}")
    print(f"Most guard interventions in a run: {max(interventions)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
