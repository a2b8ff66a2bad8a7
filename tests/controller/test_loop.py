"""The loop's rules, on the emulator's readings."""

import numpy as np
import pytest

from controller import PowerStage
from radios.errors import BadInput, RadioError
from testbed import Experiment, Lab, open_run
from tests.labs import ALWAYS_ON, IQ, SETTINGS, Played, small_lab

HERE = "tests.controller.test_loop"


class Unruly(PowerStage):
    """Behaves for five steps."""

    def __init__(self, settings, seed):
        super().__init__(settings, seed)
        self.calls = 0

    def powers(self, observation):
        self.calls += 1
        return np.full(2, 1e-6) if self.calls <= 5 else self.misbehave(observation)


class Raises(Unruly):
    def misbehave(self, observation):
        raise ZeroDivisionError("oops")


class Exits(Unruly):
    def misbehave(self, observation):
        raise SystemExit


class NotANumber(Unruly):
    def misbehave(self, observation):
        return np.array([1e-3, np.nan])


class WrongShape(Unruly):
    def misbehave(self, observation):
        return np.full(3, 1e-3)


class Nothing(Unruly):
    def misbehave(self, observation):
        return None


class Chatty(PowerStage):
    def powers(self, observation):
        print("hello")
        return observation.links.min_power_w


class Tampers(PowerStage):
    def powers(self, observation):
        observation.links.max_power_w[:] = 1
        for incumbent in observation.incumbents:
            incumbent.gains.mean_db[:] = -200
            incumbent.gains.covariance_db2[:] = 0
        return np.ones(2)


def test_links_start_from_their_minimum_back_off_and_recover(tmp_path):
    played = Played(small_lab(), tmp_path)
    over = played.interference_dbm() > -85
    assert np.all(played.power_dbm[0] == -86.75)
    assert over[played.between(0.15, 0.55)].all()
    assert not over[played.between(0.55, 1.2)].any()
    assert over[played.between(1.3, 1.5)].all()
    assert not any(step.guard_intervened for step in played.steps)


@pytest.mark.parametrize("stage", ["Raises", "Exits", "NotANumber", "WrongShape", "Nothing"])
def test_a_stage_that_fails_never_raises_a_power(tmp_path, stage):
    lab = small_lab({"control.power": f"{HERE}:{stage}", "incumbents.radar.threshold_dbm": -105})
    played = Played(lab, tmp_path)
    assert np.all(np.diff(played.power_dbm[1:], axis=0) <= 0)
    assert np.all(played.interference_dbm()[played.between(0.55, 1.0)] < -105)
    (alarm,) = [event for event in played.events if event.kind == "stage_failed"]
    assert stage in alarm.text


def test_a_run_whose_stage_failed_meets_no_limit_and_names_the_line(tmp_path):
    lab = small_lab({"control.power": f"{HERE}:Raises", "expect": {"max_outage": 1}})
    (alarm,) = [event for event in Played(lab, tmp_path).events if event.kind == "stage_failed"]
    assert f"test_loop.py, line {Raises.misbehave.__code__.co_firstlineno + 1}" in alarm.text
    run = open_run(tmp_path)
    assert (run.summary().stage_failures, run.summary().verdict) == (1, "unchecked")
    assert "A stage failed" in run.write_report().read_text()


def test_what_a_stage_prints_goes_to_standard_error(tmp_path, capsys):
    Played(small_lab({"control.power": f"{HERE}:Chatty", "duration_s": 0.05}), tmp_path)
    assert capsys.readouterr() == ("", "hello\n")


def test_a_stage_cannot_talk_the_guard_round(tmp_path):
    played = Played(small_lab({"control.power": f"{HERE}:Tampers", **ALWAYS_ON}), tmp_path)
    assert np.all(played.interference_dbm() < -85)


