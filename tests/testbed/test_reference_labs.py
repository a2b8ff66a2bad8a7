"""Whole runs from the command line, judged from their exports and gains that the test knows."""

import json

import numpy as np
import pytest

import testbed
from testbed.cli import main
from tests.oracle import Truth, random_bench, read_gains_db
from tests.support import shared_file


def command(capsys, *arguments):
    with pytest.raises(SystemExit) as ended:
        main([str(argument) for argument in arguments])
    return ended.value.code, capsys.readouterr()


@pytest.fixture
def basement():
    gains_db = read_gains_db(shared_file("data/indoor_10node_rss/link_means.csv"))
    return shared_file("labs/basement.toml"), gains_db


def test_sound_finds_the_basements_gains(tmp_path, capsys, basement):
    lab, true_db = basement
    status, output = command(capsys, "sound", lab, "--out", tmp_path / "g.csv")
    found_db = read_gains_db(tmp_path / "g.csv")
    assert (status, found_db.keys()) == (0, true_db.keys())
    assert np.mean([abs(found_db[pair] - true_db[pair]) <= 0.5 for pair in true_db]) >= 0.95
    assert "emulated" in output.out


def test_esc_protects_the_basements_radar_and_recovers(tmp_path, capsys, basement):
    lab, gains_db = basement
    status, output = command(capsys, "run", lab, "--out", tmp_path, "--json")
    summary, run = json.loads(output.out), testbed.open_run(tmp_path)
    assert status == 0
    assert summary == json.loads((tmp_path / "summary.json").read_text())
    assert (tmp_path / "report.html").stat().st_size > 10_000

    truth = Truth(run.lab, gains_db)
    time_s, power_w = truth.exported(run)
    protecting = power_w[(time_s > 2.09) & (time_s < 3.99)]
    assert not truth.over(protecting).any()
    assert truth.over(power_w[(time_s > 0.24) & (time_s < 1.99)]).mean() >= 0.9
    assert truth.over(power_w[time_s > 4.59]).mean() >= 0.9
    assert truth.sum_rate(protecting).mean() >= 14.0
    assert np.all(10 * np.log10(truth.sinr(protecting[10:])) >= 3 - 0.5)
    assert summary["guard_interventions"] <= 2
    assert summary["sum_rate"] == pytest.approx(truth.sum_rate(power_w).mean(), rel=0.01)


def test_with_no_control_the_run_reports_the_harm(tmp_path, capsys, basement):
    harmful = ["control.power=fixed", "control.guard=observe", "duration_s=2.5"]
    options = [word for each in harmful for word in ("--set", each)]
    status, output = command(capsys, "run", basement[0], "--out", tmp_path, "--json", *options)
    radar = json.loads(output.out)["incumbents"]["radar"]
    assert (status, radar["outage"], radar["reaction_s"]) == (1, 1, None)
    assert "MISSED" in output.err


def test_the_desk_is_protected_near_its_optimum(tmp_path):
    run = testbed.run(shared_file("labs/desk.toml"), out=tmp_path, report=False)
    place = {name: np.array(radio.position_m) for name, radio in run.lab.radios.items()}
    gains_db = {
        (a, b): -31.7 - 25 * np.log10(np.linalg.norm(place[a] - place[b]))
        for a in place
        for b in place
        if a != b
    }
    truth = Truth(run.lab, gains_db)
    time_s, power_w = truth.exported(run)
    protecting = power_w[(time_s > 4.39) & (time_s < 8.99)]
    assert not truth.over(protecting).any()
    assert truth.sum_rate(protecting).mean() >= 0.8 * truth.optimum()
    assert truth.over(power_w[(time_s > 0.9) & (time_s < 3.99)]).mean() >= 0.9


@pytest.mark.parametrize("seed", [1001, 1002, 1003])
def test_a_random_bench_is_protected_near_its_optimum(tmp_path, seed):
    lab, gains_db = random_bench(seed, tmp_path)
    while (optimum := Truth(lab, gains_db).optimum()) is None:  # no powers meet its floors
        lab, gains_db = random_bench(seed := seed + 100, tmp_path)
    run = testbed.run(lab, {"duration_s": 2.3}, out=tmp_path / "run", report=False)
    truth = Truth(lab, gains_db)
    time_s, power_w = truth.exported(run)
    assert not truth.over(power_w[time_s > 0.59]).any()
    assert truth.sum_rate(power_w[time_s > 0.59]).mean() >= 0.8 * optimum


def test_the_same_seed_gives_the_same_export(tmp_path, capsys):
    exports = []
    for name, seed in (("a", 4), ("b", 4), ("c", 5)):
        changes = {"seed": seed, "duration_s": 0.5, "incumbents.radar.on_s": [[0.2, 1]]}
        testbed.run("demo", changes, out=tmp_path / name, report=False)
        tables = ("links", "incumbents")
        exports.append([command(capsys, "export", tmp_path / name, t)[1].out for t in tables])
    assert exports[0] == exports[1] != exports[2]


def test_protection_visibly_costs_rate_in_the_demo(tmp_path):
    summary = testbed.run("demo", {"duration_s": 4.0}, out=tmp_path, report=False).summary()
    assert summary.verdict == "met"
    assert summary.sum_rate_protecting < 0.8 * summary.sum_rate_clear
