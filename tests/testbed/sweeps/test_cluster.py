"""A real Dask scheduler and two workers, each a process bound to loopback."""

import contextlib
import json
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

import testbed
from radios.errors import BadInput
from testbed.sweeps import cluster, sweep
from testbed.sweeps.running import Watcher
from tests.waiting import wait_for

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@pytest.fixture
def dask(tmp_path):
    """The scheduler's address, and the workers."""
    with contextlib.ExitStack() as stack:

        def start(*arguments):
            command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
            process = subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        def address():
            with contextlib.suppress(OSError, ValueError):
                return json.loads((tmp_path / "scheduler.json").read_text())["address"]

        start("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        scheduler = wait_for(address, 120)
        options = ("--no-nanny", "--nthreads", "1", "--local-directory", tmp_path)
        yield scheduler, [start("worker", scheduler, *options) for _ in range(2)]


def test_a_cluster_that_loses_a_worker_and_has_none_of_the_files_gives_the_local_table(
    lab_file, tmp_path, dask
):
    scheduler, workers = dask
    lab = testbed.load_lab(lab_file, {"control.custom": {"act": "wait", "gate": str(tmp_path)}})
    vary = {"control.power": ["steered:Steered", "esc"]}
    hidden = tmp_path / "hidden"

    class Hider(Watcher):
        def started(self, folder, resumed, runs):
            lab_file.parent.rename(hidden)

    def kill_the_worker_of_a_running_point():
        try:
            waiting = wait_for(lambda: next(tmp_path.glob("waiting-*"), None), 200)
            parent = psutil.Process(int(waiting.name.removeprefix("waiting-"))).ppid()
            (victim,) = (worker for worker in workers if worker.pid == parent)
            victim.kill()
            victim.wait()
        finally:
            (tmp_path / "open").touch()

    with ThreadPoolExecutor() as thread:
        killing = thread.submit(kill_the_worker_of_a_running_point)
        options = {"scheduler": scheduler, "watcher": Hider(), "keep_runs": True}
        remote = sweep(lab, vary, out=tmp_path / "remote", **options)
        killing.result()
    hidden.rename(lab_file.parent)
    local = sweep(lab, vary, out=tmp_path / "local", keep_runs=True)
    assert [row["state"] for row in remote.rows] == ["finished"] * 2
    assert remote.table.read_bytes() == local.table.read_bytes()
    assert testbed.open_run(remote.folder / remote.rows[0]["run"]).summary().steps == 10


def test_a_scheduler_that_does_not_answer_is_bad_input(lab_file, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_S", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(BadInput, match="No Dask scheduler answers"):
            sweep(lab_file, scheduler=address, out=tmp_path / "out")
