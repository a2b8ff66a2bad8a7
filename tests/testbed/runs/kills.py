"""Kills a recording process, and measures what its record lacks."""

import subprocess
import sys
import time

from testbed.runs.run import open_run
from tests.support import ROOT


def kill_a_recording(lab_file, folder, after_s, pause_s):
    """The run, and the age at the kill of the oldest step that it lacks. No record gives None."""
    existed = folder.exists()
    log = folder.with_suffix(".log")
    command = [sys.executable, "-m", "tests.testbed.runs.scripted", lab_file, folder, str(pause_s)]
    with log.open("w") as output, subprocess.Popen(command, cwd=ROOT, stdout=output) as child:
        try:
            while not log.stat().st_size:
                assert child.poll() is None
                time.sleep(0.001)
            time.sleep(after_s)
            assert child.poll() is None
        finally:
            killed_s = time.monotonic()
            child.kill()
    handed_s = [float(line) for line in log.read_text().split("\n")[1:-1]]
    if not (folder / "run.sqlite" if existed else folder).exists():
        assert not handed_s
        return None, 0.0
    run = open_run(folder)
    kept = [row["step"] for row in run.table("steps")]
    assert kept == list(range(len(kept)))
    return run, max(killed_s - handed_s[len(kept)], 0) if len(kept) < len(handed_s) else 0.0
