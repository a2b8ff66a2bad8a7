"""Where the points run: on this machine's cores, or one at a time on the air."""

import functools
import os
import queue
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import TypeAlias

from radios.errors import RadioError
from testbed.silence_watch import watching
from testbed.sweeps.outcome import Outcome, run_point
from testbed.sweeps.plan import Point
from testbed.sweeps.worker import Job, Worker

Finished: TypeAlias = Generator[tuple[Point, Outcome], None, None]
RunFolders: TypeAlias = Callable[[Point], Path]


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def job_for(point: Point, timeout_s: float | None, folder: Path | None = None) -> Job:
    assert point.combination.parcel is not None
    return Job(point.combination.parcel, point.seed, timeout_s, folder)


def on_cores(
    points: Sequence[Point], jobs: int, run_folder: RunFolders | None, timeout_s: float | None
) -> Finished:
    workers = [Worker() for _ in range(min(jobs, len(points)))]
    idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def work(point: Point) -> tuple[Point, Outcome]:
        worker = idle.get()
        try:
            return point, worker.run(
                job_for(point, timeout_s, run_folder(point) if run_folder else None)
            )
        finally:
            idle.put(worker)

    threads = ThreadPoolExecutor(len(workers), "sweep")
    try:
        for future in as_completed([threads.submit(work, point) for point in points]):
            yield future.result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for worker in workers:
            worker.kill()
        threads.shutdown()
        for worker in workers:
            worker.close()


def on_the_air(points: Sequence[Point], run_folder: RunFolders) -> Finished:
    labs = {id(lab): lab for point in points if (lab := point.combination.lab)}.values()
    radios = {(each.model, each.uri) for lab in labs for each in lab.radios.values() if each.uri}
    with watching("sweep", radios) as silenced:

        def heed_silence(_: object = None) -> None:
            if silenced():
                raise RadioError("The sweep stopped: its radios were silenced from outside.")

        for point in points:
            heed_silence()
            assert point.combination.lab is not None
            make_lab = functools.partial(point.combination.lab.with_changes, {"seed": point.seed})
            outcome = run_point(make_lab, run_folder(point), on_air=True, on_step=heed_silence)
            yield point, outcome
            if outcome.state == "stopped":  # whoever silenced this run does not want the next
                raise RadioError(f"The sweep stopped at {point.label}. {outcome.error}")
