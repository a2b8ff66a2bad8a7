import sys
from dataclasses import replace

import numpy as np
import pytest

from controller.algorithms import chance
from controller.algorithms.chance import admission, power
from controller.algorithms.chance.interference import linear_moments, nakagami_db
from controller.algorithms.chance.model import Scaled
from radios.errors import BadInput
from tests.chance_support import (
    assert_allowed,
    excess_nepers,
    from_case,
    largest_by_enumeration,
    plain_least_w,
    random_problem,
    rate_by_slsqp,
    wild_problem,
)
from tests.zoning_support import cases

CASES = cases("chance")
BLOCKS = cases("building_blocks", "chance")


@pytest.mark.parametrize("name", CASES)
def test_reference_case(name):
    problem, answer, more = (
        from_case(CASES[name]["problem"]),
        *map(CASES[name].get, ("answer", "more")),
    )
    found = chance.solve(problem)
    assert_allowed(problem, found.power_w, found.admitted)
    assert found.admitted.tolist() == answer["admitted"]
    assert found.sum_rate == pytest.approx(answer["sum_rate"], rel=1e-4)
    assert found.exhaustive
    screened = problem.screen()
    assert screened.tolist() == more["passes_screen"]
    members = admission.largest_sets(Scaled.of(problem.among(screened))).members
    assert sorted(screened[each].tolist() for each in members) == more["maximum_sets"]


@pytest.mark.parametrize(
    "name",
    ["k5_sigma14", "k5_weights", "k5_nobody", "k6_two_pus_correlated", "k10_greedy_removal_fails"],
)
def test_the_papers_method(name):
    pytest.importorskip("cvxpy")
    problem, case = from_case(CASES[name]["problem"]), CASES[name]
    found = chance.solve(problem, "gp")
    assert_allowed(problem, found.power_w, found.admitted)
    assert len(found.admitted) == case["more"]["greedy_removal_count"]
    if len(found.admitted):
        best = rate_by_slsqp(problem.among(found.admitted))
        assert found.sum_rate == pytest.approx(best, rel=1e-3)


def test_the_papers_method_on_degenerate_problems():
    pytest.importorskip("cvxpy")
    for problem in map(wild_problem, (2, 3, 4, 6, 9)):
        found = chance.solve(problem, "gp")
        assert_allowed(problem, found.power_w, found.admitted)


def test_without_cvxpy_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    with pytest.raises(BadInput, match=r"sdr-testbed\[gp\]"):
        chance.solve(random_problem(0, 3), "gp")


def test_nakagami_moments():
    case = BLOCKS["chance_nakagami"]
    means, variances = zip(*map(nakagami_db, case["inputs"]["m"]), strict=True)
    assert means == pytest.approx(case["expected"]["mean_db"], rel=1e-7)
    assert variances == pytest.approx(case["expected"]["var_db2"], rel=1e-7)


@pytest.mark.parametrize("name", [name for name in BLOCKS if "_fw_" in name])
def test_fenton_wilkinson(name):
    given, expected = BLOCKS[name]["inputs"], BLOCKS[name]["expected"]
    power_w, mean_db, covariance = (np.array(given[key]) for key in ("p_w", "mu_db", "cov_db2"))
    fit = chance.fenton_wilkinson(power_w, mean_db, covariance)
    assert {
        "fw_mean_dbw": fit.mean_dbw,
        "fw_sigma_db": fit.deviation_db,
        "fw_quantile_dbw": fit.quantile_dbw(given["eps"]),
        "mean_w": power_w @ linear_moments(mean_db, covariance)[0],
    } == pytest.approx(expected, rel=1e-7, abs=0)


def test_drawn_outage_is_near_the_limit_under_correlated_shadowing_and_fading():
    shadowed = from_case(CASES["k6_two_pus_correlated"]["problem"])
    mean_db, covariance = shadowed.incumbent_gain_db, shadowed.incumbent_covariance_db2
    faded = chance.with_nakagami(mean_db, covariance, 2.5)
    problem = replace(shadowed, incumbent_gain_db=faded[0], incumbent_covariance_db2=faded[1])
    rng = np.random.default_rng(0)
    gain = 10 ** (rng.multivariate_normal(mean_db[:, 0], covariance[0], 200_000) / 10)
    heard_w = gain * rng.gamma(2.5, 1 / 2.5, gain.shape) @ chance.solve(problem).power_w
    assert 0.007 < np.mean(heard_w > problem.threshold_w[0]) < 0.0105


@pytest.mark.parametrize("seed", range(24))
def test_unseen_problems_against_enumeration_and_slsqp(seed):
    problem = random_problem(seed, 5 + seed % 4, 1 + seed % 2, seed % 3 == 0, 6 + seed % 5 * 2)
    found, sets = chance.solve(problem), largest_by_enumeration(problem)
    assert_allowed(problem, found.power_w, found.admitted)
    assert len(found.admitted) == max(map(len, sets), default=0)
    best = max((rate_by_slsqp(problem.among(links)) for links in sets), default=0)
    assert found.sum_rate >= best * (1 - 1e-4)
    assert chance.admit(problem).tolist() == found.admitted.tolist()
    assert chance.admit(problem, more_than=len(found.admitted)) is None


