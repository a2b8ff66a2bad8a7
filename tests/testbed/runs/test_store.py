import contextlib
import os
import pickle
import shutil
import sqlite3
import subprocess
import sys
import time

import numpy as np
import pytest

from radios.errors import BadInput
from testbed.runs.recorder import Recorder, RecordingFailed, new_run_folder
from testbed.runs.run import open_run
from tests.support import ROOT
from tests.testbed.runs.kills import kill_a_recording
from tests.testbed.runs.scripted import Script, make_lab, nodes_of, record


@pytest.fixture
def lab(tmp_path):
    return make_lab(tmp_path)


def start(folder, lab):
    return Recorder(folder, lab, nodes_of(lab), on_air=False)


def wait_for_steps(run, steps):
    deadline_s = time.monotonic() + 30
    while run.summary().steps < steps:
        assert time.monotonic() < deadline_s
        time.sleep(0.02)


def test_a_folder_appears_only_with_a_record_that_opens(tmp_path, lab):
    folder = new_run_folder(None, "../a lab", tmp_path / "runs")
    assert folder.parent == tmp_path / "runs"
    assert list(folder.parent.iterdir()) == []
    recorder = start(folder, lab)
    assert open_run(folder).summary().state == "running"
    recorder.close("stopped", "By the operator.")
    summary = pickle.loads(pickle.dumps(open_run(folder))).summary()
    assert (summary.state, summary.reason) == ("stopped", "By the operator.")
    assert [path.name for path in folder.parent.rglob("*")] == [folder.name, "run.sqlite"]


def test_a_run_is_never_overwritten(tmp_path, lab):
    folder = tmp_path / "run"
    folder.mkdir()
    assert new_run_folder(folder, "x") == new_run_folder(folder, "x") == folder
    first = start(folder, lab)
    first.add(Script(lab).step(0))
    with pytest.raises(BadInput, match="never overwritten"):
        start(folder, lab)
    assert open_run(folder).state == "running"
    first.close("finished")
    with pytest.raises(BadInput, match="never overwritten"):
        new_run_folder(folder, "x")
    with pytest.raises(BadInput, match="is a file"):
        new_run_folder(folder / "run.sqlite", "x")
    with pytest.raises(BadInput, match="Cannot make a run"):
        new_run_folder(folder / "run.sqlite" / "below", "x")
    assert open_run(folder).summary().steps == 1


def test_the_lab_outlives_its_files(tmp_path):
    (tmp_path / "gains.csv").write_text("tx,rx,gain_db\nt0,r0,-51.5\n")
    lab = make_lab(tmp_path, air={"gains": "gains.csv"})
    run = record(tmp_path, lab, [{}])
    for name in ("gains.csv", "scripted.toml"):
        (tmp_path / name).unlink()
    assert run.lab == lab
    assert run.lab.gain_table() == {("t0", "r0"): -51.5}


def test_steps_are_copied_and_can_be_read_while_the_run_goes_on(tmp_path, lab):
    recorder, step = start(tmp_path / "run", lab), Script(lab).step(0, sinr_db=1)
    recorder.add(step)
    step.links.sinr_db[:] = 2
    recorder.add(step)
    run = open_run(tmp_path / "run")
    wait_for_steps(run, 2)
    paused = iter(run.table("links"))
    assert next(paused)["sinr_db"] == 1
    recorder.add(step)
    recorder.close("finished")
    assert [row["sinr_db"] for row in paused] == [1, 1, 2, 2, 2]
    assert run.summary().steps == 3


@pytest.mark.realtime
@pytest.mark.parametrize(("after_s", "pause_s"), [(0.004, 0.01), (1.3, 0.002), (1.3, 60)])
def test_a_kill_loses_at_most_a_second(tmp_path, lab, after_s, pause_s):
    run, lost_s = kill_a_recording(tmp_path / "scripted.toml", tmp_path / "run", after_s, pause_s)
    assert lost_s <= 1
    if after_s > 1:
        assert run.summary().steps > 0
    if run:
        assert run.state == "interrupted"
        assert "cut short" in run.write_report().read_text(encoding="utf-8")


