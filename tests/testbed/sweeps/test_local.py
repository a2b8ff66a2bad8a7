import csv
import shutil
import signal
import subprocess
import sys

import numpy as np
import psutil
import pyarrow.parquet
import pytest
import sigmf

import testbed
from radios.errors import BadInput
from testbed.sweeps import executors, sweep
from testbed.sweeps.parcel import Packer
from testbed.sweeps.terminal import ProgressBar
from tests.command_line import run_testbed
from tests.support import ROOT
from tests.waiting import wait_for


def rows_of(folder):
    with (folder / "sweep.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_each_row_is_the_run_that_its_settings_give(lab_file, tmp_path):
    out, threshold = tmp_path / "out", "incumbents.radar.threshold_dbm"
    vary = ("--vary", "control.power=esc,fixed", "--vary", f"{threshold}=-85,-80")
    limits = ("--set", "control.guard=observe", "--set", "expect.max_outage=0.5")
    options = ("--seeds", 2, "--out", out, "--keep-runs", "--parquet", "--json")
    outcome = run_testbed("sweep", lab_file, *vary, *limits, *options)
    rows = rows_of(out)
    assert outcome.status == 1
    assert [
        (row["control.power"], row[threshold], row["seed"], row["verdict"]) for row in rows
    ] == [
        (power, level, seed, "met" if power == "esc" else "missed")
        for power in ("esc", "fixed")
        for level in ("-85", "-80")
        for seed in "45"
    ]
    changes = {threshold: -80, "seed": 5, "control.guard": "observe"}
    alone = testbed.run(lab_file, changes, out=tmp_path / "alone", report=False).summary()
    assert float(rows[3]["sum_rate"]) == alone.sum_rate != float(rows[2]["sum_rate"])
    assert float(rows[3]["reaction_s"]) == alone.incumbents["radar"].reaction_s
    assert testbed.open_run(out / rows[3]["run"]).summary().sum_rate == alone.sum_rate
    assert (rows[7]["outage"], rows[7]["reaction_s"]) == ("1.0", "")
    assert pyarrow.parquet.read_table(out / "sweep.parquet").to_pylist() == outcome.json["rows"]
    assert "emulated" in (out / "report.html").read_text(encoding="utf-8")


def test_a_point_that_is_invalid_or_crashes_or_hangs_does_not_stop_the_others(lab_file, tmp_path):
    lab = testbed.load_lab(
        lab_file, {"control.power": "steered:Steered", "control.custom.gate": str(tmp_path)}
    )
    values = [{"custom": {"act": "crash"}}, {"period_s": -1}, {"power": "esc"}]
    result = sweep(lab, {"control": values}, out=tmp_path / "out", jobs=1)
    assert [row["state"] for row in result.rows] == ["failed", "refused", "finished"]
    assert "died (status 9)" in result.rows[0]["error"]
    assert "period_s" in result.rows[1]["error"]
    hung = sweep(lab, {"control.custom.act": ["wait"]}, out=tmp_path / "hung", timeout_s=0.2)
    assert hung.rows[0]["error"] == "It took longer than 0.2 s."


def test_a_killed_sweep_leaves_no_process_and_resumes(lab_file, tmp_path):
    out = tmp_path / "out"
    arguments = ["sweep", lab_file, "--vary", "control.power=esc,steered:Steered", "--out", out]
    arguments += ["--set", f"control.custom={{act='wait', gate='{tmp_path}'}}", "--jobs", "1"]
    command = [sys.executable, "-m", "testbed", *arguments]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            waiting = wait_for(lambda: next(tmp_path.glob("waiting-*"), None), 120)
            done = wait_for(lambda: next(out.glob("points/*.json"), None))
            worker = psutil.Process(int(waiting.name.removeprefix("waiting-")))
            assert "being made" in run_testbed(*arguments).err
        finally:
            process.kill()
    wait_for(lambda: has_ended(worker))
    written_ns = done.stat().st_mtime_ns
    (tmp_path / "open").touch()
    resumed = run_testbed(*arguments, "--json")
    assert (resumed.status, resumed.json["resumed"]) == (0, 1)
    assert [row["state"] for row in rows_of(out)] == ["finished"] * 2
    assert done.stat().st_mtime_ns == written_ns

    # Nothing that has finished is ever dropped from the table.
    assert "differs in its lab" in run_testbed(*arguments, "--set", "duration_s=1").err
    lab_file.with_name("gains.csv").write_text("tx,rx,gain_db\ntx,rx,-61\n")
    assert "2 finished runs" in run_testbed(*arguments).err


def test_a_sweep_that_is_told_to_end_writes_what_it_has(lab_file, tmp_path, monkeypatch):
    monkeypatch.setattr(ProgressBar, "finished", lambda *_: signal.raise_signal(signal.SIGTERM))
    outcome = run_testbed("sweep", lab_file, "--seeds", 50, "--jobs", 1, "--out", tmp_path / "out")
    assert (outcome.status, len(rows_of(tmp_path / "out"))) == (130, 1)
    assert "To resume" in outcome.err
    assert "cut short" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_parcel_brings_its_tables_recordings_and_stage(lab_file, tmp_path):
    noise = np.random.default_rng(0).normal(0, 0.1, 2**15).astype(np.float32)
    noise.tofile(tmp_path / "noise.sigmf-data")
    recording = sigmf.SigMFFile(global_info={"core:datatype": "cf32_le", "core:sample_rate": 4e6})
    (tmp_path / "noise.sigmf-meta").write_text(recording.dumps())
    interferer = {"recording": "../noise.sigmf-meta", "gain_db": {"rx": -70}}
    lab = testbed.load_lab(
        lab_file, {"interferers.noise": interferer, "control.power": "steered:Steered"}
    )
    parcel = Packer().pack(lab)
    shutil.rmtree(lab_file.parent)
    (tmp_path / "noise.sigmf-data").unlink()
    there = parcel.unpack(tmp_path / "there")
    data = there.resolve(there.interferers["noise"].recording).with_suffix(".sigmf-data")
    assert data.read_bytes() == noise.tobytes()
    assert there.resolve("steered.py").is_file()
    assert there.gain_table() == {("tx", "rx"): -60}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"on_air": True}, "band.permit"),
        ({"on_air": True, "jobs": 2}, "one point at a time"),
        ({"jobs": 0}, "1 or more"),
    ],
)
def test_refusals_come_before_anything_is_written(lab_file, tmp_path, options, message):
    with pytest.raises(BadInput, match=message):
        sweep(lab_file, out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("name", "message"),
    [("report.html", "never overwritten"), ("sweep.csv", "already holds"), ("sweep.json", "newer")],
)
def test_a_folder_with_other_results_is_left_alone(lab_file, tmp_path, name, message):
    (tmp_path / name).write_text('{"format": 2}')
    with pytest.raises(BadInput, match=message):
        sweep(lab_file, out=tmp_path)
    assert (tmp_path / name).read_text() == '{"format": 2}'


def test_the_docs_example_on_a_small_lab(lab_file, monkeypatch, capsys):
    page = (ROOT / "docs/sweeps.md").read_text(encoding="utf-8")
    monkeypatch.chdir(lab_file.parent)
    monkeypatch.setattr(executors, "usable_cores", lambda: 1)
    lab_file.rename("demo")
    exec(page.partition("```python")[2].partition("```")[0])
    assert len(capsys.readouterr().out.splitlines()) == 2
    assert [row["state"] for row in rows_of(lab_file.parent / "study")] == ["finished"] * 4
