"""Awkward labs, in which a figure could be wrong or a cap broken without anybody being told."""

import tomllib

import numpy as np
import pytest

import testbed
from radios.dsp.sigmf_writer import write_recording
from radios.errors import BadInput
from tests.labs import ALWAYS_ON, IQ, Played, small_lab
from tests.oracle import NOISE_W

OVERHEARD = {"incumbents.radar.knowledge": "overheard", **ALWAYS_ON}


@pytest.mark.parametrize(
    ("radio", "key"), [("a-tx", "links.a.max_power_dbm"), ("radar", "incumbents.radar.power_dbm")]
)
def test_a_radio_that_cannot_be_as_weak_as_its_cap_is_refused(tmp_path, radio, key):
    with pytest.raises(BadInput, match=f"{key} is -60.*pad_db"):
        Played(small_lab({f"radios.{radio}.model": "x310", key: -60}), tmp_path)


def test_sound_leaves_such_a_radio_silent():
    paths = testbed.sound(small_lab({"radios.a-tx.model": "x310", "links.a.max_power_dbm": -60}))
    assert {path.tx for path in paths if path.gain_db is None} == {"a-tx"}


def test_overhearing_reckons_with_the_power_that_the_radar_really_sends(tmp_path):
    near = {"radios.radar.pad_db": 12, "incumbents.radar.threshold_dbm": -90}
    played = Played(small_lab({**OVERHEARD, **near}), tmp_path)
    assert np.all(played.interference_dbm() < -90)
    assert played.steps[-1].radar_gain_db[0, 1] == pytest.approx(played.true_gain_db[0, 1], abs=1)


def test_overheard_gains_follow_a_radio_that_is_moved(tmp_path):
    move = [{"at_s": 5, "set": {"radios.a-tx.position_m": [7, 2]}}]
    changes = {"schedule": move, "duration_s": 6, "control.power": "fixed"}
    played = Played(small_lab({**OVERHEARD, **changes}), tmp_path)
    assert np.all(played.interference_dbm()[played.between(5.05, 6)] < -85)


def test_a_scheduled_limit_is_obeyed_in_the_row_of_its_time(tmp_path):
    lower = {"incumbents.radar.threshold_dbm": -100, "links.b.enabled": False}
    played = Played(small_lab({**ALWAYS_ON, "schedule": [{"at_s": 0.5, "set": lower}]}), tmp_path)
    thresholds_dbm = [step.incumbents.threshold_dbm[0] for step in played.steps]
    assert thresholds_dbm[9:11] == [-85, -100]
    assert np.all(played.interference_dbm() < thresholds_dbm)
    assert list(np.isfinite(played.power_dbm[9:11, 1])) == [True, False]
    assert testbed.open_run(tmp_path).schedule() == [{"at_s": 0.5, "set": lower}]


def test_a_schedule_that_would_damage_a_receiver_is_refused_before_time_0(tmp_path):
    close = {"radios.esc": {"position_m": [12.1, 3], "model": "b200"}, "air.loss_at_1m_db": 35}
    louder = [{"at_s": 1, "set": {"incumbents.radar.power_dbm": 0}}]
    with pytest.raises(BadInput, match="damage"):
        Played(
            small_lab({**close, "incumbents.radar.power_dbm": -30, "schedule": louder}), tmp_path
        )
    assert testbed.open_run(tmp_path).summary().steps == 0


def test_a_radar_whose_radio_was_lost_does_not_meet_its_limits(tmp_path):
    def unplug(experiment, step):
        if step.step == 4:
            experiment.bench.emulation.air.faults.drop("radar")

    Played(small_lab({**ALWAYS_ON, "expect.max_outage": 0.01}), tmp_path, unplug)
    assert testbed.open_run(tmp_path).summary().verdict == "unchecked"


def test_a_step_after_a_lapsed_lease_claims_no_power_and_no_interference(tmp_path):
    def dawdle(experiment, step):
        if step.step == 4:
            experiment.bench.clock.advance(0.7)

    played = Played(small_lab(ALWAYS_ON), tmp_path, dawdle)
    assert np.isnan([*played.power_dbm[5], played.steps[5].incumbents.interference_dbm[0]]).all()
    assert "lease_lapsed" in played.kinds()


def test_a_link_too_weak_to_measure_has_no_sinr(tmp_path):
    played = Played(small_lab({"radios.a-rx.position_m": [-9000, 0]}), tmp_path)
    assert np.isnan(played.sinr_db[:, 0]).all()


def test_a_link_left_under_its_radios_minimum_says_so(tmp_path):
    strong = {"radios.a-tx.model": "x310", "control.power": "fixed", **ALWAYS_ON}
    played = Played(small_lab({**strong, "incumbents.radar.threshold_dbm": -95}), tmp_path)
    assert played.power_dbm[2, 0] == -np.inf
    assert "less power than its radio can send" in played.steps[2].links.reasons[0]


