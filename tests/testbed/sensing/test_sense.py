import json
import tracemalloc

import numpy as np
import pytest
import sigmf

from radios.dsp.recording import open_recording
from radios.dsp.sigmf_writer import write_recording
from radios.dsp.signals import Radar
from testbed.sensing.scan import scan_recording
from tests.command_line import run_testbed
from tests.radios.dsp import scenes
from tests.support import shared_file

REAL_POWERS_DBFS = {
    "lte_hackrf_iq/lte": -9.819,
    "modes_1090_iq/modes1": -14.222,
    "powder_3p4ghz_iq/rooftop4_weakest": -73.985,
    "powder_3p4ghz_iq/rooftop3_weakest": -81.534,
    "powder_3p4ghz_iq/rooftop3_qpsk": -69.233,
    "powder_3p4ghz_iq/b210rx_weakest": -59.943,
    "wifi_usrp_iq/radiated_11n": -30.765,
    "wifi_usrp_iq/conducted_11a": -12.994,
}


def run_json(*arguments):
    outcome = run_testbed(*arguments, "--json")
    assert outcome.status == 0, outcome.err
    return outcome.json


def radar_file(path, rate_hz=1e6, duration_s=0.15, radar=None, **burst):
    rng, count = np.random.default_rng(5), round(rate_hz * duration_s)
    train = scenes.pulses(rng, radar or Radar(20e-6, 1000), -25, count, rate_hz, **burst)
    return write_recording(path, [(train + scenes.noise(rng, -50, count), {})], rate_hz, {})


@pytest.mark.parametrize("name", REAL_POWERS_DBFS)
def test_real_recordings_have_their_power_and_no_radar(name):
    found = run_json("sense", shared_file(f"data/{name}.sigmf-meta"))
    assert found["power_dbfs"] == pytest.approx(REAL_POWERS_DBFS[name], abs=0.005)
    assert found["verdict"] != "radar"
    assert found["radars"] == []


@pytest.mark.parametrize("rate_hz", [200e3, 4.096e6, 61.44e6])
@pytest.mark.parametrize("radar", [Radar(30e-6, 310), Radar(100e-6, 3000)])
def test_the_whole_range_of_sample_rates(tmp_path, rate_hz, radar):
    file = radar_file(tmp_path / "r", rate_hz, 0.014, radar, first=1e-4 * rate_hz)
    (found,) = run_json("sense", file)["radars"]
    assert found["rate_hz"] == pytest.approx(radar.pulse_rate_hz, rel=2e-3)
    assert found["width_s"] == pytest.approx(radar.pulse_width_s, rel=0.1)
    assert found["peak_dbfs"] == pytest.approx(-25.7, abs=0.6)


def test_a_short_burst_is_confirmed_wherever_it_falls(tmp_path):
    for first in range(500, 88000, 5000):
        file = radar_file(tmp_path / "r", 1e6, 0.1, Radar(20e-6, 300), first=first, count=4)
        (found,) = scan_recording(open_recording(file)).radars
        assert (found.pulses, found.first_s) == (4, pytest.approx(first / 1e6, abs=2e-6))


def test_a_loud_pulse_that_rings_into_the_next_window_is_counted_once(tmp_path):
    # Windows start every 27,000 samples, just after or just before a pulse.
    rng, count = np.random.default_rng(5), 4 * 27_000 + 13_000
    for first in (*np.arange(974.5, 980), *np.arange(0.5, 6)):
        train = scenes.pulses(rng, Radar(20e-6, 1000), -10, count, 1e6, 1000 + first, count=118)
        samples = train + scenes.noise(rng, -80, count)
        file = write_recording(tmp_path / "r", [(samples, {})], 1e6, {})
        found = scan_recording(open_recording(file))
        assert ([radar.pulses for radar in found.radars], found.unconfirmed_pulses) == ([118], 0)


def test_memory_does_not_grow_with_the_file(tmp_path):
    peaks = []
    for duration_s in (0.6, 2.4):
        recording = open_recording(radar_file(tmp_path / "r", 1e6, duration_s, Radar(20e-6, 300)))
        tracemalloc.start()
        scan_recording(recording)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_annotations_mark_each_pulse_once_and_keep_other_peoples(tmp_path):
    meta = radar_file(tmp_path / "r", first=500, count=140)
    metadata = json.loads(meta.read_text())
    metadata["annotations"] = [{"core:sample_start": 9000, "core:label": "theirs"}]
    meta.write_text(json.dumps(metadata))
    for _ in range(2):
        run_json("sense", meta, "--annotations", meta)
    annotated = sigmf.sigmffile.fromfile(str(meta))
    annotated.validate()
    marks = annotated.get_annotations()
    assert marks.pop(9)["core:label"] == "theirs"
    assert {mark["core:label"] for mark in marks} == {"radar 1"}
    starts = [mark["core:sample_start"] for mark in marks]
    assert starts == pytest.approx(500 + 1000 * np.arange(140), abs=1)


