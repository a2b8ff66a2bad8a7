"""The referee's figures against the emulator's truth, where it can barely hear."""

import numpy as np
import pytest

import testbed
from radios.clock import VirtualClock
from testbed.emulation import emulate
from tests.labs import ALWAYS_ON, IQ, Played, small_lab

LIMITS = {"expect": {"max_outage": 0.01, "max_reaction_s": 0.1}}
FADING = {"air.fading_db": 4, "air.coherence_s": 0.3, "control.survey_s": 3}
UNGUARDED = {"control.power": "fixed", "control.guard": "observe"}
DENSE = {"incumbents.radar.pulse_width_s": 100e-6, "incumbents.radar.pulse_rate_hz": 4800}
FOREIGN = {
    "incumbents.radar.radio": None,
    "incumbents.radar.position_m": [12, 4],
    "incumbents.radar.receiver": "radar",
}


def deaf(pad_db, threshold_dbm):
    """A referee behind a pad, beside a radar that the sensor hears well."""
    return {
        "radios.post": {"position_m": [12, 4], "pad_db": pad_db},
        "incumbents.radar.receiver": "post",
        "incumbents.radar.threshold_dbm": threshold_dbm,
        "links.a.min_sinr_db": None,
        "links.b.min_sinr_db": None,
        "duration_s": 5,
        **ALWAYS_ON,
        **LIMITS,
    }


def refereed_and_true_dbm(lab, out, radio):
    names, gains_db = list(lab.radios), []
    senders = [names.index(link.tx) for link in lab.links.values()]

    def note_truth(experiment, step):
        gains_db.append(experiment.bench.emulation.air.gain_db()[senders, names.index(radio)])

    played = Played(lab, out, note_truth)
    true_dbm = 10 * np.log10(np.sum(10 ** ((played.power_dbm + gains_db) / 10), axis=1))
    return played, np.array([s.incumbents.interference_dbm[0] for s in played.steps]), true_dbm


@pytest.mark.parametrize("air", [{}, FADING], ids=["steady", "fading"])
@pytest.mark.parametrize("threshold_dbm", [-92, -97, -100, -106])
@pytest.mark.parametrize("seed", [1, 2])
def test_a_scored_step_is_on_the_right_side_of_the_threshold(tmp_path, air, threshold_dbm, seed):
    lab = small_lab({**deaf(30, threshold_dbm), **air, "seed": seed})
    _, refereed_dbm, true_dbm = refereed_and_true_dbm(lab, tmp_path, "post")
    plain = ~np.isnan(refereed_dbm) & (np.abs(true_dbm - threshold_dbm) > 0.5)
    assert np.array_equal(refereed_dbm[plain] > threshold_dbm, true_dbm[plain] > threshold_dbm)
    if not air:
        assert plain.mean() > 0.1


def test_fading_under_the_referees_floor_leaves_the_limits_unchecked(tmp_path):
    played = Played(small_lab({**deaf(30, -106), **FADING}), tmp_path)
    summary = testbed.open_run(tmp_path).summary()
    assert (summary.verdict, summary.incumbents["radar"].outage) == ("unchecked", None)
    assert played.kinds().count("unscored") == 1


def test_a_referee_that_hears_well_scores_every_step_of_a_fading_run(tmp_path):
    lab = small_lab({**deaf(0, -90), **FADING, **UNGUARDED})
    played, refereed_dbm, true_dbm = refereed_and_true_dbm(lab, tmp_path, "post")
    assert refereed_dbm[1:] == pytest.approx(true_dbm[1:], abs=0.3)
    assert refereed_dbm[0] >= true_dbm[0]  # the links start under its floor
    assert "unscored" not in played.kinds()


def test_a_radio_that_moves_under_the_floor_is_not_scored_by_its_old_gain(tmp_path):
    move = [{"at_s": 0.5, "set": {"radios.a-tx.position_m": [6, 0]}}]
    lab = small_lab({**deaf(30, -104), **UNGUARDED, "links.b.enabled": False, "duration_s": 1})
    schedule = [{"at_s": 0.1, "set": {"links.a.max_power_dbm": -35}}, *move]
    played, refereed_dbm, true_dbm = refereed_and_true_dbm(
        lab.with_changes({"schedule": schedule}), tmp_path, "post"
    )
    before, after = played.between(0.1, 0.5), played.between(0.5, 1)
    assert true_dbm[before].max() < -104 < true_dbm[after].min()
    assert refereed_dbm[before] == pytest.approx(true_dbm[before], abs=0.5)
    assert not np.any(refereed_dbm[after] <= -104)


