"""A process that runs emulated points, so that a crash costs one point and not the sweep."""

import contextlib
import os
import pickle
import queue
import select
import subprocess
import sys
import tempfile
import threading
from dataclasses import dataclass
from pathlib import Path

from testbed.sweeps.outcome import Outcome, run_point
from testbed.sweeps.parcel import Parcel, installed_version


@dataclass(frozen=True)
class Job:
    parcel: Parcel
    seed: int
    timeout_s: float | None
    folder: Path | None = None  # where the run is kept, if it is


class Worker:
    """Starts its process when it is first needed, and again after a crash."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._starting = threading.Lock()
        self._killed = False

    def run(self, job: Job) -> Outcome:
        with self._starting:
            if self._killed:
                return Outcome("stopped", "The sweep was interrupted.")
            if self._process and self._process.poll() is not None:
                self.close()  # it died while idle, which is no fault of this point
            process = self._process = self._process or _start()
        assert process.stdin is not None
        assert process.stdout is not None
        with tempfile.TemporaryDirectory(prefix="testbed-", ignore_cleanup_errors=True) as scratch:
            try:
                pickle.dump((job, Path(scratch)), process.stdin)
                process.stdin.flush()
                if not select.select([process.stdout], [], [], job.timeout_s)[0]:
                    process.kill()
                    self.close()
                    return Outcome("failed", f"It took longer than {job.timeout_s:g} s.")
                outcome: Outcome = pickle.load(process.stdout)
            except (EOFError, OSError, pickle.UnpicklingError):
                self.close()
                return Outcome(
                    "failed",
                    f"Its process died (status {process.returncode}). "
                    "If memory ran out, run fewer points at a time.",
                )
        if any(name.endswith(".py") for name in job.parcel.files):
            self.close()  # it has imported a user's stage from a folder that is now gone
        return outcome

    def kill(self) -> None:
        """Ends the point that is running, from any thread."""
        with self._starting:
            self._killed = True
            if process := self._process:
                process.kill()

    def close(self) -> None:
        process, self._process = self._process, None
        if process:
            with contextlib.suppress(OSError), process:  # closing its input ends it
                pass


def _start() -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
        start_new_session=True,  # Ctrl-C is for the sweep, which then ends its workers
    )


def serve() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a stage prints must not get into the answers
    jobs: queue.SimpleQueue[tuple[Job, Path]] = queue.SimpleQueue()

    def read_jobs() -> None:
        try:
            with os.fdopen(0, "rb") as requests:
                while True:
                    jobs.put(pickle.load(requests))
        finally:
            os._exit(0)  # the sweep is over or dead, so leave even in the middle of a run

    threading.Thread(target=read_jobs, daemon=True).start()
    while True:
        outcome = _run(*jobs.get())
        sys.stdout.flush()
        pickle.dump(outcome, answers)
        answers.flush()


def _run(job: Job, scratch: Path) -> Outcome:
    if job.parcel.version != installed_version():
        return Outcome(
            "refused",
            f"This worker has sdr-testbed {installed_version()}, and the sweep has "
            f"{job.parcel.version}. Install the same version on every machine.",
        )
    return run_point(
        lambda: job.parcel.unpack(scratch / "lab").with_changes({"seed": job.seed}),
        job.folder or scratch / "run",
    )
