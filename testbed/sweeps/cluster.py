"""Runs the points on a Dask cluster. Its machines need the package, and no shared disk."""

import contextlib
import itertools
import secrets
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import replace
from pathlib import Path
from typing import Any

from radios.errors import BadInput, RadioError
from testbed.runs.folder import write_whole
from testbed.sweeps.executors import Finished, RunFolders, job_for
from testbed.sweeps.outcome import Outcome
from testbed.sweeps.plan import Point
from testbed.sweeps.worker import Job, Worker

_CONNECT_S = 10
_LEAST_IN_FLIGHT = 8
_WORKERS: dict[int, Worker] = {}  # by thread of this Dask worker; they end when it does


def run_on_worker(job: Job, keep_run: bool) -> tuple[Outcome, dict[str, bytes]]:
    """In a process of its own: a Dask worker's threads would share one interpreter lock."""
    worker = _WORKERS.setdefault(threading.get_ident(), Worker())
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "run")
        outcome = worker.run(replace(job, folder=folder))
        files = [file for file in folder.rglob("*") if file.is_file()] if keep_run else []
        return outcome, {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}


@contextlib.contextmanager
def connected(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise BadInput("--scheduler needs Dask: pip install 'sdr-testbed[cluster]'.") from None
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BadInput(
            f"No Dask scheduler answers at {address} ({error}). "
            "Start one with `dask scheduler`, and give its address as tcp://HOST:PORT."
        ) from None
    with contextlib.closing(client):
        yield client


def on_cluster(
    client: Any,
    points: Sequence[Point],
    run_folder: RunFolders | None,
    timeout_s: float | None,
    tell: Callable[[str], None],
) -> Finished:
    from distributed import as_completed

    waiting, done = iter(points), as_completed(loop=client.loop)
    running: dict[str, Point] = {}

    def top_up() -> None:
        # Each job carries its lab's files, so only a few more than can run are sent ahead.
        room = max(_LEAST_IN_FLIGHT, 2 * sum(client.nthreads().values())) - len(running)
        for point in itertools.islice(waiting, max(room, 0)):
            key = f"point-{secrets.token_hex(16)}"
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                future = client.submit(
                    run_on_worker, job_for(point, timeout_s), bool(run_folder), key=key
                )
            running[key] = point
            done.add(future)

    if not client.nthreads():
        tell("The scheduler has no workers yet. The sweep waits for one.")
    try:
        top_up()
        for future in done:
            point = running.pop(future.key)
            outcome, files = _result(future)
            if run_folder and files:
                folder = run_folder(point)
                for name, content in files.items():
                    write_whole(folder / name, content)
            yield point, outcome
            top_up()
    except (CancelledError, OSError, RuntimeError) as error:
        raise RadioError(f"The Dask scheduler was lost ({type(error).__name__}).") from None


def _result(future: Any) -> tuple[Outcome, dict[str, bytes]]:
    try:
        result: tuple[Outcome, dict[str, bytes]] = future.result()
    except CancelledError:
        raise
    except Exception as error:
        return Outcome("failed", f"The cluster could not run it: {error!r}"), {}
    return result
