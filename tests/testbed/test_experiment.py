import threading
import time

import numpy as np
import pytest

import testbed
from controller import PowerStage, survey
from radios.errors import BadInput
from tests.labs import ALWAYS_ON, IQ, Played, small_lab

HERE = "tests.testbed.test_experiment"


class Hangs(PowerStage):
    def powers(self, observation):
        while np.all(observation.power_w > 0.9e-3):
            pass
        return observation.links.max_power_w


class Slow(PowerStage):
    def powers(self, observation):
        time.sleep(0.2)
        return observation.links.max_power_w


def test_a_change_takes_effect_at_the_next_step_and_is_recorded(tmp_path):
    def lower(experiment, step):
        if step.step == 9:
            experiment.change({"incumbents.radar.threshold_dbm": -95})

    played = Played(small_lab(ALWAYS_ON), tmp_path, lower)
    assert played.interference_dbm()[10] > -90
    assert np.all(played.interference_dbm()[11:] < -95)
    assert testbed.open_run(tmp_path).schedule() == [
        {"at_s": 0.55, "set": {"incumbents.radar.threshold_dbm": -95}}
    ]


def test_the_ceiling_cannot_be_raised_during_a_run(tmp_path):
    def push(experiment, step):
        for changes in ({"band.max_power_dbm": 3}, {"links.a.max_power_dbm": 3}):
            with pytest.raises(BadInput):
                experiment.change(changes)

    assert Played(small_lab({"duration_s": 0.3}), tmp_path, push).power_dbm.max() <= 0


@pytest.mark.parametrize("fidelity", [{}, IQ], ids=["power", "iq"])
def test_a_pause_silences_at_once_and_resumes_from_the_minimum(tmp_path, fidelity):
    def pause(experiment, step):
        if step.step == 5:
            assert np.isfinite(experiment.bench.emulation.power_dbm()).sum() == 3
            experiment.pause()
            assert not np.isfinite(experiment.bench.emulation.power_dbm()).any()
            threading.Timer(0.05, experiment.resume).start()

    played = Played(small_lab({**fidelity, **ALWAYS_ON, "duration_s": 0.6}), tmp_path, pause)
    assert len(played.steps) == 12
    assert np.all(played.power_dbm[6] == -86.75)
    assert np.all(played.sinr_db[-1] > 4.5)


def pause_in_the_survey(experiment, monkeypatch, meanwhile=lambda: None):
    """Once the oscillators are aligned. It resumes at once."""
    watch = survey._watch

    def pause_first(*arguments):
        monkeypatch.setattr(survey, "_watch", watch)
        experiment.pause()
        meanwhile()
        experiment.resume()
        return watch(*arguments)

    monkeypatch.setattr(survey, "_watch", pause_first)


def test_a_pause_in_the_survey_leaves_its_gains_true(tmp_path, monkeypatch):
    lab = small_lab({**IQ, "band.center_hz": 3.6e9, "duration_s": 0.1})
    with testbed.Experiment(lab, tmp_path) as experiment:
        pause_in_the_survey(experiment, monkeypatch)
        list(experiment.steps())
        air = experiment.bench.emulation.air
        assert np.ptp([air.frequency_error_hz(radio) for radio in range(6)]) < 200
        true_db = air.gain_db()[[2, 4], 0]
    surveyed_db = [row["gain_db"] for row in testbed.open_run(tmp_path).table("survey")]
    assert np.abs(np.reshape(surveyed_db, (-1, 2)) - true_db).max() < 0.5


def test_a_cap_set_while_the_survey_is_paused_holds_in_the_survey(tmp_path, monkeypatch):
    sent_dbm = []
    with testbed.Experiment(small_lab({"duration_s": 0.1}), tmp_path) as experiment:
        fleet, emulation = experiment.bench.fleet, experiment.bench.emulation
        measure = fleet.measure
        fleet.measure = lambda *args: sent_dbm.append(emulation.power_dbm()[2]) or measure(*args)

        def lower():
            assert max(sent_dbm) > -30
            sent_dbm.clear()
            experiment.change({"links.a.max_power_dbm": -60})

        pause_in_the_survey(experiment, monkeypatch, lower)
        list(experiment.steps())
    assert -61 < max(sent_dbm) <= -60
    changed = [{"at_s": 0, "set": {"links.a.max_power_dbm": -60}}]
    assert testbed.open_run(tmp_path).schedule() == changed


def test_a_link_switched_off_in_a_pause_does_not_come_on_again(tmp_path):
    def switch_off(experiment, step):
        if step.step == 2:
            experiment.pause()
            experiment.change({"links.b.enabled": False})
            experiment.resume()

    power_dbm = Played(small_lab({"duration_s": 0.3}), tmp_path, switch_off).power_dbm
    assert np.isfinite(power_dbm[:, 1]).tolist() == [True] * 3 + [False] * 3


