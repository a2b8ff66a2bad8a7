"""Starts the worker's jobs, a few at a time."""

import asyncio
import contextlib
import logging
import math
import os
import subprocess
import sys
import time
from collections.abc import AsyncGenerator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from radios.errors import TestbedError

_AT_ONCE = 3
_CHUNK_BYTES = 256 * 1024
_QUEUE_S = 60.0
_LAST_REPORT_S = 6.0

_log = logging.getLogger(__name__)


class JobFailed(TestbedError):
    """A run cannot be read now."""


def _command(job: str, folder: Path, *more: str) -> list[str]:
    return [sys.executable, "-P", "-m", "testbed.web.worker", job, str(folder), *more]


def _environment() -> dict[str, str]:
    paths = os.pathsep.join(map(os.path.abspath, sys.path))
    return {**os.environ, "PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"}


def _last_line(errors: bytes) -> str:
    return errors.decode(errors="replace").strip().rpartition("\n")[2] or "Its process was ended."


class Jobs:
    def __init__(self) -> None:
        self._turns = asyncio.Semaphore(_AT_ONCE)
        self._writer = ThreadPoolExecutor(1, "results")
        self._writing: dict[Path, Future[None]] = {}
        self._deadline_s = math.inf

    def write_results(self, folder: Path) -> None:
        """Returns at once. The summary and report follow, as they would for `testbed run`."""
        self._writing[folder] = future = self._writer.submit(self._write_results, folder)
        future.add_done_callback(lambda _: self._writing.pop(folder, None))

    def _write_results(self, folder: Path) -> None:
        with subprocess.Popen(
            _command("results", folder),
            stdin=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            env=_environment(),
            start_new_session=True,  # the Ctrl-C that stops the server is not for it
        ) as process:
            errors = None
            while errors is None:
                if time.monotonic() > self._deadline_s:
                    process.kill()
                with contextlib.suppress(subprocess.TimeoutExpired):
                    errors = process.communicate(timeout=0.2)[1]
        if process.returncode:
            why = _last_line(errors)
            _log.warning("%s has no report yet; `testbed report` draws it. %s", folder, why)

    async def results_written(self, folder: Path) -> None:
        if future := self._writing.get(folder):
            await asyncio.shield(asyncio.wrap_future(future))

    async def output(self, job: str, folder: Path, *more: str) -> AsyncGenerator[bytes, None]:
        """Raises `JobFailed` after the last chunk, if what it gave is not whole."""
        try:
            await asyncio.wait_for(self._turns.acquire(), _QUEUE_S)
        except TimeoutError:
            raise JobFailed("Other downloads are still going on. Try again later.") from None
        try:
            process = await asyncio.create_subprocess_exec(
                *_command(job, folder, *more),
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                env=_environment(),
            )
            assert process.stdout
            assert process.stderr
            errors = asyncio.create_task(process.stderr.read())
            try:
                while chunk := await process.stdout.read(_CHUNK_BYTES):
                    yield chunk
                if await process.wait():
                    raise JobFailed(_last_line(await errors))
            finally:
                with contextlib.suppress(ProcessLookupError):
                    process.kill()
                # Its pipes close only once they are read to their ends.
                await asyncio.shield(asyncio.gather(process.stdout.read(), errors, process.wait()))
        finally:
            self._turns.release()

    def close(self) -> None:
        """Gives the last report a little time. The record itself is whole without it."""
        self._deadline_s = time.monotonic() + _LAST_REPORT_S
        self._writer.shutdown()
