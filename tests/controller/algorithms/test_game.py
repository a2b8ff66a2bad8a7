import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import norm

from controller.algorithms import game
from controller.algorithms.game.continuation import follow_path
from tests.game_support import from_case, random_game, wild_game
from tests.zoning_support import cases

CASES = cases("game")
BLOCKS = cases("building_blocks", "game")


def worst_sets(played):
    """[set, link]: every way to select `robustness` links, one of them in part."""
    links = len(played.noise_w)
    shares = np.clip(played.robustness - np.arange(links), 0, 1)
    return np.array(sorted(set(itertools.permutations(shares))))


def load_rows(played):
    gains = played.incumbent_gain + worst_sets(played)[:, :, None] * played.excess_gain
    return np.concatenate((gains / played.threshold_w).swapaxes(1, 2))


def assert_allowed(played, power_w):
    assert np.all((power_w >= 0) & (power_w <= played.max_power_w))
    assert np.all(load_rows(played) @ power_w <= 1 + 1e-12)


@pytest.mark.parametrize("name", CASES)
def test_reference_case(name):
    case = CASES[name]
    played, wanted_w = from_case(case["problem"]), np.array(case["answer"]["power_w"])
    found = game.solve(played)
    assert found.verified
    assert found.power_w == pytest.approx(wanted_w, abs=1e-6 * wanted_w.max())
    assert played.robust_load(wanted_w) == pytest.approx(case["more"]["robust_load"])
    for other_w in case["more"].get("other_equilibria_w", []):
        assert game.equilibrium_gap(played, np.array(other_w)) < 1e-9


def test_the_check_rejects_what_is_no_equilibrium():
    case = CASES["example_Gamma0"]
    played, power_w = from_case(case["problem"]), np.array(case["answer"]["power_w"])
    tilted_w = power_w * [1.02, 1, 1]
    tilted_w /= played.robust_load(tilted_w).max()  # a Nash equilibrium, but not at common prices
    assert game.equilibrium_gap(played, tilted_w) > 1e-3
    assert game.equilibrium_gap(played, 0.99 * power_w) > 1e-3
    assert game.equilibrium_gap(played, 0 * power_w) == 1
    assert game.equilibrium_gap(played, 1.001 * power_w) == np.inf
    assert game.equilibrium_gap(played, power_w * np.nan) == np.inf


@pytest.mark.parametrize("robustness", [0, 0.4, 1, 1.5, 3.9, 4, 9])
def test_a_round_matches_slsqp_on_every_worst_set(robustness):
    played = random_game(7, 4, 3, robustness)
    before_w, rows = np.full(4, 3e-4), 1e-3 * load_rows(played)
    own = np.diag(played.gain)
    depth_mw = 1e3 * (before_w @ played.gain - before_w * own + played.noise_w) / own
    plain = minimize(
        lambda mw: -np.log(depth_mw + mw).sum(),
        np.full(4, 0.01),
        method="SLSQP",
        bounds=[(0, 5)] * 4,
        constraints={"type": "ineq", "fun": lambda mw: 1 - rows @ mw},
        options={"ftol": 1e-13},
    )
    assert 1e3 * game.play_round(played, before_w) == pytest.approx(plain.x, abs=1e-4)
    assert played.robust_load(before_w).max() == pytest.approx(np.max(1e3 * rows @ before_w))


@pytest.mark.parametrize("seed", range(18))
def test_unseen_games_reach_a_verified_equilibrium(seed):
    played = random_game(seed, 2 + seed % 5, 1 + seed % 4, seed % 7 / 2, [-15, -5, 0][seed % 3])
    found = game.solve(played)
    assert found.verified
    assert_allowed(played, found.power_w)


def test_no_valid_game_breaks_a_cap_or_a_limit():
    for seed in range(120):
        played = wild_game(seed)
        found = game.solve(played)
        assert found.verified, seed
        assert_allowed(played, found.power_w)
        assert_allowed(played, game.play_round(played, played.max_power_w))


def test_a_game_whose_rounds_circle_is_solved_by_continuation():
    played = random_game(251, 8, 4, 2.5, cross_db=0)
    found = game.solve(played)
    assert found.rounds >= 200
    assert found.verified


@pytest.mark.parametrize("name", ["example_Gamma0", "example_Gamma1", "random_N5_K3_Gamma2.5"])
def test_continuation_ends_at_the_reference_equilibrium(name):
    end_w = follow_path(from_case(CASES[name]["problem"]))
    assert end_w == pytest.approx(CASES[name]["answer"]["power_w"], abs=1e-8)


def test_many_links():
    found = game.solve(random_game(0, 120, 2, 10.5, cross_db=-35))
    assert found.verified


def test_a_link_that_no_incumbent_hears_sends_its_maximum():
    played = random_game(0, 3, 2, 1)
    deaf = np.array([[0.0], [1], [1]])
    played = replace(
        played,
        incumbent_gain=deaf * played.incumbent_gain,
        incumbent_gain_worst=deaf * played.incumbent_gain_worst,
    )
    assert game.solve(played).power_w[0] == played.max_power_w[0]


@pytest.mark.parametrize("row", BLOCKS["game_worst_case_gain_lognormal"]["rows"])
def test_worst_case_of_a_lognormal(row):
    nominal, worst = game.lognormal_gains(np.zeros(1), np.full(1, row["sigma_db"]), row["D"])
    assert 10 * np.log10(nominal) == pytest.approx(2.878, abs=1e-3)
    assert worst / nominal == pytest.approx(row["ratio_db_tilt"], rel=1e-12)
    for cut in (3, 4):
        deviations = np.linspace(-8, cut, 20_001)
        gains, density = 10 ** (row["sigma_db"] * deviations / 10), norm.pdf(deviations)
        ratio = game.worst_case_mean(gains, row["D"], density) / np.average(gains, weights=density)
        assert ratio == pytest.approx(row[f"ratio_truncated_{cut}sigma"], rel=1e-3)


@pytest.mark.parametrize("row", BLOCKS["game_worst_case_gain_empirical"]["rows"])
def test_worst_case_of_samples(row):
    worst = game.worst_case_mean(np.array(row["samples"]), row["D"])
    assert worst == pytest.approx(row["g_worst"], rel=1e-8, abs=0)


def test_worst_case_of_samples_that_do_not_vary_or_barely_may():
    assert game.worst_case_mean(np.full(5, 3.0), 0.03) == pytest.approx(3)
    assert game.worst_case_mean(np.array([1.0, 3.0]), 1e-30) == pytest.approx(2)


def test_divergence_against_its_integral():
    level_db, step = np.linspace(-40, 40, 8001, retstep=True)
    fit, reference = norm(1.5, 4), norm(-1, 3)
    integral = step * fit.pdf(level_db) @ (fit.logpdf(level_db) - reference.logpdf(level_db))
    assert game.divergence(*np.array([1.5, 4, -1, 3])) == pytest.approx(integral)