@pytest.mark.skipif(not hasattr(os, "geteuid"), reason="needs POSIX permissions")
def test_finished_and_killed_runs_open_from_read_only_folders(tmp_path, lab):
    recorder = start(tmp_path / "finished", lab)
    recorder.add(Script(lab).step(0))
    wait_for_steps(open_run(tmp_path / "finished"), 1)
    shutil.copytree(tmp_path / "finished", tmp_path / "killed")
    shutil.copytree(tmp_path / "killed", tmp_path / "bare", ignore=lambda *_: ["run.sqlite-shm"])
    recorder.close("finished")
    folders = [tmp_path / name for name in ("finished", "killed", "bare")]
    script = (
        "import os, sys\nfrom testbed.runs.run import open_run\nfor folder in sys.argv[1:]:\n"
        "  found = open_run(folder).summary()\n"
        "  print(found.state, found.steps, os.access(folder, os.W_OK))"
    )
    command = [sys.executable, "-c", script, *folders]
    if os.geteuid() == 0:  # root writes anywhere, unless it gives that right up
        if not shutil.which("setpriv"):
            pytest.skip("as root this needs setpriv")
        command = ["setpriv", "--bounding-set=-dac_override", *command]
    try:
        for folder in folders:
            for file in folder.iterdir():
                file.chmod(0o444)
            folder.chmod(0o555)
        done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    finally:
        for folder in folders:
            folder.chmod(0o755)
    expected = ["finished 1 False", "interrupted 1 False", "interrupted 1 False"]
    assert done.stdout.splitlines() == expected, done.stderr


def test_a_full_disk_stops_the_run_and_keeps_what_came_before(tmp_path, lab):
    recorder, script, rng = start(tmp_path / "run", lab), Script(lab), np.random.default_rng(0)
    recorder.add(script.step(0))
    run = open_run(tmp_path / "run")
    wait_for_steps(run, 1)
    recorder._store._db.execute("PRAGMA max_page_count = 1")  # SQLite's own stand-in for it

    def go_on():
        for number in range(1, 10**6):
            recorder.add(script.step(number, sinr_db=rng.normal(size=3)))

    with pytest.raises(RecordingFailed, match=r"disk is full.*Free some space") as failure:
        go_on()
    recorder.close("failed", str(failure.value))
    summary = run.summary()
    assert (summary.state, summary.reason) == ("failed", str(failure.value))
    assert summary.steps >= 1


def test_a_last_write_that_fails_is_not_called_finished(tmp_path, lab):
    recorder = start(tmp_path / "run", lab)
    recorder._store._db.execute("PRAGMA max_page_count = 1")
    recorder.add_survey("radar", np.zeros((10_000, 3)))
    with pytest.raises(RecordingFailed):
        recorder.close("finished")
    assert open_run(tmp_path / "run").state == "failed"


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("PRAGMA user_version = 2", "format 2.*Upgrade"),
        ("PRAGMA application_id = 0", "not the store of a run"),
        ("UPDATE blocks SET data = x'0001'", "damaged"),
        ("UPDATE run SET header = '{}'", "damaged"),
        ("DELETE FROM run", "damaged"),
    ],
)
def test_a_store_that_is_not_ours_is_refused(tmp_path, lab, statement, message):
    run = record(tmp_path, lab, [{}])
    with contextlib.closing(sqlite3.connect(run.folder / "run.sqlite")) as db, db:
        db.execute(statement)
    with pytest.raises(BadInput, match=message):
        open_run(run.folder).summary()


def test_what_is_no_run_is_refused(tmp_path, lab):
    with pytest.raises(BadInput, match="is not a folder"):
        open_run(tmp_path / "nowhere")
    with pytest.raises(BadInput, match=r"holds no run\.sqlite"):
        open_run(tmp_path)
    path = record(tmp_path, lab, [{}]).folder / "run.sqlite"
    path.write_bytes(path.read_bytes()[:9000])
    with pytest.raises(BadInput, match="damaged"):
        open_run(path).summary()


def test_reading_a_run_does_not_import_matplotlib():
    script = "import sys, testbed.runs.run; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], cwd=ROOT).returncode == 0