def test_a_freeze_between_steps_sends_no_radar_outside_its_span(tmp_path):
    def freeze_in_the_next_wait(experiment, step):
        clock = experiment.bench.clock
        wait_until = clock.wait_until

        def oversleep(time_s):
            clock.wait_until = wait_until
            wait_until(time_s + 0.71)

        if step.time_s == 0.6:
            clock.wait_until = oversleep

    played = Played(small_lab(), tmp_path, freeze_in_the_next_wait)
    assert played.time_s[12:14].tolist() == [0.6, 1.35]
    assert [step.incumbents.on[0] for step in played.steps[12:14]] == [True, False]


def test_stop_ends_the_run_and_says_why(tmp_path):
    played = Played(small_lab(), tmp_path, lambda e, step: step.step == 3 and e.stop("Enough."))
    summary = testbed.open_run(tmp_path).summary()
    assert (len(played.steps), summary.state, summary.reason) == (4, "stopped", "Enough.")


@pytest.mark.parametrize("error", [RuntimeError, KeyboardInterrupt])
def test_any_way_out_silences_every_radio(tmp_path, error):
    def run_until_the_error():
        with testbed.Experiment(small_lab({**IQ, **ALWAYS_ON}), tmp_path) as experiment:
            emulations.append(experiment.bench.emulation)
            for step in experiment.steps():
                if step.step == 2:
                    assert np.isfinite(emulations[0].power_dbm()).sum() == 3
                    raise error

    emulations = []
    with pytest.raises(error):
        run_until_the_error()
    assert not np.isfinite(emulations[0].power_dbm()).any()
    assert testbed.open_run(tmp_path).summary().steps == 3


def test_on_air_needs_a_permit(tmp_path):
    with pytest.raises(BadInput, match=r"band\.permit"):
        testbed.run(small_lab(), out=tmp_path, on_air=True)


def test_the_captures_round_a_detection_are_kept(tmp_path):
    Played(small_lab({**IQ, "record.captures_mb": 5, "duration_s": 0.8}), tmp_path)
    (kept,) = (tmp_path / "captures").glob("*.sigmf-meta")
    assert "0.500s-radar" in kept.name


def play_until(done, stage, out, **control):
    """On the wall clock. The radar comes on once the links are at full power."""

    def during(experiment, step):
        steps.append(step)
        if np.all(step.links.power_dbm == 0) and not experiment.lab.incumbents["radar"].enabled:
            experiment.change({"incumbents.radar.enabled": True})
        if done(steps):
            experiment.stop()

    steps = []
    changes = {**ALWAYS_ON, "incumbents.radar.enabled": False, "duration_s": 20}
    changes |= {"control": {"power": f"{HERE}:{stage}", **control}}
    played = Played(small_lab(changes), out, during, real_time=True)
    return played, [step.incumbents.on[0] for step in steps].index(True)


@pytest.mark.realtime
def test_a_stage_that_hangs_delays_no_protection_and_is_restarted(tmp_path):
    def restarted(steps):
        return any("restarted" in event.text for event in steps[-1].events)

    played, first_on = play_until(restarted, "Hangs", tmp_path, stage_timeout_s=1.0)
    assert restarted(played.steps)
    assert played.interference_dbm()[first_on] > -85
    assert np.all(played.interference_dbm()[first_on + 1 :] < -85)
    assert np.all(np.diff(played.power_dbm[first_on:], axis=0) <= 0)


@pytest.mark.realtime
def test_a_slow_stage_still_gets_its_way_under_the_guard(tmp_path):
    played, first_on = play_until(
        lambda steps: sum(step.incumbents.on[0] for step in steps) > 10, "Slow", tmp_path
    )
    assert np.all(played.power_dbm[first_on] == 0)
    assert np.all(played.interference_dbm()[first_on + 1 :] < -85)


@pytest.mark.realtime
def test_a_step_that_overruns_is_counted_and_the_loop_goes_on(tmp_path):
    def stall_once(experiment, step):
        if step.step == 2:
            fleet = experiment.bench.fleet
            measure = fleet.measure

            def slowly(*args):
                fleet.measure = measure
                time.sleep(0.18)
                return measure(*args)

            fleet.measure = slowly

    played = Played(small_lab({"duration_s": 0.8}), tmp_path, stall_once, real_time=True)
    assert played.steps[3].overran
    assert played.time_s[4] - played.time_s[3] > 0.14
    assert testbed.open_run(tmp_path).summary().state == "finished"


def test_a_change_asked_before_the_radios_are_open_is_made(tmp_path):
    experiment = testbed.Experiment(small_lab({"duration_s": 0.2}), tmp_path)
    experiment.change({"links.b.enabled": False})
    with experiment:
        last = list(experiment.steps())[-1]
    assert last.links.admitted.tolist() == [True, False]
