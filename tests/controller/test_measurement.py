"""What the controller measures from IQ samples, against the emulator's truth."""

import numpy as np
import pytest

import testbed
from controller.estimator import NoiseEstimator
from radios.clock import VirtualClock
from radios.readings import Reading, Readings
from radios.units import to_dbm, to_watts
from testbed.emulation import emulate
from tests.labs import ALWAYS_ON, IQ, Played, small_lab
from tests.oracle import NOISE_W


def true_sinr_db(played):
    names = list(played.lab.radios)
    tx = [names.index(link.tx) for link in played.lab.links.values()]
    rx = [names.index(link.rx) for link in played.lab.links.values()]
    gain_db = np.where(np.equal.outer(tx, rx), -50, played.true_gain_db[np.ix_(tx, rx)])
    heard_w = 10 ** ((played.power_dbm[:, :, None] + gain_db) / 10 - 3)
    own_w = np.diagonal(heard_w, axis1=1, axis2=2)
    with np.errstate(divide="ignore"):  # a silent link
        return 10 * np.log10(own_w / (heard_w.sum(axis=1) - own_w + NOISE_W))


@pytest.mark.parametrize("radar", [{}, {"pulse_width_s": 40e-6, "chirp_hz": 2e6}])
def test_sinr_and_interference_are_right_with_the_radar_off_and_on(tmp_path, radar):
    waveform = {f"incumbents.radar.{key}": value for key, value in radar.items()}
    played = Played(small_lab({**IQ, **waveform, "duration_s": 1.0}), tmp_path)
    assert played.sinr_db[1:] == pytest.approx(true_sinr_db(played)[1:], abs=0.3)
    refereed = [step.incumbents.interference_dbm[0] for step in played.steps]
    assert refereed[1:] == pytest.approx(played.interference_dbm()[1:], abs=0.2)
    assert np.array_equal(played.detected[:, 0], played.time_s >= 0.5)


def test_sinr_leaves_out_the_front_ends_distortion(tmp_path):
    lone = {"links.b.enabled": False, "radios.a-rx.position_m": [-1.5, 0], "duration_s": 0.3}
    played = Played(small_lab({**IQ, **lone}), tmp_path)
    assert played.sinr_db[-1, 0] > 50
    signal_dbm = played.power_dbm[-1, 0] + played.true_gain_db[2, 3]
    assert played.sinr_db[-1, 0] == pytest.approx(signal_dbm + 99.85, abs=0.3)


def test_a_radio_can_send_receive_and_sense_at_once(tmp_path):
    roles = {"links.b.rx": "a-tx", "sensors.esc.radio": "b-tx", "links.b.min_sinr_db": None}
    played = Played(small_lab({**IQ, **roles, "duration_s": 1.0}), tmp_path)
    on = played.power_dbm[1:] > -60
    assert on.any(axis=1).all()
    assert played.sinr_db[1:][on] == pytest.approx(true_sinr_db(played)[1:][on], abs=0.5)
    assert np.all(played.interference_dbm()[played.between(0.6, 1.0)] < -85)


def test_a_weak_path_is_measured_again_with_the_strong_ones_off():
    lab = small_lab({**IQ, "radios.a-rx.position_m": [-0.5, 0], "radios.esc.position_m": [150, 0]})
    truth_db, names = emulate(lab, VirtualClock()).air.gain_db(), list(lab.radios)
    paths = testbed.sound(lab)
    assert np.ptp([path.gain_db for path in paths if path.rx == "a-rx"]) > 70
    for path in paths:
        assert not path.below_floor
        expected_db = truth_db[names.index(path.tx), names.index(path.rx)]
        assert path.gain_db == pytest.approx(expected_db, abs=0.5)


def test_a_path_under_the_noise_is_an_upper_bound():
    paths = testbed.sound(small_lab({**IQ, "radios.esc.position_m": [5000, 0]}))
    far = [path for path in paths if "esc" in (path.tx, path.rx)]
    assert all(path.below_floor and -151 < path.gain_db < -115 for path in far)


