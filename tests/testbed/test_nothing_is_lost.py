"""A command that replaces a file keeps what could not be made again."""

import pytest

import testbed
from tests.command_line import run_testbed
from tests.labs import IQ, small_lab


@pytest.fixture
def lab(tmp_path):
    file = tmp_path / "lab.toml"
    file.write_text(small_lab(IQ).to_toml())
    return file


def test_gains_measured_on_the_air_outlive_emulated_soundings(lab, tmp_path):
    table = tmp_path / "gains.csv"
    run_testbed("sound", lab, "--out", table)
    measured = table.read_bytes().replace(b",false\r", b",true\r").replace(b",false\n", b",true\n")
    table.write_bytes(measured)
    said = [run_testbed("sound", lab, "--out", table).err for _ in range(2)]
    assert ["gains.csv.previous" in "".join(each.split()) for each in said] == [True, False]
    assert (tmp_path / "gains.csv.previous").read_bytes() == measured != table.read_bytes()


def test_a_recording_from_the_air_outlives_emulated_captures(lab, tmp_path):
    meta, data = tmp_path / "c.sigmf-meta", tmp_path / "c.sigmf-data"
    assert run_testbed("capture", lab, "esc", "--out", meta, "--json").json["kept"] == []
    meta.write_text(meta.read_text().replace('on_air": false', 'on_air": true'))
    before = [meta.read_bytes(), data.read_bytes()]
    for _ in range(2):
        assert run_testbed("capture", lab, "a-rx", "--out", meta).status == 0
    assert [(tmp_path / f"{file.name}.previous").read_bytes() for file in (meta, data)] == before


def test_a_runs_report_does_not_replace_a_sweeps(tmp_path):
    run = testbed.run(small_lab({"duration_s": 0.1}), out=tmp_path / "run", report=False)
    (tmp_path / "sweep.json").write_text("{}")
    outcome = run_testbed("report", run.folder, "--out", tmp_path)
    assert (outcome.status, "holds a sweep" in " ".join(outcome.err.split())) == (2, True)
