import itertools
import json
import re
from dataclasses import replace

import numpy as np
import pytest

from controller.algorithms.esc import dca
from controller.algorithms.esc.binary import best_set
from controller.algorithms.esc.geometry import gain_bound
from controller.algorithms.esc.limits import PrivacyMask, sensor_weights
from controller.algorithms.esc.links import granted_w
from controller.algorithms.esc.messages import Grant, Request
from controller.algorithms.esc.priced import PricedLoop
from controller.algorithms.esc.printed import PrintedLoop
from controller.algorithms.esc.problem import conflicting_floors
from controller.algorithms.esc.sensors import Limit
from controller.algorithms.esc.settling import network_of, settling, trace
from controller.algorithms.path_loss import PathLoss
from testbed.papers import solve
from tests.lin_support import (
    best_of_starts,
    plain_loop,
    power_problem,
    random_problem,
    rate_of,
    sinr_of,
)
from tests.support import ROOT
from tests.zoning_support import cases

CASES = cases("esc")
HALF_A_DB = 10**-0.05


def checked_powers(kind, data):
    """The answer and its powers, which must keep every cap and limit."""
    answer = solve(kind, data)
    power_w = np.array(answer["power_w"])
    assert "null" not in json.dumps(answer, allow_nan=False)
    assert np.all((power_w >= 0) & (power_w <= data["max_power_w"]))
    assert np.all(power_w @ np.array(data["sensor_gain"]) <= np.array(data["sensor_limit_w"]))
    return answer, power_w


@pytest.mark.parametrize("kind", ["esc", "dca"])
@pytest.mark.parametrize("name", CASES)
def test_the_cases(kind, name):
    case = CASES[name]
    problem, (answer, power_w) = (
        power_problem(case["problem"]),
        checked_powers(kind, case["problem"]),
    )
    assert answer["feasible"] == case["answer"]["feasible"] == (not answer["conflicting_floors"])
    assert answer["sum_rate"] == pytest.approx(rate_of(problem, power_w))
    assert answer["iterations"] >= 1
    best = case["answer"].get("sum_rate") or case["more"]["best_sum_rate_without_floors"]
    if kind == "dca":
        assert answer["sum_rate"] == pytest.approx(best, rel=1e-4)
    else:
        assert answer["sum_rate"] >= 0.98 * case["more"]["loop_b_sum_rate"]
    if answer["feasible"]:
        slack = 1 - 1e-9 if kind == "dca" else HALF_A_DB
        assert np.all(sinr_of(problem, power_w) >= slack * problem.min_sinr)


def test_the_plain_loop_of_these_tests_gives_the_cases_rates():
    for case in CASES.values():
        if case["answer"]["feasible"]:
            problem = power_problem(case["problem"])
            wanted = case["more"]["loop_b_sum_rate"]
            assert rate_of(problem, plain_loop(problem, 300)) == pytest.approx(wanted, rel=5e-3)


def test_esc_matches_the_plain_loop_on_unseen_problems():
    rng, compared = np.random.default_rng(11), 0
    for _ in range(100):
        data = random_problem(rng)
        problem, (answer, power_w) = power_problem(data), checked_powers("esc", data)
        if answer["feasible"]:
            assert np.all(sinr_of(problem, power_w) >= HALF_A_DB * problem.min_sinr)
            plain_w = plain_loop(problem, 200)
            if np.all(sinr_of(problem, plain_w) >= 0.99 * problem.min_sinr):
                compared += 1
                assert answer["sum_rate"] >= 0.98 * rate_of(problem, plain_w)
    assert compared > 50


def test_dca_matches_many_starts_of_another_solver():
    rng = np.random.default_rng(12)
    for floor, side_m in [(0, 60), (0, 150), (1, 250), (10, 400)] * 3:
        data = random_problem(rng, int(rng.integers(2, 6)), floor, side_m)
        problem, (answer, power_w) = power_problem(data), checked_powers("dca", data)
        best = best_of_starts(problem, 8)
        assert answer["feasible"] == (best is not None)
        if best:
            assert np.all(sinr_of(problem, power_w) >= (1 - 1e-9) * problem.min_sinr)
            assert answer["sum_rate"] >= 0.999 * best


@pytest.mark.parametrize("kind", ["esc", "dca"])
@pytest.mark.parametrize("decades", [3, 30])
def test_no_valid_problem_breaks_a_limit_or_gives_nan(kind, decades):
    rng = np.random.default_rng(decades)

    def values(*shape, zeros=0.15):
        return 10 ** rng.uniform(-decades, decades, shape) * (rng.random(shape) >= zeros)

    for _ in range(25):
        links, sensors = rng.integers(1, 5), rng.integers(0, 3)
        data = {
            "gain": values(links, links),
            "noise_w": values(links, zeros=0),
            "max_power_w": values(links),
            "min_sinr": values(links, zeros=0.7),
            "sensor_gain": values(links, sensors),
            "sensor_limit_w": values(sensors),
        }
        checked_powers(kind, data)


