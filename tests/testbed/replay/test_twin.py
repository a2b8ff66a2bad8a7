import json
import math

import numpy as np
import pytest

import testbed
from radios.emulator.unit import Unit
from radios.errors import BadInput
from radios.profile import load_profile
from testbed.cli import main
from testbed.replay import Replay
from testbed.replay.agreement import compare
from testbed.runs.store import Store
from tests.labs import IQ, small_lab
from tests.support import shared_file
from tests.testbed.runs.scripted import make_lab, record

WANDERING = {
    "duration_s": 4,
    "air": {"fidelity": "power", "shadowing_db": 5, "fading_db": 3, "calibration_error_db": 0},
    "control": {"power": "fixed", "guard": "observe"},
}


def replay_command(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main(["replay", *map(str, arguments)])
    return stop.value.code, capsys.readouterr()


@pytest.fixture(scope="module")
def wandering(tmp_path_factory):
    """A fading run whose first link an operator turns off halfway."""
    folder = tmp_path_factory.mktemp("wandering")
    with testbed.Experiment(make_lab(folder, **WANDERING), folder / "run") as experiment:
        for step in experiment.steps():
            if step.step == 40:
                experiment.change({"links.l0.enabled": False})
    return testbed.open_run(folder / "run")


def test_the_basement_replays_within_half_a_decibel(tmp_path, capsys):
    run = testbed.run(shared_file("labs/basement.toml"), out=tmp_path / "run", report=False)
    status, printed = replay_command(capsys, run.folder, "--out", tmp_path / "again", "--json")
    assert status == 0
    agreement = json.loads(printed.out)["agreement"]
    again = testbed.open_run(tmp_path / "again")
    for link in "abc":
        before, after = (
            np.mean([r["sinr_db"] for r in rows if r["link"] == link and r["time_s"] > 0])
            for rows in (run.table("links"), again.table("links"))
        )
        assert abs(after - before) <= 0.5
        found = agreement["links"][link]["mean_sinr_db"]["difference"]
        assert found == pytest.approx(after - before, abs=1e-5)


def test_the_replay_follows_the_recorded_fading_and_changes_not_the_seed(wandering, tmp_path):
    result = Replay(wandering, {"seed": 99}, tmp_path / "again").run()
    assert result.run.schedule() == wandering.schedule() != []
    for link in result.agreement.links.values():
        assert link.sinr_rms_db < 0.6
        assert link.same_admission_share == 1
    assert json.loads((tmp_path / "again" / "replay.json").read_text())["steps_compared"] == 80

    other = testbed.run(wandering.lab, {"seed": 99}, out=tmp_path / "other", report=False)
    stores = Store(wandering.folder), Store(other.folder)
    unrelated = compare(*stores, wandering.summary(), other.summary())
    assert min(link.sinr_rms_db for link in unrelated.links.values()) > 2


def test_an_override_is_judged_by_the_limits(wandering, tmp_path, capsys):
    overrides = ["--set", "expect.min_sum_rate=500", "--set", "air.fading_db=9"]
    status, printed = replay_command(capsys, wandering.folder, "--out", tmp_path / "x", *overrides)
    assert status == 1
    assert "MISSED: min_sum_rate = 500" in printed.out
    assert "air.fading_db: this changes no path that the run measured" in printed.err


def test_what_cannot_be_replayed_is_refused(wandering, tmp_path):
    with pytest.raises(BadInput, match="measured only the paths that it used"):
        Replay(wandering, {"links.l0.rx": "esc"}, tmp_path / "again")
    with pytest.raises(BadInput, match="never overwritten"):
        Replay(wandering, out=wandering.folder)
    with pytest.raises(BadInput, match="no steps"):
        Replay(record(tmp_path, make_lab(tmp_path), []), out=tmp_path / "again")


def test_a_run_on_the_air_needs_no_positions_and_no_gain_table(tmp_path):
    lab = make_lab(tmp_path, links=1, placed=False, control={"power": "fixed", "guard": "observe"})
    step = {"gain_db": np.array([[-60, -70, math.nan, -65]], np.float32)}
    run = record(tmp_path, lab, [step] * 20, on_air=True)
    again = Replay(run, out=tmp_path / "again").run().run
    *_, last = again.table("links")
    noise_dbm = -173.975 + 10 * math.log10(4.096e6) + 8
    assert last["sinr_db"] == pytest.approx(last["power_dbm"] - 65 - noise_dbm, abs=0.7)
    assert not again.summary().on_air


@pytest.mark.parametrize("fidelity", ["iq", "power"])
def test_the_twin_has_the_noise_floors_that_the_run_measured(tmp_path, fidelity):
    air = {"fidelity": fidelity, "calibration_error_db": 4, "path_loss_exponent": 4}
    control = {"power": "fixed", "guard": "observe", "survey_s": 0.1}
    lab = make_lab(tmp_path, links=1, duration_s=0.5, air=air, control=control)
    receiver = lab.links["l0"].rx
    changes = {f"radios.{receiver}.extra_noise_db": 12, f"radios.{receiver}.pad_db": 20}
    run = testbed.run(lab, changes, out=tmp_path / "run", report=False)
    noise_dbm = next(row for row in run.table("radios") if row["radio"] == receiver)["noise_dbm"]
    unit = Unit(receiver, load_profile("pluto"), seed=lab.seed, calibration_error_db=4)
    assert abs(unit.rx_error_db) > 1
    expected_dbm = -173.975 + 10 * math.log10(4.096e6) + 8 + 20 + 12 + unit.rx_error_db
    assert noise_dbm == pytest.approx(expected_dbm, abs=0.2)

    link = Replay(run, out=tmp_path / "again").run().agreement.links["l0"]
    assert abs(link.noise_difference_db) < 0.2
    assert abs(link.mean_sinr_db.difference) < 0.2


def test_multipath_is_not_applied_twice(tmp_path):
    lab = small_lab({**IQ, "air.taps": 4, "control.power": "fixed", "duration_s": 0.4})
    run = testbed.run(lab, out=tmp_path / "run", report=False)
    agreement = Replay(run, out=tmp_path / "again").run().agreement
    assert agreement.worst_mean_sinr_difference_db < 0.2


def test_somebody_elses_radar_is_on_when_it_was_heard(tmp_path):
    foreign = {"position_m": [500, 0], "power_dbm": 30, "threshold_dbm": -80}
    lab = make_lab(tmp_path, links=1, incumbents=()).with_changes({"incumbents.ship": foreign})
    causes = ["", "radar", "hold", "radar", "hold", "", "sensor lost", "pulses"]
    steps = [{"causes": (cause,), "detected": bool(cause)} for cause in causes]
    replay = Replay(record(tmp_path, lab, steps, on_air=True), out=tmp_path / "again")
    assert replay.lab.incumbents["ship"].on_s == ((0.05, 0.2), (0.35, 0.4))


def test_a_link_refused_from_the_start_does_not_set_the_worst_difference(tmp_path):
    lab, runs = make_lab(tmp_path, links=2), []
    for name, first_db, sinr_db in (("a", -50, 10), ("b", -60, 11)):
        refused = {"sinr_db": [sinr_db, math.nan], "power_dbm": [0, -math.inf]}
        runs += [record(tmp_path / name, lab, [{"sinr_db": [sinr_db, first_db]}, refused, refused])]
    found = compare(*(Store(run.folder) for run in runs), *(run.summary() for run in runs))
    assert found.worst_mean_sinr_difference_db == 1
    assert found.links["l1"].mean_sinr_db.difference is None


def test_steps_are_compared_by_their_time(tmp_path, monkeypatch):
    monkeypatch.setattr("testbed.runs.recorder._BLOCK_BYTES", 1000)
    monkeypatch.setattr("testbed.runs.recorder._BACKLOG_BYTES", 2000)
    monkeypatch.setattr("testbed.runs.store._CHUNK_VALUES", 100)
    lab = make_lab(tmp_path, links=2)
    skipping = [{"time_s": 0.15 * i, "sinr_db": [3 * i, math.nan]} for i in range(30)]
    steady = [{"sinr_db": [i + 2, 9], "admitted": [True, i < 45]} for i in range(100)]
    runs = record(tmp_path / "a", lab, skipping), record(tmp_path / "b", lab, steady)
    found = compare(*(Store(run.folder) for run in runs), *(run.summary() for run in runs))
    assert found.steps_compared == 30
    assert found.links["l0"].sinr_rms_db == 2
    assert found.links["l1"].same_admission_share == 0.5
    assert found.links_heard_in_one_run_only == ("l1",)
