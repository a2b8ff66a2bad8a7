from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.algorithms.poisson import Networks
from controller.stages.poisson import PoissonPower
from radios.errors import BadInput
from tests.zoning_support import FIT, cases, drawn_outage, scene, watts

CASES = cases("poisson")


def decide(seen, **keys):
    return PoissonPower(PoissonPower.Settings(**keys), 0).powers(seen)


def as_a_lab(problem):
    """A case in 0.1 km², where its densities are whole numbers of links."""
    counts = np.rint(np.array(problem["density_per_m2"]) * 1e5).astype(int)
    network = np.repeat(np.arange(len(counts)), counts)
    caps_w = np.array([10, *(problem["max_power_w"] or [100] * (len(counts) - 1))])
    seen = scene(
        np.random.default_rng(0).uniform(0, 316, (len(network), 2)),
        radars=[],
        fit=replace(FIT, exponent=problem["path_loss_exponent"]),
        length_m=10.0,
        floor_db=10 * np.log10(problem["min_sir"])[network],
        networks=[f"n{index}" for index in network],
        max_dbm=30 + 10 * np.log10(caps_w)[network],
    )
    drops = {f"n{index}": drop for index, drop in enumerate(problem["max_success_drop"])}
    return seen, network, {"area_m2": 1e5, "primary_power_dbm": 40, "network_drops": drops}


@pytest.mark.parametrize("name", ["table1_5_networks", "5_networks_caps", "alpha3"])
def test_a_lab_with_a_cases_densities_gets_its_powers(name):
    seen, network, keys = as_a_lab(CASES[name]["problem"])
    wanted_w = np.array([10, *CASES[name]["answer"]["power_w"]])
    assert decide(seen, **keys).power_w == pytest.approx(wanted_w[network], rel=1e-5)


def test_the_network_that_does_not_fit_is_refused_until_another_leaves():
    seen, network, keys = as_a_lab(CASES["table1_6_networks"]["problem"])
    decision = decide(seen, **keys)
    assert set(network[decision.power_w == 0]) == {5}
    assert sorted(decision.reasons) == list(np.flatnonzero(network == 5))
    assert "network n5 does not fit" in decision.reasons[len(network) - 1]
    later = decide(replace(seen, candidates=network != 2), **keys)
    assert set(network[later.power_w == 0]) == {2}


def test_an_incumbent_lowers_all_powers_alike_to_its_outage():
    tx = np.random.default_rng(1).uniform(20, 120, (9, 2))
    free, held = (
        scene(tx, [{"present": present, "dbm": -100}], floor_db=[3, 9, 12] * 3, networks="abc" * 3)
        for present in (False, True)
    )
    free_w, held_w = decide(free).power_w, decide(held).power_w
    assert free_w.max() == pytest.approx(1e-3)
    assert len(set(free_w)) == 3
    assert held_w / free_w == pytest.approx(held_w[0] / free_w[0])
    assert drawn_outage(held.incumbents[0], held_w) == pytest.approx(0.05, abs=0.01)


def test_a_bench_too_crowded_for_the_model_gives_every_network_the_same_success():
    length_m = np.array([2.0, 3.0, 4.0])
    power_w = decide(scene([(0, 0), (1, 0), (2, 0)], [], length_m=length_m), area_m2=9).power_w
    model = Networks(3.0, np.full(3, 1 / 9), np.full(3, 10**0.5), length_m, np.zeros(3))
    assert np.log(model.success(power_w)) == pytest.approx(np.log(model.success(power_w))[0])


def test_one_hopeless_network_does_not_starve_the_others():
    tx = [(0, 0), (0, 20), (20, 0), (20, 20)]
    decision = decide(scene(tx, [], length_m=[2, 2, 2, 8], floor_db=[10, 10, 10, 22]))
    assert decision.power_w == pytest.approx([1e-3, 1e-3, 1e-3, 0])
    assert list(decision.reasons) == [3]


def test_the_primary_is_the_one_that_stays():
    seen = scene([(0, 0), (1, 0), (2, 0)], [])
    assert list(np.flatnonzero(decide(seen, max_success_drop=0.01, primary="l1").power_w)) == [1]


def test_a_power_that_the_radio_cannot_send_has_a_reason():
    decision = decide(scene([(5, 0)], [{"dbm": -170}]))
    assert decision.power_w[0] == 0
    assert "least that its radio sends" in decision.reasons[0]


@pytest.mark.parametrize("keys", [{"primary": "wifi"}, {"network_drops": {"wifi": 0.1}}])
def test_an_unknown_network_is_named(keys):
    with pytest.raises(BadInput, match=r"'wifi'.*Use one of l0"):
        decide(scene([(5, 0)]), **keys)


@given(
    st.integers(0, 10**6),
    st.integers(0, 12),
    st.floats(0, 500),
    st.floats(-1, 8),
    st.none() | st.floats(0, 1),
    st.none() | st.floats(-40, 20),
)
def test_powers_keep_every_cap_and_threshold(seed, links, side_m, exponent, drop, primary_dbm):
    rng = np.random.default_rng(seed)
    max_dbm = rng.uniform(-20, 0, links)
    seen = scene(
        rng.uniform(0, side_m, (links, 2)),
        [{"at": rng.uniform(-50, 50, 2), "dbm": -100}] * (seed % 3),
        replace(FIT, exponent=exponent, shadowing_db=0),
        length_m=rng.uniform(0, 10, links),
        networks=list(rng.choice(list("abcd"), links)),
        max_dbm=max_dbm,
    )
    seen = replace(seen, candidates=rng.random(links) < 0.8)
    decision = decide(seen, max_success_drop=drop, primary_power_dbm=primary_dbm)
    power_w = decision.power_w
    assert np.all((power_w >= 0) & (power_w <= watts(max_dbm) * seen.candidates))
    assert set(decision.reasons) == set(np.flatnonzero(seen.candidates & (power_w == 0)))
    for radar in seen.incumbents:
        assert power_w @ 10 ** (radar.gains.mean_db / 10) <= radar.threshold_w * (1 + 1e-9)
