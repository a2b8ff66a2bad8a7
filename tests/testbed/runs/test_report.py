import base64
import json
import math
import re
from xml.etree import ElementTree

import numpy as np
import pytest

from controller.stages.base import Zone
from testbed.cli import main
from testbed.runs import store
from testbed.runs.records import Event
from testbed.runs.report.traces import MAX_BUCKETS, read_traces
from tests.testbed.runs.scripted import make_lab, record


def report(run):
    """The page, and the texts in each of its figures."""
    page = run.write_report().read_text(encoding="utf-8")
    sources = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert all(source.startswith("data:image/svg+xml;base64,") for source in sources)
    figures = [ElementTree.fromstring(base64.b64decode(s.split(",")[1])) for s in sources]
    return page, [{text.strip("\u200b") for text in figure.itertext()} for figure in figures]


def test_a_harmful_run_with_awkward_names_zones_and_tracks(tmp_path):
    names = ["<b>x</b>", r"$\frac$", "_a", "雷达"]
    lab = make_lab(tmp_path, names, ["$r$"], name="<script>", expect={"max_outage": 0.01})
    zones = (
        Zone("$r$", "no_access", (0, 1), 0, 2),
        Zone("$r$", "limited", (0, 1), 2, math.inf, 0, 120, allowed=2),
    )
    places_m = np.array([radio.position_m for radio in lab.radios.values()])
    steps = [
        {
            "on": True,
            "interference_dbm": -70,
            "zones": zones,
            "reasons": {1: "<i>inside</i>"},
            "position_m": places_m + 0.1 * i,
            "events": (Event(0, "alarm", "x", "<u>lost</u>"),),
        }
        for i in range(5)
    ]
    page, (interference, _, powers, sinr, plan, gains) = report(
        record(tmp_path, lab, steps, on_air=True)
    )
    for tag in ("<script>", "<b>x", "<i>", "<u>"):
        assert tag not in page
        assert tag.replace("<", "&lt;").replace(">", "&gt;") in page
    for words in ("ON AIR", "nominal", "A limit was missed", "by up to 8.3 dB", "never"):
        assert words in page
    assert {"$r$", "threshold", "radar on", "over, while on"} <= interference
    assert set(names) <= powers & sinr & plan
    assert "floor" in sinr
    assert {"no access", "limited", "≤ 2", "track", "often refused", "sensor"} <= plan
    assert "−70" in gains


def test_many_silent_links_with_no_positions_and_no_incumbent(tmp_path):
    lab = make_lab(tmp_path, links=40, incumbents=(), placed=False)
    steps = [{"power_dbm": -math.inf, "sinr_db": math.nan, "min_sinr_db": math.nan}]
    page, figures = report(record(tmp_path, lab, steps))
    assert len(figures) == 4
    assert "median link" in figures[1]
    assert "emulated" in page
    assert "ON AIR" not in page


def test_a_run_that_failed_before_its_first_step(tmp_path):
    page, figures = report(record(tmp_path, make_lab(tmp_path), [], "failed"))
    assert "This run failed" in page
    assert figures == []


def test_thinning_keeps_a_peak_and_an_alarm_of_one_step(tmp_path, monkeypatch):
    monkeypatch.setattr("testbed.runs.recorder._BLOCK_BYTES", 20_000)
    monkeypatch.setattr(store, "_CHUNK_VALUES", 1000)
    steps = [{"events": (Event(0, "info", "routine", "Nothing."),)} for _ in range(2501)]
    alarm = Event(0, "alarm", "node_lost", "A node was lost.")
    steps[1777] = {"on": True, "interference_dbm": -40, "sinr_db": -9, "events": (alarm,)}
    run = record(tmp_path, make_lab(tmp_path), steps)
    traces = read_traces(run._store, 2501)
    assert len(traces.edges_s) <= MAX_BUCKETS + 1
    bucket = np.searchsorted(traces.edges_s, 1777 * 0.05) - 1
    assert traces["interference_dbm"].high[bucket] == traces["harm_dbm"].high[bucket] == -40
    assert traces["interference_dbm"].mean[bucket] == -80
    assert traces["sinr_db"].low.min() == -9
    assert traces.edges_s[-1] == pytest.approx(2501 * 0.05)
    page, _ = report(run)
    assert "A node was lost." in page
    assert "the other 2,440" in page


def test_the_command_writes_figures_and_prints_the_summary(tmp_path, capsys):
    run = record(tmp_path, make_lab(tmp_path, links=1), [{}, {}], "stopped")
    with pytest.raises(SystemExit) as stop:
        main(["report", str(run.folder), "--figures", str(tmp_path / "figures"), "--json"])
    assert stop.value.code == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed == json.loads((run.folder / "summary.json").read_text())
    assert (printed["state"], printed["steps"]) == ("stopped", 2)
    names = ("interference-1", "sum-rate", "powers", "sinr", "floor-plan", "gains")
    files = {path.name for path in (tmp_path / "figures").iterdir()}
    assert files == {f"{name}.{kind}" for name in names for kind in ("pdf", "svg")}
    assert (tmp_path / "figures" / "sinr.pdf").read_bytes().startswith(b"%PDF")
