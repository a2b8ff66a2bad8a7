import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter
from scipy.stats import norm

from controller.algorithms.outage import Spread, _normal_draws, sampling_margin
from controller.guard import Guard
from controller.knowledge import effective_samples
from controller.layout import IncumbentPlan
from controller.observation import IncumbentGains
from testbed import Experiment
from tests.labs import small_lab

NOWHERE = np.zeros(2)


def guard_for(mean_db, covariance_db2, outage=0.01, reserved_w=None, present=True):
    links = len(mean_db)
    plan = IncumbentPlan("r", 1e-11, outage, "survey", NOWHERE, NOWHERE, 1, 1e3, 0, 0, False)
    gains = IncumbentGains(np.array(mean_db, float), covariance_db2, np.zeros((0, links)), 1e6)
    guard = Guard(1, links, seed=0)
    guard.learn([plan], [gains], [present], np.zeros(links) if reserved_w is None else reserved_w)
    return guard


def true_outage(power_w, mean_db, covariance_db2, draws=300_000):
    gain_db = np.random.default_rng(9).multivariate_normal(mean_db, covariance_db2, draws)
    return np.mean(10 ** (gain_db / 10) @ power_w > 1e-11)


@pytest.mark.parametrize(
    ("deviation_db", "correlation", "outage"),
    [([6, 6, 6, 6], 0, 0.01), ([4, 8, 14, 5], 0, 0.1), ([6, 6, 10, 10], 0.5, 0.05)],
)
def test_the_cut_holds_the_outage_without_wasting_it(deviation_db, correlation, outage):
    mean_db = [-70, -72, -75, -68]
    covariance = np.outer(deviation_db, deviation_db) * (
        correlation + (1 - correlation) * np.eye(4)
    )
    ruling = guard_for(mean_db, covariance, outage).rule(np.full(4, 1e-3), 1, enforce=True)
    assert 0.75 * outage <= true_outage(ruling.power_w, mean_db, covariance) <= outage


def test_one_link_matches_the_closed_form():
    level_w = Spread(np.array([[36.0]]), 0.01, 0).level_w(np.ones(1))
    assert 10 * np.log10(level_w) == pytest.approx(6 * norm.isf(0.01), abs=0.05)


def test_the_bound_for_many_links_is_sound():
    links, rng = 300, np.random.default_rng(1)
    level_w = Spread(16 * np.eye(links), 0.01, 0).level_w(np.ones(links))
    totals = (10 ** (0.4 * rng.standard_normal((5000, links)))).sum(axis=1)
    assert np.quantile(totals, 0.99) < level_w < 2 * np.quantile(totals, 0.99)


def test_the_bank_is_made_before_time_0_and_not_when_the_radar_is_heard(tmp_path, monkeypatch):
    made = []
    monkeypatch.setattr(
        "controller.algorithms.outage._normal_draws",
        lambda *size: made.append(size) or _normal_draws(*size),
    )
    lab = small_lab({"air.fading_db": 4, "incumbents.radar.on_s": [[0.2, 0.4]], "duration_s": 0.4})
    with Experiment(lab, tmp_path) as experiment:
        seen = [(step.incumbents.detected[0], len(made)) for step in experiment.steps()]
    assert set(seen) == {(False, 1), (True, 1)}


def test_the_sampling_margin_is_the_normal_tolerance_factor():
    assert sampling_margin(0.01, 20) == pytest.approx(1.25 * (3.295 - 2.326), abs=0.005)


@pytest.mark.parametrize("correlation", [0.0, 0.9])
def test_correlated_snapshots_are_worth_fewer(correlation):
    rng, series = np.random.default_rng(2), np.zeros((4000, 6))
    for step in range(1, len(series)):
        series[step] = correlation * series[step - 1] + rng.standard_normal(6)
    expected = len(series) * (1 - correlation) / (1 + correlation)
    assert effective_samples(series) == pytest.approx(expected, rel=0.25)


@given(st.lists(st.tuples(st.floats(0, 1), st.floats(-110, -30)), min_size=1, max_size=8))
def test_steady_gains_never_pass_the_threshold_and_no_power_rises(links):
    asked_w, mean_db = np.array(links).T
    allowed_w = guard_for(mean_db, 4e-4 * np.eye(len(links))).rule(asked_w, 1, True).power_w
    assert allowed_w @ 10 ** (mean_db / 10) <= 1e-11
    assert np.all(allowed_w <= asked_w)


def test_observing_counts_the_cut_and_makes_none():
    ruling = guard_for([-70], np.array([[1e-6]])).rule(np.array([1e-3]), 1, enforce=False)
    assert ruling.power_w == 1e-3
    assert ruling.cut_db[0] == pytest.approx(10, abs=0.01)


def test_an_absent_incumbent_limits_nothing():
    ruling = guard_for([-70], np.array([[1.0]]), present=False).rule(np.array([1e-3]), 1, True)
    assert (ruling.power_w, ruling.cut_db) == (1e-3, 0)


def test_a_lost_link_keeps_its_part_of_the_budget():
    guard = guard_for([-70, -70], 1e-6 * np.eye(2), reserved_w=np.array([0, 0.75e-4]))
    assert guard.effective_threshold_w(0)[0] == pytest.approx(0.25e-11, rel=0.02)
    assert guard.rule(np.array([1e-3, 0]), 1, True).power_w[0] == pytest.approx(0.25e-4, rel=0.02)


def test_a_stage_that_aims_at_its_threshold_stops_being_cut():
    guard, cut = guard_for([-70, -70], 25 * np.eye(2)), []
    for _ in range(40):
        by_the_median_w = np.full(2, guard.effective_threshold_w(1)[0] / 2e-7)
        cut.append(guard.rule(by_the_median_w, 1, True).cut_db[0] > 0.01)
    assert cut[0]
    assert not any(cut[2:])


@pytest.mark.parametrize("snapshots", [400, 2400])
def test_the_margin_makes_a_correlated_survey_safe_19_times_in_20(snapshots):
    memory, safe = np.exp(-0.1), []
    for draws in np.random.default_rng(3).standard_normal((500, snapshots + 100)):
        series = lfilter([np.sqrt(1 - memory**2)], [1, -memory], draws)[100:]
        margin = sampling_margin(0.05, effective_samples(series[:, None]), snapshots)
        safe.append(series.mean() + (norm.isf(0.05) + margin) * series.std() >= norm.isf(0.05))
    assert np.mean(safe) >= 0.95


@pytest.mark.parametrize("held", [False, True])
def test_only_a_cut_of_the_stages_own_answer_lowers_their_threshold(held):
    guard = guard_for([-70], np.array([[1e-6]]))
    before_w = guard.effective_threshold_w(1)[0]
    assert guard.rule(np.array([1e-3]), 1, True, held).power_w[0] <= 1e-4
    assert (guard.effective_threshold_w(1)[0] > 0.99 * before_w) == held
