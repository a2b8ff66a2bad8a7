"""`esc` on random benches, against the optimum with full knowledge.

python -m tests.benchmarks.study_benches [BENCHES [FIDELITY]]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

import testbed
from testbed.papers import solve
from tests.oracle import NOISE_W, Truth, random_bench


def best_without_radar_w(truth):
    problem = {
        "gain": truth.gain,
        "noise_w": np.full(len(truth.gain), NOISE_W),
        "max_power_w": truth.max_power_w,
        "min_sinr": np.where(truth.floor_db > -200, 10 ** (truth.floor_db / 10), 0),
        "sensor_gain": np.zeros((len(truth.gain), 0)),
        "sensor_limit_w": [],
    }
    return np.array(solve("dca", problem)["power_w"])


def main(benches=60, fidelity="iq"):
    shares, protected, interventions, floors_met = [], 0, [], 0
    recovered, clear_shares = [], []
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
            clear = ((time_s > 0.24) & (time_s < 0.49)) | (time_s > 2.69)
            free_w = best_without_radar_w(truth)
            clear_shares.append(truth.sum_rate(power_w[clear]).min() / truth.sum_rate(free_w))
            # Where the best powers with no radar are under its threshold, nothing need rise.
            if truth.over(free_w / 1.26):
                recovered.append(truth.over(power_w[clear]).mean() >= 0.9)
                if not recovered[-1]:
                    print(f"  bench {seed}: stays under, at {clear_shares[-1]:.1%} of the best")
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
    print(f"Back over the threshold with no radar: {sum(recovered)} of {len(recovered)}")
    print(f"With no radar, the worst step has {min(clear_shares):.1%} of the best rate")
    print(f"Most guard interventions in a run: {max(interventions)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
