import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog, minimize

from controller.algorithms.poisson import Networks, allocate, feasible, most_networks
from controller.algorithms.poisson.simulation import simulated_success
from controller.algorithms.poisson.water_filling import equal_success_powers, level_at, slope
from radios.errors import BadInput
from testbed.papers import solve
from tests.zoning_support import cases

CASES = cases("poisson")
BLOCKS = cases("building_blocks", "poisson")


def networks_of(fields):
    keys = ("density_per_m2", "min_sir", "link_distance_m", "max_success_drop")
    return Networks(fields["path_loss_exponent"], *(np.array(fields[key]) for key in keys))


def close(wanted):
    return pytest.approx(wanted, rel=1e-5, abs=0)


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_reference_case(case):
    answer, networks = solve("poisson", case["problem"]), networks_of(case["problem"])
    for key, wanted in case["answer"].items():
        assert answer[key] == close(wanted)
    assert answer["load"] == close(case["more"]["sum_lambda_over_eta"])
    assert networks.contention_area_m2 == close(case["more"]["b"])
    assert networks.most_density_per_m2 == close(case["more"]["eta"])
    assert answer["feasible"] == (len(answer["most_networks"]) == len(networks))


@pytest.mark.parametrize("case", BLOCKS.values(), ids=BLOCKS)
def test_given_powers_reference(case):
    networks, wanted = networks_of(case["inputs"]), case["expected"]
    power_w = np.array([case["inputs"]["primary_power_w"], *case["inputs"]["power_w"]])
    assert networks.scaled_power_sum(power_w) == close(wanted["t"])
    assert networks.success(power_w) == close(wanted["success"])
    assert networks.throughput(power_w) == close(wanted["throughput"])
    assert networks.promise_kept(power_w) == wanted["qos_ok"]


def random_networks(seed, count, load=1.0):
    rng = np.random.default_rng(seed)
    networks = Networks(
        rng.uniform(2.5, 5.5),
        load * rng.uniform(1e-5, 8e-5, count) / count,
        rng.uniform(1, 12, count),
        rng.uniform(5, 14, count),
        rng.uniform(0.05, 0.35, count),
    )
    return networks, 10 ** rng.uniform(-0.3, 1.3, count - 1)


def linear_limits(networks):
    """Eq. 33b, as A q <= 0 in the scaled powers."""
    bearable = networks.most_density_per_m2[:, None]
    return networks.density_per_m2 / bearable - np.eye(len(networks))


def feasible_point(networks, caps_w):
    tops = networks.scaled(caps_w / 10)
    bounds = [(1, 1), *((0, top) for top in tops)]
    zeros = np.zeros(len(networks))
    return linprog(zeros, linear_limits(networks), zeros, bounds=bounds).x, bounds


@pytest.mark.parametrize("seed", range(30))
def test_a_general_solver_on_the_untransformed_problem_agrees(seed):
    networks, caps_w = random_networks(seed, 2 + seed % 6)
    power_w = allocate(networks, 10.0, caps_w)
    start, bounds = feasible_point(networks, caps_w)
    assert (power_w is None) == (start is None)
    if power_w is None:
        return

    def watts(scaled):
        return 10 * scaled ** (networks.path_loss_exponent / 2)

    best = minimize(
        lambda scaled: -networks.throughput(watts(scaled)).sum() / networks.peak_throughput.sum(),
        start,
        method="SLSQP",
        bounds=bounds,
        constraints={"type": "ineq", "fun": lambda scaled: -linear_limits(networks) @ scaled},
        options={"ftol": 1e-15, "maxiter": 500},
    )
    assert power_w == pytest.approx(watts(best.x), rel=1e-3)
    assert networks.throughput(power_w).sum() >= networks.throughput(watts(best.x)).sum() * (
        1 - 1e-8
    )


@pytest.mark.parametrize("seed", range(8))
def test_the_largest_set_is_what_enumeration_finds(seed):
    networks, caps_w = random_networks(seed, 7, load=3)

    def fits(secondaries):
        kept = np.array([0, *secondaries])
        return feasible(networks.only(kept), 10.0, caps_w[kept[1:] - 1])

    subsets = (each for size in range(7) for each in itertools.combinations(range(1, 7), size))
    most = most_networks(networks, 10.0, caps_w)
    assert fits(most[1:])
    assert len(most) - 1 == max(map(len, filter(fits, subsets)))


@pytest.mark.parametrize("exponent", [2.5, 4.0])
def test_success_is_what_monte_carlo_finds(exponent):
    networks = replace(random_networks(1, 3, load=3)[0], path_loss_exponent=exponent)
    power_w = np.array([10.0, 2.0, 0.5])
    drawn = simulated_success(networks, power_w, 10_000, np.random.default_rng(0))
    assert drawn == pytest.approx(networks.success(power_w), abs=0.017)


def test_the_inverse_slope_takes_the_concave_branch():
    level = np.array([0.51, 5.0, 1e6])
    assert level_at(slope(level)) == pytest.approx(level)
    assert level_at(np.array([1.0])) == pytest.approx(0.5)


def test_a_full_band_has_the_closed_form_of_corollary_1():
    networks = random_networks(0, 4)[0]
    least_success = np.exp(-networks.crowding / np.array([0.1, 0.2, 0.3, 0.4]))
    networks = replace(networks, max_success_drop=networks.success_alone - least_success)
    bearable = networks.most_density_per_m2
    wanted = 10 * (bearable[0] / bearable) ** (networks.path_loss_exponent / 2)
    assert allocate(networks, 10.0) == pytest.approx(wanted)


def test_equal_success():
    networks = random_networks(0, 4, load=50)[0]
    assert np.ptp(networks.success(equal_success_powers(networks, 3.0))) < 1e-12


@pytest.mark.parametrize(
    ("changes", "mend"),
    [
        ({"max_success_drop": np.array([0.1, 0.9])}, "Lower its max_success_drop"),
        ({"density_per_m2": np.array([1e-5, 1.0])}, "Lower its density_per_m2"),
    ],
)
def test_a_problem_that_is_not_convex_is_refused(changes, mend):
    with pytest.raises(BadInput, match=f"network 1 .*{mend}"):
        allocate(replace(random_networks(0, 2)[0], **changes), 10.0)


@settings(max_examples=150)
@given(st.integers(0, 10**6), st.integers(1, 12), st.floats(-8, 0.5), st.floats(-12, 3))
def test_no_answer_breaks_a_cap_or_a_promise(seed, count, log_load, log_caps):
    networks, caps_w = random_networks(seed, count, 10**log_load)
    caps_w *= 10**log_caps
    kept = most_networks(networks, 10.0, caps_w)
    networks, caps_w = networks.only(kept), caps_w[kept[1:] - 1]
    power_w = allocate(networks, 10.0, caps_w)
    assert power_w[0] == 10
    assert np.all((power_w[1:] > 0) & (power_w[1:] <= caps_w))
    assert all(networks.promise_kept(power_w))