@pytest.mark.parametrize("kind", ["esc", "dca"])
def test_weights_split_a_limit_as_water_filling_says(kind):
    data = CASES["two_uncoupled_waterfilling"]["problem"] | {"weight": [1, 3]}
    # weight / (price * sensor gain) - noise / gain, with the price that fills the limit
    level = (1e-10 + 5e-12) / 4
    wanted_w = [level / 1e-9 - 1e-3, 3 * level / 4e-9 - 1e-3]
    assert solve(kind, data)["power_w"] == pytest.approx(wanted_w, rel=0.03)


@pytest.mark.parametrize("method", ["prices", "paper"])
def test_every_step_keeps_the_limits_however_they_jump(method):
    rng = np.random.default_rng(3)
    for _ in range(12):
        problem = power_problem(random_problem(rng))
        links, (network, limits) = len(problem), network_of(problem)
        loop = PricedLoop(links, 3) if method == "prices" else PrintedLoop(links, rng)
        power_w, level = np.zeros(links), 1.0
        for step in range(30):
            level = 10 ** rng.uniform(-3, 1) if step % 5 == 4 else level
            on = rng.random(links) > 0.1
            now = {key: Limit(limit.sensor_weights, level) for key, limit in limits.items()}
            power_w = loop.step(replace(network, max_power_w=on * 1.0), now, power_w)
            assert problem.load(power_w) <= level * (1 + 1e-9)
            assert np.all((power_w >= 0) & (power_w <= on))


def test_a_grant_for_another_measurement_is_refused():
    with pytest.raises(ValueError, match="another measurement"):
        granted_w(np.ones(1), np.ones(1), Request(2, np.zeros(1)), Grant(1, 10.0, 1.0))


def test_an_impossible_floor_is_given_up_and_the_others_are_kept():
    problem = power_problem(CASES["random_n6_tau10_esc3"]["problem"])
    problem = replace(problem, min_sinr=np.array([10, 10, 1e7, 10, 10, 10]))
    assert np.flatnonzero(conflicting_floors(problem)).tolist() == [2]
    power_w = trace(problem, PricedLoop(6), 4)[-1]
    assert np.all(np.delete(sinr_of(problem, power_w), 2) >= HALF_A_DB * 10)
    eased = problem.without_floors(np.arange(6) == 2)
    assert rate_of(problem, power_w) >= 0.98 * eased.rate(dca.solve(eased, 4).power_w)


@pytest.mark.parametrize("over_db", [0.05, 0.15, 0.21, 0.3])
def test_floors_that_are_just_out_of_reach_starve_no_other_link(over_db):
    gain = 1e-6 * np.array([[1, 0.1, 1e-4], [0.1, 1, 1e-4], [1e-4, 1e-4, 1]])
    floor = 10 * 10 ** (over_db / 10)  # the pair can both reach 10 at most
    data = {"gain": gain, "noise_w": [1e-11] * 3, "max_power_w": [1] * 3}
    data |= {"min_sinr": [floor, floor, 0], "sensor_gain": [[1e-9]] * 3, "sensor_limit_w": [1e-9]}
    problem = power_problem(data)
    sinr = sinr_of(problem, trace(problem, PricedLoop(3), 25)[-1])
    assert sinr[2] > 10
    assert sinr[:2].max() >= HALF_A_DB * floor


def test_of_two_links_on_one_receiver_one_keeps_its_floor():
    problem = power_problem(CASES["two_same_bs_infeasible"]["problem"])
    assert conflicting_floors(problem).sum() == 1
    assert np.sum(sinr_of(problem, trace(problem, PricedLoop(2), 4)[-1]) >= 50) == 1


def test_the_papers_update_climbs_to_a_floor_that_binds():
    case = CASES["two_floor_active"]
    problem = power_problem(case["problem"])
    late_w = trace(problem, PrintedLoop(2, np.random.default_rng(0)), 400)[200:]
    assert np.median(sinr_of(problem, late_w)[:, 1]) == pytest.approx(10, rel=0.2)
    assert problem.rates(late_w).mean() >= 0.95 * case["answer"]["sum_rate"]


def test_settling_is_counted_both_ways():
    problem = power_problem(CASES["two_uncoupled_waterfilling"]["problem"])
    powers_w = np.array([1e-3, 0.01, 0.0499, *[0.0501] * 12])[:, None] * [1, 0.2]
    counts = settling(problem, powers_w)
    assert (counts.within_1_percent, counts.steps_under_100_uw) == (3, 5)
    assert settling(problem, powers_w[:9]).steps_under_100_uw is None