@pytest.mark.parametrize("seed", range(5))
def test_strong_coupling_without_floors_needs_many_starts(seed):
    problem = replace(random_problem(seed, 5, dense=True, deviation_db=6), min_sinr=np.zeros(5))
    assert chance.solve(problem).sum_rate >= rate_by_slsqp(problem, starts=5) * (1 - 1e-4)


def test_a_heavy_link_is_found_behind_loud_neighbours():
    problem = wild_problem(102)  # an even start ends at a tenth of the best rate
    assert chance.solve(problem).sum_rate >= rate_by_slsqp(problem, starts=5) * (1 - 1e-4)


def test_no_valid_problem_breaks_a_cap_a_floor_or_a_limit():
    for problem in map(wild_problem, range(250)):
        found = chance.solve(problem)
        assert_allowed(problem, found.power_w, found.admitted)
        assert np.isfinite(found.sum_rate)
        others = np.setdiff1d(np.arange(len(problem.noise_w)), found.admitted)
        assert list(chance.refusals(problem, found.admitted)) == others.tolist()


def test_one_link_sends_its_own_quantile():
    problem = replace(random_problem(0, 1), min_sinr=np.zeros(1))
    quantile = 10 ** ((problem.incumbent_gain_db[0, 0] + 2.3263479 * 10) / 10)
    assert chance.solve(problem).power_w == pytest.approx([1e-8 / quantile], rel=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_a_search_that_is_cut_short_says_so_and_stays_near_the_best(monkeypatch, seed):
    problem = random_problem(seed, 24, dense=True, deviation_db=6)
    best = chance.solve(problem)
    monkeypatch.setattr(admission, "_SEARCH_NUMBERS", 2 * 24**2)
    short = chance.solve(problem)
    assert (best.exhaustive, short.exhaustive) == (True, False)
    assert_allowed(problem, short.power_w, short.admitted)
    assert len(best.admitted) - 1 <= len(short.admitted) <= len(best.admitted)


def test_a_large_problem_leaves_no_room_for_another_link():
    problem = random_problem(1, 90)
    found = chance.solve(problem)
    assert_allowed(problem, found.power_w, found.admitted)
    for link in np.setdiff1d(np.arange(90), found.admitted):
        assert plain_least_w(problem.among(np.append(found.admitted, link))) is None


def test_a_warm_start_follows_a_changing_channel():
    problem = from_case(CASES["k5_sigma6"]["problem"])
    rng, power_w = np.random.default_rng(0), chance.best_powers(problem)
    for _ in range(8):
        moved = replace(problem, gain=problem.gain * np.exp(rng.normal(0, 0.3, (5, 5))))
        power_w = chance.best_powers(moved, start_w=power_w)
        assert_allowed(moved, power_w, np.arange(5))
        assert power_w == pytest.approx(chance.best_powers(moved), rel=0.01)


def test_the_limits_derivatives_match_finite_differences():
    problem = random_problem(3, 4, incumbents=2, deviation_db=6)
    problem = replace(problem, min_sinr=np.zeros(4))
    scaled = Scaled.of(problem)
    batch, x = power.Batch(scaled, np.arange(4)[None]), np.array([[0.1, 0.4, 0.2, 0.3]])
    at, price = power._Limits(batch, x), np.array([[0.7, 1.3]])
    assert at.load[0] == pytest.approx(np.exp(excess_nepers(problem, x[0] * scaled.unit_w)))
    for link, nudge in enumerate(1e-6 * np.eye(4)):
        up, down = power._Limits(batch, x + nudge), power._Limits(batch, x - nudge)
        assert (up.load - down.load)[0] / 2e-6 == pytest.approx(at.slope[0, :, link], rel=1e-5)
        bend = price[0] @ (up.slope - down.slope)[0] / 2e-6
        assert bend == pytest.approx(at.curvature(price, 0 * price)[0, link], rel=1e-5)


@pytest.mark.parametrize(
    ("cause", "own", "cross", "threshold_w"),
    [
        ("own_cap", 0.5, 0, 100),
        ("own_cap", 0, 0, 100),
        ("own_limit", 1.25, 0, 0.7),
        ("interference", 1.25, 2, 100),
        ("cap", 1.25, 0.8, 100),
        ("limit", 1.25, 0, 1),
    ],
)
def test_each_refusal_has_its_cause(cause, own, cross, threshold_w):
    # Alone, link 0 needs 0.5 W and link 1 needs 1 / own; each may send 1 W.
    problem = chance.Problem(
        gain=np.array([[2.0, cross], [cross, own]]),
        noise_w=np.ones(2),
        max_power_w=np.ones(2),
        min_sinr=np.ones(2),
        weight=np.ones(2),
        incumbent_gain_db=np.zeros((2, 2)),
        incumbent_covariance_db2=np.zeros((2, 2, 2)),
        threshold_w=np.array([100, threshold_w], dtype=float),
        outage=np.full(2, 0.01),
        min_power_w=np.zeros(2),
    )
    refusal = chance.refusals(problem, chance.solve(problem).admitted)
    assert refusal == {1: chance.Refusal(cause, 1 if "limit" in cause else None)}
    assert ("west" in refusal[1].reason(("east", "west"))) == ("limit" in cause)
