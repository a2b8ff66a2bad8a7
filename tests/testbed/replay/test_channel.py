import math

import numpy as np

from radios.clock import VirtualClock
from testbed.emulation import emulate
from testbed.replay.channel import RecordedChannel
from testbed.runs.recorder import Recorder
from testbed.runs.store import Store
from tests.testbed.runs.scripted import Script, make_lab, nodes_of, record

ESC, RADAR, TX, RX = range(4)
NAN = math.nan


def gains(*row_db, bound=()):
    return {
        "gain_db": np.array([row_db], np.float32),
        "gain_is_bound": np.isin(np.arange(len(row_db)), bound)[None],
    }


def test_gains_change_when_they_did(tmp_path):
    lab = make_lab(tmp_path, links=1)
    steps = [
        gains(NAN, -90, NAN, -50, bound=[RADAR]),
        gains(-60, -70, NAN, -55, bound=[RADAR]) | {"time_s": 0.0512},
        gains(NAN, -99, NAN, -40, bound=[RADAR, RX])
        | {"radar_gain_db": np.array([[-45, NAN, NAN, NAN]])},
    ]
    channel = RecordedChannel(Store(record(tmp_path, lab, steps).folder), lab, VirtualClock())
    at_start = channel.at(0).copy()
    assert at_start[TX, [ESC, RX]].tolist() == [-60, -50]  # the first value, from the start
    assert at_start[RX, TX] == -50
    assert at_start[RADAR, ESC] == -45
    assert np.isnan(at_start[RADAR, RX])
    assert channel.at(0.05)[TX, [RADAR, RX]].tolist() == [-99, -55]  # the tightest bound
    assert channel.at(0.1)[TX, [ESC, RX]].tolist() == [-60, -55]  # no gap or bound raises a gain
    assert channel.measured_share == 1


def test_a_path_that_was_never_heard_stays_under_the_floor_unless_it_is_an_incumbents(tmp_path):
    lab = make_lab(tmp_path, links=1)
    steps = [gains(-110, -111, NAN, -50, bound=[ESC, RADAR])]
    channel = RecordedChannel(Store(record(tmp_path, lab, steps).folder), lab, VirtualClock())
    assert channel.at(0)[TX, [ESC, RADAR, RX]].tolist() == [-116, -111, -50]


def test_the_survey_plays_again_before_time_zero(tmp_path):
    lab, clock = make_lab(tmp_path, links=1), VirtualClock()
    recorder = Recorder(tmp_path / "run", lab, nodes_of(lab), on_air=False)
    recorder.add_survey("radar", np.array([[-61], [-62], [-63], [-64]]))
    recorder.add(Script(lab).step(0))
    recorder.close("finished")
    channel, seen = RecordedChannel(Store(tmp_path / "run"), lab, clock), []
    for _ in range(5):
        seen.append(channel.at(-math.inf)[TX, RADAR])
        clock.advance(lab.control.survey_s / 4)
    assert seen == [-61, -62, -63, -64, -61]
    assert channel.at(0)[TX, RADAR] == -70


def test_somebody_elses_radar_reaches_the_emulator_at_its_measured_gain(tmp_path):
    foreign = {"position_m": [500, 0], "power_dbm": 30, "threshold_dbm": -80}
    lab = make_lab(tmp_path, links=1).with_changes({"incumbents.ship": foreign})
    radar_gain_db = np.array([[-45, NAN, NAN, NAN], [-77, NAN, NAN, NAN]])
    run, clock = record(tmp_path, lab, [{"radar_gain_db": radar_gain_db}]), VirtualClock()
    air = emulate(lab, clock, RecordedChannel(Store(run.folder), lab, clock)).air
    gain = air.channel.gain(0, np.array([RADAR, 4]), np.array([ESC]))
    np.testing.assert_allclose(10 * np.log10(gain[:, 0]), [-45, -77], atol=1e-3)
