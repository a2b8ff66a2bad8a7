"""format1/ holds a run that version 0.1.0 wrote. Every later version must open it, unchanged."""

import json
import re
import shlex
import shutil
from pathlib import Path

import pytest

import testbed
from testbed.cli import main
from testbed.runs.tables import TABLE_NAMES
from tests.support import ROOT, assert_holds

KEPT = Path(__file__).parent / "format1"
MANUAL = (ROOT / "docs" / "runs.md").read_text(encoding="utf-8")


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return testbed.open_run(shutil.copytree(KEPT, tmp_path / "runs" / "first"))


def test_its_summary_tables_and_lab_are_as_they_were(run):
    assert_holds(run.summary().as_dict(), json.loads((KEPT / "summary.json").read_text()), 2e-6)
    for name, kept in json.loads((KEPT / "tables.json").read_text()).items():
        rows = list(run.table(name))
        assert_holds({"rows": len(rows), "middle": rows[len(rows) // 2]}, kept, 2e-6)
    assert run.lab.gain_table()["t1", "r1"] == -48


def test_the_manual_names_every_field_and_column(run):
    for name in TABLE_NAMES:
        assert f"`{','.join(run.table(name).columns)}`" in MANUAL
    summary = run.summary().as_dict()
    for field in (*summary, *summary["incumbents"]["radar"], *summary["links"]["a"]):
        assert re.search(f"`{field}[`.]", MANUAL), field


def test_the_manuals_examples_run(run, capsys):
    (python,) = re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL)
    exec(python, {})
    assert capsys.readouterr().out.startswith("met ")
    assert (run.folder / "figures" / "floor-plan.png").exists()
    (shell,) = re.findall(r"```sh\ntestbed (.*?)```", MANUAL, re.DOTALL)
    with pytest.raises(SystemExit) as stop:
        main(shlex.split(shell))
    assert stop.value.code == 0
    assert testbed.open_run("runs/game").summary().control["power"] == "game"
