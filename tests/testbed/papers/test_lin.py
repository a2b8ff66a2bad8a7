import numpy as np

import testbed
from testbed.papers import page, reproduce
from tests.oracle import Truth, read_gains_db
from tests.support import shared_file


def test_the_reproduction_runs_and_finds_the_papers_mask_weak():
    found = reproduce("lin", quick=True)
    settled, mobile, zones, _, privacy = found.tables
    priced = [row for row in settled.rows if row[1] == "Priced loop"]
    assert [row[0] for row in priced] == [60, 135, 240]
    assert all(row[4] <= 20 and row[5] >= 99 for row in priced)
    assert mobile.rows[0][2] == 100
    assert all(row[3] >= row[4] > 0 for row in zones.rows[1:])
    error = {row[0]: row[1] for row in privacy.rows}
    assert error["None"] == 0 < error["The paper's"] < 3 < error["Ours, 20 dB"]
    assert all(page.picture(figure).startswith(b"\x89PNG") for figure in found.figures)


def test_the_lab_protects_a_ship_that_sails_in(tmp_path):
    run = testbed.run("lin", {"air.fidelity": "power"}, out=tmp_path, report=False)
    summary = run.summary()
    assert (summary.verdict, summary.guard_interventions) == ("met", 0)
    assert summary.sum_rate_protecting < summary.sum_rate_clear
    assert all(link.floor_met_share > 0.8 for link in summary.links.values())


def test_dca_alone_protects_the_basements_radar(tmp_path):
    changes = {"control.power": "dca", "control.guard": "observe", "air.fidelity": "power"}
    run = testbed.run(shared_file("labs/basement.toml"), changes, out=tmp_path, report=False)
    truth = Truth(run.lab, read_gains_db(shared_file("data/indoor_10node_rss/link_means.csv")))
    time_s, power_w = truth.exported(run)
    protecting = power_w[(time_s > 2.04) & (time_s < 3.99)]
    assert not truth.over(protecting).any()
    assert truth.sum_rate(protecting).mean() >= 14.0
    assert np.all(10 * np.log10(truth.sinr(protecting)) >= 3 - 0.5)


def test_under_fading_one_impossible_floor_starves_nobody(tmp_path):
    changes = {"control.power": "esc", "control.admission": "none", "control.survey_s": 30}
    lab = shared_file("labs/fading.toml")
    summary = testbed.run(lab, changes | {"duration_s": 10}, out=tmp_path, report=False).summary()
    assert summary.incumbents["radar"].outage <= 0.05
    assert summary.sum_rate > 25
    assert [link.floor_met_share > 0.5 for link in summary.links.values()] == [True] * 5 + [False]
