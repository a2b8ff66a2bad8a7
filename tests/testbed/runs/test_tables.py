import csv
import io
import json
import math
import tomllib

import numpy as np
import pytest

from controller.stages.base import Zone
from radios.dsp.results import Detection, PulseTrain
from testbed.cli import main
from testbed.runs.recorder import Recorder
from testbed.runs.records import Event
from testbed.runs.run import open_run
from testbed.runs.tables import TABLE_NAMES
from tests.testbed.runs.scripted import Script, make_lab, nodes_of


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tables")
    lab = make_lab(folder, links=["=cmd()", "é, 007"])
    script, recorder = Script(lab), Recorder(folder / "run", lab, nodes_of(lab), on_air=False)
    recorder.add_events([Event(-1.0, "info", "start", "Started.")])
    recorder.add_survey("radar", np.array([[-60.5, -70.25]]))
    radar = Detection("radar", (PulseTrain(np.float64(1000), 2e-6, -20.0),), -20.0)
    zone = Zone("radar", "limited", (0.0, 1.0), 2.0, np.float64(5), allowed=np.int64(2))
    recorder.add(script.step(0, detections={np.intp(0): Detection("clear")}))
    recorder.add(
        script.step(
            3,
            admitted=[True, False],
            power_dbm=[-12.25, -math.inf],
            sinr_db=[7.1, math.nan],
            reasons={1: "too close"},
            on=True,
            causes=("radar",),
            detections={0: radar},
            zones=(zone,),
            radar_gain_db=np.array([[-50.0, *[math.nan] * 5]]),
            events=(Event(np.float64(3 * 0.05), "alarm", "detected", "A radar."),),
            changes={"control.power": "game", "radios.t0.position_m": [1.0, 2.0]},
        )
    )
    recorder.add(script.step(4, power_dbm=[math.nan, -10]))
    recorder.close("finished")
    return open_run(folder / "run")


def export(capsys, *arguments, status=0):
    with pytest.raises(SystemExit) as stop:
        main(["export", *map(str, arguments)])
    assert stop.value.code == status
    return capsys.readouterr()


def test_links_as_csv(run, capsys):
    assert export(capsys, run.folder, "links").out.splitlines()[:6] == [
        "time_s,link,admitted,power_dbm,sinr_db,min_sinr_db,asked_dbm,lost,reason",
        "0.0,'=cmd(),true,-10.0,15.0,3.0,-10.0,false,",
        '0.0,"é, 007",true,-10.0,15.0,3.0,-10.0,false,',
        "0.15,'=cmd(),true,-12.25,7.1,3.0,-10.0,false,",
        '0.15,"é, 007",false,,,3.0,-10.0,false,too close',
        "0.2,'=cmd(),true,,15.0,3.0,-10.0,true,",
    ]


@pytest.mark.parametrize(
    ("table", "last"),
    [
        ("incumbents", [(0.2, "radar", False, False, -90, -78.3, -80, 0, True, None)]),
        (
            "detections",
            [(0, "esc", "clear", *[None] * 4), (0.15, "esc", "radar", -50, -20, 1000, 2e-6)],
        ),
        (
            "zones",
            [(0.15, "radar", "limited", 0, 1, 2, 5, 0, 360, 2), (0.2, None, "none", *[None] * 7)],
        ),
        ("events", [(-1, "info", "start", "Started."), (0.15, "alarm", "detected", "A radar.")]),
        ("survey", [("radar", 0, "=cmd()", -60.5), ("radar", 0, "é, 007", -70.25)]),
        ("radar_gains", [(0.15, "radar", "esc", -50)]),
        ("gains", [(0, "t1", "r1", -70, False, "é, 007")]),
        ("steps", [(0.2, 4, 1, False, False, round(2 * math.log2(1 + 10**1.5), 4), 2)]),
    ],
)
def test_last_rows(run, table, last):
    assert list(run.table(table).rows())[-len(last) :] == last


@pytest.mark.parametrize("table", TABLE_NAMES)
def test_csv_and_json_hold_the_same_table(run, capsys, table):
    header, *rows = csv.reader(io.StringIO(export(capsys, run.folder, table).out))
    as_json = json.loads(export(capsys, run.folder, table, "--json").out)
    assert as_json["columns"] == header
    assert as_json["rows"] == list(run.table(table))
    assert [len(row) for row in rows] == [len(header)] * len(as_json["rows"]) != []


def test_changes_come_back_as_a_schedule(run, capsys):
    changes = {"control.power": "game", "radios.t0.position_m": [1.0, 2.0]}
    printed = tomllib.loads(export(capsys, run.folder, "schedule").out)
    assert printed["schedule"] == run.schedule() == [{"at_s": 0.15, "set": changes}]


def test_a_misspelt_table_is_suggested(run, capsys):
    assert "Did you mean links?" in export(capsys, run.folder, "link", status=2).err
