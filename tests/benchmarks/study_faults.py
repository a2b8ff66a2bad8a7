"""How soon protection returns after each kind of fault, over several seeds.

python -m tests.benchmarks.study_faults [SEEDS]
"""

import contextlib
import sys
import tempfile
from pathlib import Path

from tests.fault_run import BOUND_S, CEILING_DBM, FAULTS, FaultRun


def main(seeds):
    times_s, highest_dbm = {fault: [] for fault in FAULTS}, []
    for seed in range(seeds):
        with (
            tempfile.TemporaryDirectory() as folder,
            contextlib.closing(FaultRun(Path(folder), seed)) as run,
        ):
            for fault in run.random.sample(FAULTS, len(FAULTS)):
                times_s[fault].append(run.time_to_protect_s(fault))
            run.wait_until_recovered()
            highest_dbm.append(run.highest_power_dbm())
    print(f"| Fault | Slowest of {seeds}, s (bound {BOUND_S:g}) |\n|---|---|")
    for fault, own_s in times_s.items():
        print(f"| {fault.__name__.replace('_', ' ')} | {max(own_s):.2f} |")
    print(f"Highest power: {max(highest_dbm):.2f} dBm, under a ceiling of {CEILING_DBM:g}.")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 5)
