"""Instruments' tables going in, and stored calibrations coming out."""

import json
import re
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from radios.errors import BadInput
from testbed.calibration import find_calibrations
from testbed.calibration.store import read_calibration
from testbed.lab import load_lab
from tests.support import ROOT

METER = """frequency_hz,gain_setting_db,power_dbm
900000000,-40,-41.5
900000000,-20,-21.4
900000000,-10,-11.5
900000000,0,-3.5
1000000000,-40,-42.5
1000000000,-20,-22.5
"""


@pytest.fixture
def load(calibrate, tmp_path):
    def load(content, *options, status=0):
        table = tmp_path / "meter.csv"
        table.write_bytes(content if isinstance(content, bytes) else content.encode())
        usual = ["--radio", "a", "--serial", "1044", "--tone-dbfs", -6]
        result = calibrate("--from", table, *usual, *options, status=status)
        return result if status else (read_calibration(Path(result["radios"]["a"]["file"])), result)

    return load


def test_a_meters_table_is_stored_dated_and_without_its_compressed_point(load, tmp_path):
    stored, result = load(METER)
    assert result["radios"]["a"]["file"] == str(tmp_path / "calibrations" / "1044.json")
    assert [curve.full_scale_dbm for curve in stored.tx] == [(-35.5, -15.4, -5.5), (-36.5, -16.5)]
    assert abs(datetime.now(UTC) - stored.tx[0].measured_at) < timedelta(hours=1)
    assert "rejected line 5" in result["notices"][0]


@pytest.mark.parametrize(
    "saved",
    [
        METER.replace("\n", "\r\n").encode("utf-16"),
        "Bench 2\n\n" + METER.replace(",", ";").replace(".", ",").replace("-", "−"),
        METER.replace("frequency_hz", "Frequency (Hz)") + "1000000000,-10,n/a\n",
    ],
    ids=["utf-16", "european", "gaps"],
)
def test_tables_as_people_save_them(load, saved):
    assert [c.full_scale_dbm for c in load(saved)[0].tx] == [(-35.5, -15.4, -5.5), (-36.5, -16.5)]


def test_a_generators_table_adds_the_receiver_and_keeps_the_rest(load, tmp_path):
    load(METER)
    rows = "20,-60,-51\n20,-50,-41\n20,-50,-41.2\n60,-60,-2\n60,-50,-1\n"
    stored, result = load(f"gain_db,input_dbm,reading_dbfs\n{rows}", "--pad-db", 20)
    assert (len(stored.tx), stored.rx[0].gain_db, stored.rx[0].full_scale_dbm) == (
        2,
        (20,),
        (-28.95,),
    )
    assert result["radios"]["a"]["rx"]["kind"] == "absolute"
    assert any("averaged" in notice for notice in result["notices"])
    assert not read_calibration(tmp_path / "calibrations" / "1044.json.previous").rx


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (METER.replace("900000000", "900"), r"line 2: 900 Hz .* not MHz"),
        (METER.replace("frequency_hz", "frequency_mhz"), "name the column frequency_mhz"),
        (METER.replace(",-40,", ",40,"), "line 2: .*attenuation is a negative gain"),
        (METER + "900000000,-20,-25\n", "line 8: .* line 3 gives -21.4"),
        (re.sub(r",-(\d+\.\d)", r",\1", METER), "line 2: .*nowhere follows"),
        ("gain_db,power_dbm\n-40,-71\n-20,-51\n", "line 2: this level is -32 dB from"),
        ("gain_db,power_dbm\n-40,-40\n-30,-30\n-29,-30.5\n-20,-20\n", "line 4: .*no higher"),
        ("gain_db,level\n1,2\n", "no column power_dbm or input_dbm"),
        ("gain_db,input_dbm\n1,2\n", "reading_dbfs"),
    ],
)
def test_a_doubtful_table_is_refused_by_line(load, tmp_path, table, message):
    assert re.search(message, load(table, status=2))
    assert not (tmp_path / "calibrations").exists()


def test_what_would_shift_every_level_must_be_stated(load, calibrate, tmp_path):
    assert "--pad-db" in load(METER, "--set", "radios.a.pad_db=10", status=2)
    assert "radios.a.serial is 7" in load(METER, "--set", "radios.a.serial=7", status=2)
    table = ["--from", tmp_path / "meter.csv", "--radio", "a"]
    assert "--serial" in calibrate(*table, status=2)
    assert "--tone-dbfs" in calibrate(*table, "--serial", "1", status=2)


def test_a_serial_cannot_leave_the_folder(load, tmp_path):
    for serial in ("../../x", ".x"):
        _, result = load(METER, "--serial", serial)
        assert Path(result["radios"]["a"]["file"]).parent == tmp_path / "calibrations"
    assert len(find_calibrations(load_lab(tmp_path / "lab.toml"), "a").candidates) == 2


def test_the_labs_own_file_is_written_and_found(load, lab_file):
    key = "radios.a.calibration"
    stored, _ = load(METER, "--set", f"{key}=mine.json")
    assert find_calibrations(load_lab(lab_file, {key: "mine.json"}), "a").candidates == (stored,)
    assert not find_calibrations(load_lab(lab_file), "a").candidates
    _, result = load(METER, "--set", f"{key}=mine.json", "--serial", "other")
    assert read_calibration(lab_file.with_name("mine.json")) == stored
    assert any("left alone" in notice for notice in result["notices"])
    with pytest.raises(BadInput, match="made for a pluto"):
        find_calibrations(load_lab(lab_file, {key: "mine.json", "radios.a.model": "b200"}), "a")


FORMAT_1 = Path(__file__).with_name("format_1.json")


def test_format_1_opens():
    stored = read_calibration(FORMAT_1)
    assert (stored.clock_error_ppm, stored.tx[0].at(-30, 1), stored.rx[0].at(20, -1)) == (
        -4.2,
        -25.5,
        -28.5,
    )


def test_the_docs_examples_are_read(load):
    page = (ROOT / "docs" / "calibration.md").read_text()
    assert json.loads(re.search(r"```json\n(.*?)```", page, re.S)[1]) == json.loads(
        FORMAT_1.read_text()
    )
    assert load(re.search(r"```csv\n(.*?)```", page, re.S)[1])[0].tx[0].gain_db == (-40, -20, -10)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format": 1', '"format": 2, "more": 0', "format 2.*Upgrade"),
        ('"format": 1,', "", "not a calibration"),
        ("-35.5", "NaN", r"full_scale_dbm\[0\]"),
        ("-35.5", "-10", "must rise with its gain"),
        ("-35.5, ", "", "equally long"),
        ('"model"', '"modle"', "unknown field"),
        ("{", "{{", "line 1"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, old, new, message):
    (tmp_path / "x.json").write_text(FORMAT_1.read_text().replace(old, new, 1))
    with pytest.raises(BadInput, match=message):
        read_calibration(tmp_path / "x.json")


def test_two_files_for_one_serial_are_refused(lab_file):
    folder = lab_file.with_name("calibrations")
    folder.mkdir()
    for name in ("one.json", "two.json"):
        (folder / name).write_bytes(FORMAT_1.read_bytes())
    with pytest.raises(BadInput, match="both for serial"):
        find_calibrations(load_lab(lab_file), "a")