def test_drift_is_tracked(tmp_path):
    def drift(experiment, step):
        for name, step_hz in (("a-tx", 2500), ("b-rx", -2500), ("radar", -2000)):
            experiment.bench.emulation.air.faults.jump_frequency(name, step_hz)

    played = Played(small_lab({**IQ, "duration_s": 1.5}), tmp_path, drift)
    assert played.sinr_db[1:] == pytest.approx(true_sinr_db(played)[1:], abs=0.3)
    refereed = [step.incumbents.interference_dbm[0] for step in played.steps]
    assert refereed[1:] == pytest.approx(played.interference_dbm()[1:], abs=0.2)


@pytest.mark.parametrize("radio", ["a-tx", "b-rx", "esc", "radar"])
@pytest.mark.parametrize("jump_hz", [70e3, -60e3])
def test_a_jump_in_frequency_is_found_again(tmp_path, radio, jump_hz):
    def jump(experiment, step):
        if step.step == 4:
            experiment.bench.emulation.air.faults.jump_frequency(radio, jump_hz)

    played = Played(small_lab({**IQ, **ALWAYS_ON, "duration_s": 0.6}), tmp_path, jump)
    assert np.all(played.interference_dbm() < -85)
    assert played.sinr_db[7:] == pytest.approx(true_sinr_db(played)[7:], abs=0.3)
    refereed = [step.incumbents.interference_dbm[0] for step in played.steps]
    assert refereed[1:] == pytest.approx(played.interference_dbm()[1:], abs=0.3)


def test_more_links_than_combs_are_measured_in_groups(tmp_path):
    many = {
        "band.capture_samples": 2048,
        "generate": {"links": 10, "area_m": [40, 40], "center_m": [-30, 0], "link_distance_m": 2},
        "duration_s": 0.5,
        "control.power": "fixed",
        "incumbents.radar.enabled": False,
    }
    slots = []
    played = Played(
        small_lab({**IQ, **many}), tmp_path, lambda e, step: slots.append(e.bench.fleet.max_slots)
    )
    assert slots[0] < len(played.lab.links)
    assert played.sinr_db[2:] == pytest.approx(true_sinr_db(played)[2:], abs=1)


def test_links_that_wait_their_turn_pass_for_neither_pulses_nor_noise(tmp_path):
    crowd = {
        "band.capture_samples": 4096,
        "generate": {"links": 26, "area_m": [25, 25], "center_m": [0, 0], "link_distance_m": 2},
        "duration_s": 0.6,
        "control.power": "fixed",
        "incumbents.radar.enabled": False,
    }
    played = Played(small_lab({**IQ, **crowd}), tmp_path)
    assert not played.detected.any()
    assert played.sinr_db[3:] == pytest.approx(true_sinr_db(played)[3:], abs=1)
    refereed = [step.incumbents.interference_dbm[0] for step in played.steps]
    assert refereed[1:] == pytest.approx(played.interference_dbm()[1:], abs=0.3)


def test_the_converters_noise_leaves_the_estimate_when_the_combs_hide_it():
    def heard(floor_dbm, comb_dbm, full_scale_dbm):
        comb_w, zero = np.array([to_watts(comb_dbm)]), np.zeros(1)
        reading = Reading(
            comb_w, zero > 0, zero, zero, to_watts(floor_dbm), True, False, 0, full_scale_dbm, None
        )
        return Readings.gather(np.array([0]), 1, [reading])

    for full_scale_dbm, left_dbm in ((-25, -100), (-70, -96)):  # the converter; an outside signal
        noise = NoiseEstimator(to_watts(np.array([-100.0])))
        noise.update(heard(-96, -90, full_scale_dbm))
        assert to_dbm(noise.noise_w) == pytest.approx([-96], abs=0.1)
        noise.update(heard(-85, -50, -25))
        assert to_dbm(noise.noise_w) == pytest.approx([left_dbm], abs=0.1)