def test_a_referee_blinded_by_long_pulses_meets_no_limit_under_fading(tmp_path):
    played = Played(small_lab({**ALWAYS_ON, **LIMITS, **FADING, **DENSE}), tmp_path)
    assert testbed.open_run(tmp_path).summary().verdict == "unchecked"
    assert {"unscored", "link_unmeasured"} <= set(played.kinds())
    assert testbed.open_run(tmp_path).summary().links["a"].unmeasured_share > 0.9


def test_somebody_elses_radar_is_scored_by_a_radio_at_its_receiver(tmp_path):
    Played(small_lab({**FOREIGN, **UNGUARDED, **LIMITS}), tmp_path)
    summary = testbed.open_run(tmp_path).summary()
    radar = summary.incumbents["radar"]
    assert (radar.on_steps, radar.outage, summary.verdict) == (10, 1, "missed")


def test_on_the_air_somebody_elses_radar_is_scored_while_the_sensors_hear_it(tmp_path, monkeypatch):
    clock, steps = VirtualClock(), []
    world = emulate(small_lab(FOREIGN), clock)
    monkeypatch.setattr("testbed.on_air.open_fleet", lambda *_, **__: world.fleet(None))
    limits = {"expect": {"max_outage": 1, "max_reaction_s": 0.1}, "band.permit": "cabled"}
    lab = small_lab({**FOREIGN, **UNGUARDED, **ALWAYS_ON, **limits})
    with testbed.Experiment(lab, tmp_path, on_air=True, clock=clock) as experiment:
        for step in experiment.steps():
            if not steps:
                world.start(clock.now_s())
            steps.append(step)
    on = [step.incumbents.on[0] for step in steps]
    assert on == [step.incumbents.causes[0] in ("radar", "hold") for step in steps]
    summary = testbed.open_run(tmp_path).summary()
    assert [each.met for each in summary.expectations] == [None, False]  # it can miss, not meet
    radar = summary.incumbents["radar"]
    assert 10 <= radar.on_steps <= 10 + 4  # its span, and the hold
    assert radar.outage == 1


@pytest.mark.parametrize("fidelity", [{}, IQ], ids=["power", "iq"])
def test_bursts_do_not_wait_for_the_sensors_to_listen(tmp_path, fidelity):
    bursts = {"incumbents.radar.pulses_per_burst": 8, "incumbents.radar.burst_period_s": 0.13}
    lab = small_lab({**fidelity, **bursts, "duration_s": 0.9, "control.sensor_captures": 1})
    first_heard_s = {
        round(played.time_s[np.argmax(played.detected[:, 0])], 2)
        for seed in range(3 if fidelity else 8)
        for played in [Played(lab.with_changes({"seed": seed}), tmp_path / str(seed))]
        if played.detected.any()
    }
    assert min(first_heard_s) >= 0.5
    assert len(first_heard_s) > 1


@pytest.mark.parametrize(
    ("changes", "kind", "warned"),
    [
        ({"incumbents.radar.on_s": [[0.11, 0.14]]}, "short_span", True),
        ({"incumbents.radar.on_s": [[0.15, 0.16]]}, "short_span", False),
        ({"band.capture_samples": 8192}, "radar_slow", True),
        ({"band.capture_samples": 8192, "control.sensor_captures": 4}, "radar_slow", False),
        (
            {"band.capture_samples": 1024, "incumbents.radar.pulse_width_s": 1e-4},
            "radar_long",
            True,
        ),
        ({**DENSE, "incumbents.radar.pulse_rate_hz": 3000}, "radar_long", False),
        (DENSE, "radar_long", True),
    ],
)
def test_start_up_warns_of_a_radar_that_would_slip_through(tmp_path, changes, kind, warned):
    assert (kind in Played(small_lab({**changes, "duration_s": 0.2}), tmp_path).kinds()) == warned