def test_an_outside_signal_hidden_under_the_combs_is_remembered_until_it_goes(tmp_path):
    rng = np.random.default_rng(0)
    samples = (0.1 * rng.standard_normal(2**16)).astype(np.float32).view(np.complex64)
    write_recording(tmp_path / "hiss.sigmf-meta", [(samples, {})], 4.096e6, {})
    hiss = {"recording": "hiss.sigmf-meta", "power_dbm": 0, "gain_db": {"a-rx": -82}}
    changes = {
        "interferers.hiss": {**hiss, "on_s": [[0, 0.6]]},
        "links.b.enabled": False,
        "incumbents.radar.enabled": False,
        "control.power": "fixed",
    }
    played = Played(small_lab(changes, tmp_path), tmp_path / "run")
    noise_dbm = played.true_gain_db[2, 3] - played.sinr_db[:, 0]
    assert noise_dbm[played.between(0.05, 0.6)] == pytest.approx(-82, abs=1)
    assert noise_dbm[-1] == pytest.approx(10 * np.log10(NOISE_W) + 30, abs=1)


def test_a_radar_that_a_louder_one_drowns_is_protected_all_the_same(tmp_path):
    ship = {"radio": "ship", "power_dbm": -15, "threshold_dbm": -100, "pulse_rate_hz": 700}
    changes = {
        "radios.esc.position_m": [11.5, 3],
        "radios.ship.position_m": [0, 12],
        "incumbents.ship": {**ship, "on_s": [[0.3, 1]]},
        "duration_s": 0.6,
    }
    played = Played(small_lab({**IQ, **ALWAYS_ON, **changes}), tmp_path)
    assert played.steps[-1].incumbents.causes == ("radar", "drowned")
    assert np.all(played.interference_dbm("ship") < -100)


def test_a_power_under_the_radios_least_is_refused_in_a_schedule_and_in_a_run(tmp_path):
    weak = {"incumbents.radar.power_dbm": -60}
    lab = small_lab({"radios.radar.model": "x310"})
    with pytest.raises(BadInput, match="sends no less"):
        Played(lab.with_changes({"schedule": [{"at_s": 1, "set": weak}]}), tmp_path / "a")
    with pytest.raises(BadInput, match="sends no less"):
        Played(lab, tmp_path / "b", lambda experiment, step: experiment.change(weak))


@pytest.mark.parametrize("privacy_margin_db", [0, 6])
def test_a_link_that_cannot_turn_down_leaves_its_share_to_the_others(tmp_path, privacy_margin_db):
    changes = {**ALWAYS_ON, "control.esc.privacy_margin_db": privacy_margin_db, "duration_s": 0.6}
    lab = small_lab({**changes, "radios.b-tx.model": "x310", "incumbents.radar.threshold_dbm": -90})
    beside = Played(lab, tmp_path / "beside")
    alone = Played(lab.with_changes({"links.b.enabled": False}), tmp_path / "alone")
    assert np.isneginf(beside.power_dbm[-1, 1])
    assert "least power" in beside.steps[-1].links.reasons[1]
    assert beside.power_dbm[-1, 0] >= alone.power_dbm[-1, 0] - 1 - privacy_margin_db
    assert np.all(beside.interference_dbm()[2:] < -90)


@pytest.mark.parametrize("power", ["esc", "dca"])
def test_a_link_whose_least_power_fits_keeps_sending(tmp_path, power):
    lab = small_lab({**ALWAYS_ON, "radios.b-tx.model": "x310", "duration_s": 0.6})
    changes = {"incumbents.radar.threshold_dbm": -78, "control.power": power}
    played = Played(lab.with_changes(changes), tmp_path)
    assert np.all(played.sinr_db[4:] > 4.5)
    assert np.all(played.interference_dbm()[2:] < -78)


def test_overheard_radars_of_one_pulse_rate_are_both_protected(tmp_path):
    second = {"radio": "other", "power_dbm": 0, "threshold_dbm": -85, "knowledge": "overheard"}
    changes = {
        "radios.other.position_m": [-4, 4],
        "incumbents.other": {**second, "on_s": [[2.5, 3.5]]},
        "incumbents.radar": {"knowledge": "overheard", "on_s": [[0.1, 2.0]], "threshold_dbm": -70},
        "control": {"power": "dca", "hold_s": 5},
        "duration_s": 3.5,
    }
    played = Played(small_lab(changes), tmp_path)
    assert "radar_alike" in played.kinds()
    assert np.all(played.interference_dbm("other")[played.between(2.55, 3.5)] < -85)


def test_a_radar_too_slow_to_confirm_gets_a_warning(tmp_path):
    for rate_hz, warned in ((10, True), (300, False)):
        lab = small_lab({"incumbents.radar.pulse_rate_hz": rate_hz, "duration_s": 0.1})
        assert ("radar_slow" in Played(lab, tmp_path / str(rate_hz)).kinds()) == warned


def test_a_key_that_was_unset_in_a_run_is_unset_by_its_exported_schedule(tmp_path):
    lab = small_lab({"duration_s": 0.2})
    Played(lab, tmp_path, lambda experiment, step: step.step or experiment.change(ALWAYS_ON))
    (entry,) = tomllib.loads(testbed.open_run(tmp_path).schedule_toml())["schedule"]
    assert lab.live_change(entry["set"]).incumbents["radar"].on_s is None
