"""Kills `testbed run` at random moments, and checks what is left.

python -m tests.benchmarks.study_killed_runs [KILLS]
"""

import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import testbed

# The command itself, made to say when it has handed each step to the recorder.
TOLD = """
import os, time
from testbed.cli import main
from testbed.runs.recorder import Recorder
add = Recorder.add
def add_and_tell(self, step):
    add(self, step)
    os.write(1, f"{time.monotonic()}\\n".encode())
Recorder.add = add_and_tell
main()
"""


def kill_one(folder, delay_s):
    """The seconds of steps that the record lacks."""
    command = [sys.executable, "-c", TOLD, "run", "demo", "--out", folder, "--json"]
    with tempfile.TemporaryFile() as told:
        process = subprocess.Popen(command, stdout=told, stderr=subprocess.DEVNULL)
        while not folder.exists():
            time.sleep(0.002)
        time.sleep(delay_s)
        process.kill()
        killed_s = time.monotonic()
        process.wait()
        told.seek(0)
        added_s = [float(line) for line in told if line[:1].isdigit()]
    report = [sys.executable, "-m", "testbed", "report", folder]
    subprocess.run(report, check=True, capture_output=True)
    missing_s = added_s[testbed.open_run(folder).summary().steps :]
    return killed_s - missing_s[0] if missing_s else 0.0


def main(kills=50):
    rng = random.Random(0)
    with tempfile.TemporaryDirectory() as scratch:
        lost_s = [kill_one(Path(scratch, str(k)), rng.uniform(0, 4)) for k in range(int(kills))]
    print(f"{len(lost_s)} kills: all opened and reported; at most {max(lost_s):.2f} s missing")


if __name__ == "__main__":
    main(*sys.argv[1:])