@pytest.mark.parametrize(("radio", "jump_hz"), [("post", 60e3), ("a-tx", 100e3), ("a-tx", 300e3)])
def test_a_comb_that_has_left_its_slot_is_not_taken_for_silence(tmp_path, radio, jump_hz):
    def jump(experiment, step):
        if step.step == 2:
            experiment.sound_now()  # so the next frequency slot is a second away
        if step.step == 4:
            experiment.bench.emulation.air.faults.jump_frequency(radio, jump_hz)

    alone = {"links.b.enabled": False, "duration_s": 0.6}
    played = Played(small_lab({**deaf(0, -85), **IQ, **UNGUARDED, **alone}), tmp_path, jump)
    assert played.interference_dbm("post")[1:].min() > -80
    assert not any(step.incumbents.interference_dbm[0] <= -85 for step in played.steps[1:])
    assert "vanished" in next(event.text for event in played.events if event.kind == "unscored")


def test_a_gain_that_really_falls_is_believed_once_the_frequencies_are_found(tmp_path):
    fall = [{"at_s": 0.2, "set": {"air.loss_at_1m_db": 65}}]
    lab = small_lab({**deaf(0, -85), **IQ, **UNGUARDED, "duration_s": 0.6, "schedule": fall})
    _, refereed_dbm, true_dbm = refereed_and_true_dbm(lab, tmp_path, "post")
    assert refereed_dbm[-4:] == pytest.approx(true_dbm[-4:], abs=0.5)


def test_fading_that_begins_after_the_survey_ages_a_blinded_referees_gains(tmp_path):
    fading = [{"at_s": 0.1, "set": {"air.fading_db": 4, "air.coherence_s": 1}}]
    late = {"schedule": fading, "seed": 0, "duration_s": 3, "incumbents.radar.on_s": [[0.5, 3]]}
    lab = small_lab({**DENSE, **LIMITS, **late})
    _, refereed_dbm, true_dbm = refereed_and_true_dbm(lab, tmp_path, "radar")
    assert np.any(true_dbm[12:] > -84.5)
    assert not np.any((refereed_dbm <= -85) & (true_dbm > -84.5))


def test_a_radio_that_creeps_keeps_a_blinded_referees_gain_for_a_while(tmp_path):
    lab = small_lab({**DENSE, **LIMITS, "radios.a-tx.speed_m_per_s": 0.1})
    _, refereed_dbm, true_dbm = refereed_and_true_dbm(lab, tmp_path, "radar")
    assert refereed_dbm[1:] == pytest.approx(true_dbm[1:], abs=0.3)


def test_a_link_that_has_lost_its_antenna_hides_no_other(tmp_path, monkeypatch):
    lab = small_lab({**deaf(0, -65), **IQ, **UNGUARDED, "duration_s": 1, "band.permit": "cabled"})
    clock, levels_dbm = VirtualClock(), []
    world = emulate(lab, clock)
    monkeypatch.setattr("testbed.on_air.open_fleet", lambda *_, **__: world.fleet(None))
    gone = lab.with_changes({"radios.a-tx.position_m": [-3000, 0]})
    unannounced = {4: gone, 10: gone.with_changes({"radios.b-tx.position_m": [9, 6]})}
    with testbed.Experiment(lab, tmp_path, on_air=True, clock=clock) as experiment:
        for step in experiment.steps():
            if step.step == 0:
                world.start(clock.now_s())
            if step.step in unannounced:
                world.apply(unannounced[step.step])
            levels_dbm.append(step.incumbents.interference_dbm[0])
    names = list(lab.radios)
    gain_db = world.air.gain_db()[names.index("b-tx"), names.index("post")]
    true_dbm = step.links.power_dbm[1] + gain_db
    assert true_dbm > -64
    assert levels_dbm[12:] == pytest.approx([true_dbm] * 8, abs=0.3)


def test_a_change_of_still_air_leaves_a_blinded_referee_able_to_score(tmp_path):
    change = [{"at_s": 0.2, "set": {"air.path_loss_exponent": 3.1}}]
    Played(small_lab({**DENSE, **LIMITS, "schedule": change}), tmp_path)
    assert testbed.open_run(tmp_path).summary().verdict == "met"