def test_raw_iq_gets_metadata_that_point_at_it_and_a_picture(tmp_path):
    raw = radar_file(tmp_path / "r").with_suffix(".sigmf-data").rename(tmp_path / "raw.iq")
    meta, picture = tmp_path / "notes.sigmf-meta", tmp_path / "p.svg"
    options = ["--datatype", "cf32_le", "--sample-rate", "1e6", "--spectrogram", picture]
    outcome = run_testbed("sense", raw, *options, "--annotations", meta)
    assert outcome.status == 0
    assert "Verdict: radar" in outcome.out
    assert "Radar 1: 1000 Hz" in picture.read_text()
    assert run_json("sense", meta)["verdict"] == "radar"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--sample-rate", "4.096"], "200000 to"),
        (["--datatype", "ci16_le"], "32-bit floats"),
        (["--slots", "99"], "--slots from 0 to 64"),
        (["--channel", "1"], "channels 0 to 0"),
        (["--spectrogram", "x.doc"], ".png"),
        (["--annotations", "{}/other.sigmf-meta"], "another recording"),
    ],
)
def test_bad_input_exits_2_with_the_cause(tmp_path, options, cause):
    file = radar_file(tmp_path / "r", duration_s=0.01)
    radar_file(tmp_path / "other", duration_s=0.01)
    outcome = run_testbed("sense", file, *(each.format(tmp_path) for each in options))
    assert outcome.status == 2
    assert cause in " ".join(outcome.err.split())


@pytest.fixture
def lab(tmp_path):
    (tmp_path / "gains.csv").write_text("tx,rx,gain_db\nship,esc,-70\nesc,ship,-70\n")
    (tmp_path / "lab.toml").write_text(
        """
        format = 1
        band = { center_hz = 3.6e9 }
        air = { gains = "gains.csv" }
        radios = { ship = {}, esc = {} }
        sensors.only = { radio = "esc" }
        incumbents.navy = { radio = "ship", power_dbm = -5, threshold_dbm = -80, on_s = [[2, 4]] }
        links.a = { tx = "esc", rx = "ship" }
        """
    )
    return tmp_path / "lab.toml"


def test_a_capture_is_valid_sigmf_whose_levels_give_dbm(tmp_path, lab):
    made = run_json("capture", lab, "esc", "--out", tmp_path / "c", "--radar", "navy")
    theirs = sigmf.sigmffile.fromfile(made["file"])
    theirs.validate()
    header, (capture,) = theirs.get_global_info(), theirs.get_captures()
    assert (header["testbed:radio"], header["testbed:calibration"]) == ("esc", "nominal")
    assert header["testbed:on_air"] is False
    assert capture["core:frequency"] == 3.6e9
    assert capture["testbed:full_scale_dbm"] == -10 - capture["testbed:rx_gain_db"]
    (radar,) = run_json("sense", made["file"])["radars"]
    assert radar["peak_dbfs"] + capture["testbed:full_scale_dbm"] == pytest.approx(-75, abs=0.7)


def test_a_capture_sends_nothing_unless_asked(tmp_path, lab):
    options = ["--duration", "0.02", "--set", "air.fidelity=power"]
    made = run_json("capture", lab, "esc", "--out", tmp_path / "c.sigmf", *options)
    found = run_json("sense", made["file"])
    assert (found["verdict"], found["samples"]) == ("clear", 81920)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["nobody"], "Use one of ship, esc"),
        (["esc", "--radar", "army"], "It has: navy"),
        (["esc", "--duration", "60"], "without a gap"),
        (["esc", "--duration", "nan"], "without a gap"),
        (["esc", "--duration", "1", "--samples", "99"], "Give one"),
        (["esc", "--on-air"], "radios.esc.uri"),
        (
            ["esc", "--on-air", "--radar", "navy", "--set", "radios.esc.uri=ip:127.0.0.1:1"],
            "listens",
        ),
    ],
)
def test_a_bad_capture_exits_2_and_writes_nothing(tmp_path, lab, arguments, cause):
    outcome = run_testbed("capture", lab, *arguments, "--out", tmp_path / "c")
    assert outcome.status == 2
    assert cause in " ".join(outcome.err.split())
    assert not list(tmp_path.glob("c.*"))