def test_a_stage_that_does_not_exist_is_refused_before_anything_runs(tmp_path):
    with pytest.raises(BadInput, match=r"nowhere\.py beside the lab file"):
        Played(small_lab({"control.power": "nowhere:Stage"}), tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_decreases_are_applied_before_increases(tmp_path):
    totals = []

    def spy(experiment, step):
        if step.step:
            return
        fleet, emulation = experiment.bench.fleet, experiment.bench.emulation
        transmit = fleet.transmit

        def watched(radios, power_dbm, lease_s):
            before = emulation.power_dbm()[radios]
            if set(radios) <= {2, 4}:
                totals.append((np.any(power_dbm < before - 0.3), np.any(power_dbm > before + 0.3)))
            return transmit(radios, power_dbm, lease_s)

        fleet.transmit = watched

    swap = {"at_s": 0.2, "set": {"links.a.max_power_dbm": -20, "links.b.max_power_dbm": 0}}
    changes = {"control.power": "fixed", "links.b.max_power_dbm": -20, "duration_s": 0.4}
    Played(small_lab({**changes, "schedule": [swap]}), tmp_path, spy)
    assert [moves for moves in totals if any(moves)] == [(True, False), (False, True)]


def test_a_link_joins_and_leaves_by_its_spans(tmp_path):
    played = Played(small_lab({"links.b.on_s": [[0.3, 0.8]], **ALWAYS_ON}), tmp_path)
    assert np.array_equal(np.isfinite(played.power_dbm[:, 1]), played.between(0.3, 0.8))
    assert np.all(played.sinr_db[played.between(0.5, 0.8), 1] > 4.5)
    assert np.all(played.interference_dbm() < -85)
    assert played.steps[0].links.reasons == {1: "switched off"}


def test_a_denied_link_is_probed_within_the_budget(tmp_path):
    ages_s, loudest_dbm = [], []

    def spy(experiment, step):
        if step.step:
            return
        fleet, emulation = experiment.bench.fleet, experiment.bench.emulation
        measure, gain_db = fleet.measure, emulation.air.gain_db()[[2, 4], 0]

        def watched(*args):
            power_dbm = emulation.power_dbm()[[2, 4]]
            loudest_dbm.append(10 * np.log10(np.sum(10 ** ((power_dbm + gain_db) / 10))))
            if np.isfinite(power_dbm[1]):
                ages_s.append(experiment.bench.clock.now_s())
            return measure(*args)

        fleet.measure = watched

    changes = {"control.zoning": "static", "control.static.radius_m": 11, "duration_s": 3.5}
    played = Played(small_lab({**changes, **ALWAYS_ON}), tmp_path, spy)
    assert np.all(played.power_dbm[1:, 1] == -np.inf)
    assert np.diff(ages_s) == pytest.approx([1, 1], abs=0.11)
    assert max(loudest_dbm) < -85


def test_a_lost_link_stays_in_the_budget_until_its_lease_has_passed(tmp_path):
    def fail(experiment, step):
        if step.step == 9:
            experiment.bench.emulation.air.faults.stall("a-tx", 1.5)

    played = Played(small_lab({**ALWAYS_ON, "duration_s": 3.0}), tmp_path, fail)
    allowed_dbm = np.array([step.incumbents.effective_threshold_dbm[0] for step in played.steps])
    assert np.all(allowed_dbm[played.between(0.55, 0.95)] < allowed_dbm[5] - 1)
    assert allowed_dbm[played.between(1.3, 1.9)] == pytest.approx(allowed_dbm[5], abs=0.1)
    assert np.all(np.isfinite(played.sinr_db[1:, 1]))
    assert np.all(played.sinr_db[played.between(2.6, 3.0), 0] > 4.5)
    assert [kind for kind in played.kinds() if "node" in kind] == ["node_lost", "node_rejoined"]
    assert all(step.incumbents.interference_dbm[0] < -85 for step in played.steps)


def test_a_lost_link_that_is_still_heard_raises_an_alarm(tmp_path):
    def freeze(experiment, step):
        if step.step == 5:
            node = experiment.bench.fleet._nodes[2]
            node.check_lease = lambda: None
            node._radio.silence = node._radio.set_tx_gain = broken

    def broken(*args):
        raise RadioError("frozen")

    played = Played(small_lab({**IQ, **ALWAYS_ON, "duration_s": 1.3}), tmp_path, freeze)
    (alarm,) = [event for event in played.events if event.kind == "still_transmitting"]
    assert 0.8 <= alarm.time_s <= 1.0
    assert all(step.incumbents.interference_dbm[0] < -85 for step in played.steps)


def test_a_lost_sensor_counts_as_an_incumbent(tmp_path):
    def unplug(experiment, step):
        if step.step == 5:
            experiment.bench.emulation.air.faults.drop("esc")

    played = Played(small_lab({"incumbents.radar.enabled": False}), tmp_path, unplug)
    assert played.steps[6].incumbents.causes == ("sensor lost",)
    assert np.all(played.interference_dbm()[7:] < -85)
    assert np.all(played.power_dbm[-1] == -np.inf)


def test_a_link_is_dropped_when_cuts_keep_breaking_floors(tmp_path):
    changes = {"control.power": "fixed", "radios.b-tx.position_m": [10, 4], **ALWAYS_ON}
    played = Played(small_lab({**changes, "links.a.min_sinr_db": 20}), tmp_path)
    assert played.sinr_db[1, 0] < 19
    assert np.all(played.sinr_db[8:, 0] > 20)
    assert "guard" in played.steps[-1].links.reasons[1]


@pytest.mark.parametrize("fidelity", [{}, IQ], ids=["power", "iq"])
def test_overheard_pulses_protect_without_a_survey(tmp_path, fidelity):
    changes = {"incumbents.radar.knowledge": "overheard", "air.shadowing_db": 6, "duration_s": 1.0}
    played = Played(small_lab({**fidelity, **changes}), tmp_path)
    protected_dbm = played.interference_dbm()[played.between(0.55, 1.0)]
    assert np.all(protected_dbm < -85)
    assert protected_dbm[-1] > -93


def test_the_controller_keeps_no_gain_to_an_incumbent_that_it_only_models(tmp_path):
    seen = []

    def look(experiment, step):
        seen.append(experiment._stepper.loop.observer.gains.mean_db[0].copy())

    played = Played(small_lab({"incumbents.radar.knowledge": "model"}), tmp_path, look)
    assert np.isnan(seen).all()
    assert np.all(played.interference_dbm()[played.between(0.55, 1.0)] < -85)


def test_somebody_elses_radar_is_protected_and_has_no_referee(tmp_path):
    foreign = {"incumbents.radar.radio": None, "incumbents.radar.position_m": [12, 3.001]}
    played = Played(small_lab({**foreign, **ALWAYS_ON}), tmp_path)
    assert played.detected.all()
    assert np.all(played.interference_dbm() < -85)
    assert np.isnan(played.steps[-1].incumbents.interference_dbm[0])


def test_two_radars_are_each_protected_while_they_are_on(tmp_path):
    second = {
        "radios.ship.position_m": [-6, 3],
        "radios.west.position_m": [-4, 4],
        "sensors.west.radio": "west",
        "incumbents.ship": {
            "radio": "ship",
            "power_dbm": 0,
            "threshold_dbm": -88,
            "pulse_rate_hz": 700,
            "pulse_width_s": 10e-6,
            "on_s": [[0.2, 0.7]],
        },
    }
    played = Played(small_lab({**IQ, **second, "duration_s": 1.2}), tmp_path)
    assert np.all(played.interference_dbm("ship")[played.between(0.25, 0.7)] < -88)
    assert np.all(played.interference_dbm("radar")[played.between(0.55, 1.0)] < -85)
    assert not played.detected[played.between(0, 0.5), 0].any()
    assert not played.detected[played.between(0.95, 1.2), 1].any()


def test_a_link_that_moves_toward_the_radar_is_turned_down(tmp_path):
    walk = {"radios.a-tx.waypoints": [[0, 0, 0], [1.5, 9, 1]], **ALWAYS_ON}
    played = Played(small_lab(walk), tmp_path)
    assert all(step.incumbents.interference_dbm[0] < -85 for step in played.steps)
    assert played.power_dbm[-1, 0] < played.power_dbm[:, 0].max() - 5


def test_no_receiver_is_brought_near_its_damage_limit(tmp_path):
    cabled = {"radios.a-rx.position_m": [-0.1, 0], "air.loss_at_1m_db": 35, "duration_s": 0.3}
    changes = {**cabled, "control.power": "fixed", "radios.a-rx.model": "b200"}
    played = Played(small_lab(changes), tmp_path)
    assert np.all(played.power_dbm[:, 0] + played.true_gain_db[2, 3] < -15 - 9.5)
    assert "damage_limit" in played.kinds()


def test_a_link_that_could_not_be_sounded_damages_no_receiver(tmp_path):
    radar = {"position_m": [12, 3.5], "power_dbm": 0, "threshold_dbm": -170, "on_s": [[5, 6]]}
    cabled = {"radios.a-rx": {"position_m": [-0.1, 0], "model": "b200"}, "air.loss_at_1m_db": 35}
    lab = Lab.from_settings({**SETTINGS, "incumbents": {"ship": {**radar, "knowledge": "model"}}})
    played = Played(lab.with_changes({**cabled, "control.power": "fixed"}), tmp_path)
    assert -40 < np.max(played.power_dbm[:, 0] + played.true_gain_db[2, 3]) < -15 - 9.5
    assert "unsounded" in played.kinds()


def test_a_radar_that_would_damage_a_receiver_is_refused(tmp_path):
    close = {"radios.esc.position_m": [12.1, 3], "air.loss_at_1m_db": 35}
    with pytest.raises(BadInput, match=r"incumbents\.radar\.power_dbm.*damage"):
        Played(small_lab({**close, "radios.esc.model": "b200"}), tmp_path)


def test_start_up_warns_when_the_sensors_cannot_hear_the_radar(tmp_path):
    far = {"radios.radar.position_m": [60, 3], "radios.esc.position_m": [1, 0], "duration_s": 0.1}
    assert "radar_unheard" in Played(small_lab(far), tmp_path / "far").kinds()
    assert "radar_unheard" not in Played(small_lab(), tmp_path / "near").kinds()


@pytest.mark.parametrize("fidelity", [{}, IQ], ids=["power", "iq"])
@pytest.mark.parametrize("empty", [("incumbents",), ("incumbents", "sensors"), ("links",)])
def test_a_lab_may_lack_a_role(tmp_path, fidelity, empty):
    settings = {**SETTINGS, **{table: {} for table in empty}, "duration_s": 0.6}
    played = Played(Lab.from_settings(settings).with_changes(fidelity), tmp_path)
    assert len(played.steps) == 12
    assert np.all(played.sinr_db[-1] > 5 - 0.5)  # the best sum-rate puts one link on its floor
    assert played.detected[-1].all()


@pytest.mark.parametrize(("stall_s", "starts"), [(2, True), (60, False)])
def test_start_up_waits_a_while_for_a_radio_that_is_slow(tmp_path, stall_s, starts):
    with Experiment(small_lab(), tmp_path) as experiment:
        experiment.bench.emulation.air.faults.stall("b-rx", stall_s)
        if starts:
            assert next(experiment.steps()).radios.connected.all()
        else:
            with pytest.raises(RadioError, match="b-rx: no reply"):
                next(experiment.steps())


def test_a_link_at_its_cap_buys_a_steady_quiet_for_its_floor(tmp_path):
    paths = ["at,ar,-79", "bt,ar,-78", "bt,br,-45", "at,br,-140", "at,bt,-120", "ar,br,-120"]
    (tmp_path / "g.csv").write_text("\n".join(["tx,rx,gain_db", *paths]))
    settings = {
        "duration_s": 3,
        "band": {"center_hz": 915e6},
        "air": {"gains": "g.csv", "fidelity": "power"},
        "radios": {name: {} for name in ("at", "ar", "bt", "br")},
        "links": {
            "a": {"tx": "at", "rx": "ar", "min_sinr_db": 7.7},
            "b": {"tx": "bt", "rx": "br", "min_sinr_db": 8.5},
        },
    }
    played = Played(Lab.from_settings(settings, tmp_path), tmp_path / "run")
    assert played.sinr_db[10:, 0] == pytest.approx(7.7, abs=0.3)
