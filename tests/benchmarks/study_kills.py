"""Kills 50 recordings at random moments. Each record must open, report, and lack under 1 s."""

import tempfile
from pathlib import Path

import numpy as np

from tests.testbed.runs.kills import kill_a_recording
from tests.testbed.runs.scripted import make_lab

KILLS = 50


def main():
    rng = np.random.default_rng(0)
    lost_s, steps = [], []
    for kill in range(KILLS):
        # A third of the kills fall while the store is being made.
        after_s = rng.uniform(0, 0.04) if kill % 3 == 0 else rng.uniform(0, 2)
        with tempfile.TemporaryDirectory() as scratch:
            lab, folder = make_lab(scratch, int(rng.choice([3, 240]))), Path(scratch, "run")
            if kill % 2:
                folder.mkdir()
            run, lost = kill_a_recording(lab.file, folder, after_s, rng.choice([0, 0.01, 0.05]))
            if run:
                assert run.state == "interrupted"
                assert run.write_summary().exists()
                assert run.write_report().exists()
                lost_s.append(lost)
                steps.append(run.summary().steps)
    print(f"{KILLS} kills: {KILLS - len(steps)} came before there was a record.")
    print(f"The other {len(steps)} opened and gave a report, with 0 to {max(steps):,} steps.")
    print(f"Missing at the end: {np.median(lost_s):.2f} s (median), {max(lost_s):.2f} s at most.")
    assert max(lost_s) <= 1


if __name__ == "__main__":
    main()