@pytest.mark.parametrize("links", [5, 11])
def test_binary_control_beside_trying_every_set(links):
    problem = power_problem(random_problem(np.random.default_rng(links), links, 1, 400))
    problem = replace(problem, load_per_w=problem.load_per_w / problem.load(np.ones(links)) * 2)
    sets = np.array(list(itertools.product([0.0, 1.0], repeat=links)))
    sinr = sinr_of(problem, sets)
    allowed = np.all(sinr >= sets, axis=1) & np.all(sets @ problem.load_per_w <= 1, axis=1)
    power_w = 1.0 * best_set(problem)
    assert power_w.tolist() in sets[allowed].tolist()
    best = np.log2(1 + sinr[allowed]).sum(axis=1).max()
    assert rate_of(problem, power_w) >= (0.999999 if links == 5 else 0.9) * best > 0


def test_weighted_sensors_bound_every_links_gain_and_one_exactly():
    rng = np.random.default_rng(0)
    sensor_gain, gain = 10 ** rng.uniform(-9, -6, (7, 3)), 10 ** rng.uniform(-9, -6, 7)
    excess = sensor_gain @ sensor_weights(sensor_gain, gain) / gain
    assert excess.min() == pytest.approx(1)
    alone = (sensor_gain * np.max(gain[:, None] / sensor_gain, axis=0)).T / gain
    assert excess.sum() <= alone.sum(axis=1).min() * (1 + 1e-9)


def test_the_mask_stays_under_a_wobbling_limit_without_chatter():
    rng = np.random.default_rng(0)
    for _ in range(30):
        mask, level_db = PrivacyMask(6, rng), np.append(rng.uniform(-1.5, 1.5, 500), [12] * 45)
        masked_db = 10 * np.log10([mask.masked_w(10 ** (level / 10)) for level in level_db])
        assert np.all(masked_db <= level_db)
        assert np.count_nonzero(np.diff(masked_db[:500])) <= 2
        assert masked_db[-1] > 12 - 6 - 4


@pytest.mark.parametrize("shadowing_db", [0, 6])
def test_the_geometry_bound_keeps_the_outage_from_the_strength_alone(shadowing_db):
    rng, fit = np.random.default_rng(1), PathLoss(40, 3, shadowing_db)
    tx_m, sensors_m = rng.uniform(-10, 10, (4, 2)), np.array([[12, 0], [-6, 10], [-6, -10]])
    over, spare_db = [], []
    for _ in range(120):
        angle = rng.uniform(0, 2 * np.pi)
        radar_m = 10 ** rng.uniform(1.2, 2) * np.array([np.cos(angle), np.sin(angle)])
        apart_m = np.linalg.norm(np.vstack([sensors_m, tx_m]) - radar_m, axis=1)
        gain_db = fit.gain_db(apart_m) + shadowing_db * rng.standard_normal(7)
        bound = gain_bound(tx_m, sensors_m, gain_db[:3], fit, 0.1)
        ratio = 10 ** (gain_db[3:] / 10) / bound
        over.append([*ratio, ratio.mean()])
        spare_db.append(-10 * np.log10(ratio.mean()))
    assert np.all(np.mean(np.array(over) > 1, axis=0) <= 0.1 + 2 * np.sqrt(0.09 / 120))
    assert np.median(spare_db) < 3 + 1.5 * shadowing_db


def test_the_example_in_the_docs():
    page = (ROOT / "docs" / "algorithms" / "lin.md").read_text(encoding="utf-8")
    problem, wanted = map(json.loads, re.findall(r"```json\n(.*?)```", page, re.DOTALL))
    answer = solve("dca", problem)
    for key, value in wanted.items():
        assert answer[key] == pytest.approx(value, rel=1e-3)
    assert all(f"`{key}`" in page for key in solve("esc", problem))


def test_a_link_at_its_cap_comes_to_rest_on_its_floor():
    data = {
        "gain": [[5.3e-8, 0, 0], [3.4e-8, 1.3e-8, 1.4e-9], [4.6e-10, 8.9e-11, 2.2e-6]],
        "noise_w": [1.4e-11, 1.6e-12, 9.4e-11],
        "max_power_w": [0.021, 0.015, 0.026],
        "min_sinr": [5.9, 0.25, 0],
        "sensor_gain": [[2.5e-9], [6.7e-10], [6.3e-9]],
        "sensor_limit_w": [2.5e-10],
    }
    answer, _ = checked_powers("esc", data)
    assert len(answer["floors_missed"]) == 0
    assert answer["sum_rate"] > 0.99 * solve("dca", data)["sum_rate"]
