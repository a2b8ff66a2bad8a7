import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.algorithms.path_loss import PathLoss
from controller.stages.exclusion import NearestZoning, StaticZoning
from controller.stages.mipz import MipzZoning
from tests.zoning_support import FIT, drawn_outage, granted_power_w, scene, watts

LINE = [(x, 0) for x in (70, 10, 90, 62, 80, 66, 58)]  # the radar bears the farthest four or so
CLOSE = [(5, 0), (0, 9), (-12, 0), (0, -16)]  # none fits at full power
STAGES = [MipzZoning, StaticZoning, NearestZoning]


def make(stage, **keys):
    return stage(stage.Settings(**keys), 0)


def without(observation, *links):
    return replace(observation, candidates=~np.isin(np.arange(len(observation.links)), links))


@pytest.mark.parametrize("stage", STAGES)
def test_the_farthest_are_let_in_until_one_more_would_break_the_outage(stage):
    seen = scene(LINE, [{"dbm": -84.5}])
    power_w = granted_power_w(seen, make(stage).zone(seen))
    distance_m = seen.links.tx_position_m[:, 0]
    assert 2 <= np.count_nonzero(power_w) <= 5
    assert distance_m[power_w > 0].min() > distance_m[power_w == 0].max()
    assert drawn_outage(seen.incumbents[0], power_w) <= 0.05
    power_w[np.argmax(distance_m * (power_w == 0))] = 1e-3
    assert drawn_outage(seen.incumbents[0], power_w) > 0.05


@pytest.mark.parametrize("stage", STAGES)
@pytest.mark.parametrize("radars", [[], [{"present": False}]])
def test_with_no_incumbent_present_nobody_is_denied(stage, radars):
    denials = make(stage).zone(scene(CLOSE, radars))
    assert (denials.reasons, denials.zones, denials.max_power_w) == ({}, (), None)


@pytest.mark.parametrize("stage", STAGES)
def test_with_no_fit_nobody_is_let_in(stage):
    denials = make(stage).zone(replace(scene(CLOSE), path_loss=None))
    assert ["path-loss fit" in reason for reason in denials.reasons.values()] == [True] * 4


def test_each_denial_has_its_reason_and_the_zones_show_the_grants():
    denials = make(MipzZoning).zone(scene(LINE))
    assert "no-access zone of radar0" in denials.reasons[1]
    assert "limited zone of radar0 is full" in denials.reasons[6]
    closed, limited = denials.zones
    granted_m = [x for link, (x, _) in enumerate(LINE) if link not in denials.reasons]
    assert (closed.kind, closed.outer_radius_m) == ("no_access", min(granted_m))
    assert (limited.inner_radius_m, limited.allowed) == (min(granted_m), len(granted_m))
    assert limited.outer_radius_m > 90
    assert pickle.loads(pickle.dumps(denials)) == denials


def test_a_denial_names_the_zone_that_its_link_is_drawn_in():
    seen = scene(LINE)
    power_w = seen.links.max_power_w * [1, 1, 1000, 1, 1, 1, 1]  # the farthest is the loudest
    denials = make(MipzZoning).zone(replace(seen, links=replace(seen.links, max_power_w=power_w)))
    assert {1, 2, 6} <= set(denials.reasons)
    for link, reason in denials.reasons.items():
        assert ("no-access" in reason) == (LINE[link][0] < denials.zones[0].outer_radius_m)


@pytest.mark.parametrize("stage", [MipzZoning, NearestZoning])
def test_a_link_that_leaves_makes_room_for_a_nearer_one(stage):
    zoning, seen = make(stage), scene(LINE)
    before = set(zoning.zone(seen).reasons)
    assert set(zoning.zone(without(seen, 0, 5)).reasons) < before
    assert set(zoning.zone(seen).reasons) == before


def test_zones_are_kept_until_the_threshold_has_moved():
    zoning = make(MipzZoning)
    first = zoning.zone(scene(LINE))
    assert zoning.zone(scene(LINE, [{"dbm": -85.3}])) is first
    assert len(zoning.zone(scene(LINE, [{"dbm": -87}])).reasons) > len(first.reasons)


def test_fading_seen_in_the_survey_adds_to_the_fits_shadowing():
    seen = scene(LINE)
    surveyed = replace(seen, incumbents=(replace(seen.incumbents[0], knowledge="survey"),))
    assert len(make(MipzZoning).zone(surveyed).reasons) > len(make(MipzZoning).zone(seen).reasons)


def test_where_no_link_fits_at_full_power_the_grants_are_for_less():
    seen = scene(CLOSE)
    power_w = granted_power_w(seen, make(MipzZoning).zone(seen))
    assert 0 < power_w.max() < 1e-4
    assert 0.001 < drawn_outage(seen.incumbents[0], power_w) <= 0.05
    assert len(make(MipzZoning, power_cut="never").zone(seen).reasons) == 4


def test_no_grant_is_for_a_power_that_misses_the_links_floor():
    denials = make(MipzZoning).zone(scene(CLOSE, floor_db=[3, 3, 3, 45]))
    assert "SINR floor" in denials.reasons[3]
    assert len(denials.reasons) < 4


def test_the_best_cut_lets_more_in():
    ring = [(40 * np.cos(turn), 40 * np.sin(turn)) for turn in range(6)] + [(60, 0)]
    full, best = (
        make(MipzZoning, power_cut=cut).zone(scene(ring)) for cut in ("if_needed", "best")
    )
    assert full.max_power_w is None
    assert len(best.reasons) < len(full.reasons)


def test_a_shielded_sector_reaches_further_in():
    seen = scene([(70, 5), (20, 5), (-20, -5), (-70, -5)])
    denials = make(MipzZoning, sectors=2, sector_loss_db=[0, 25]).zone(seen)
    assert list(denials.reasons) == [1]
    limited = [zone for zone in denials.zones if zone.kind == "limited"]
    assert [(zone.start_deg, zone.allowed, round(zone.inner_radius_m)) for zone in limited] == [
        (0, 1, 70),
        (180, 2, 21),
    ]


def test_the_unlimited_zone_is_never_denied_but_its_interference_counts():
    zoning = make(MipzZoning, outer_radius_m=60, power_cut="never")
    seen = scene([(58, 0)] + [(0, 61 + step) for step in range(9)])
    assert list(zoning.zone(seen).reasons) == [0]
    assert not zoning.zone(without(seen, *range(1, 10))).reasons


def test_the_ratio_bounds_the_inner_radius():
    denials = make(MipzZoning, max_radius_ratio=1.3).zone(scene(LINE, [{"dbm": -40}]))
    assert sorted(denials.reasons) == [0, 1, 3, 5, 6]


def test_a_transmitter_apart_has_its_own_no_access_zone():
    seen = scene([(90, 0), (-90, 0)], [{"sends_from": (95, 0), "power_dbm": 20}])
    denials = make(MipzZoning).zone(seen)
    assert list(denials.reasons) == [0]
    assert "transmitter" in denials.reasons[0]
    # 20 dBm, less 40 + 30 log10(d), plus 1.2816 deviations, is -50 dBm.
    assert denials.zones[-1].center_m == (95, 0)
    assert denials.zones[-1].outer_radius_m == pytest.approx(10 ** (35.126 / 30), rel=1e-3)


def test_the_zones_drawn_hold_a_receiver_that_the_incumbent_would_drown():
    denials = make(MipzZoning).zone(scene([(0, 10)], [{"power_dbm": 20}]))
    assert "su_threshold_dbm" in denials.reasons[0]
    assert max(zone.outer_radius_m for zone in denials.zones if zone.kind == "no_access") > 12


@pytest.mark.parametrize("stage", STAGES)
def test_a_link_must_suit_both_of_two_incumbents(stage):
    denials = make(stage).zone(scene([(10, 0), (100, 0), (190, 0)], [{}, {"at": (200, 0)}]))
    assert sorted(denials.reasons) == [0, 2]
    assert "radar0" in denials.reasons[0]
    assert "radar1" in denials.reasons[2]


def test_a_static_zone_never_changes():
    zoning = make(StaticZoning)
    first = zoning.zone(scene(LINE))
    assert zoning.zone(without(scene(LINE, [{"dbm": -50}]), 2, 4)) == first


def test_given_sizes_are_used_as_they_are():
    absent = scene(LINE, [{"present": False}])
    assert sorted(make(StaticZoning, radius_m=63, always=True).zone(absent).reasons) == [1, 3, 6]
    assert sorted(make(NearestZoning, count=2).zone(without(scene(LINE), 1)).reasons) == [3, 6]
    assert len(make(NearestZoning, count=99).zone(scene(LINE)).reasons) == 7


@pytest.mark.parametrize("stage", [StaticZoning, NearestZoning])
def test_a_baseline_that_would_close_the_bench_takes_the_nearer_half(stage):
    assert sorted(make(stage).zone(scene(CLOSE)).reasons) == [0, 1]


@settings(max_examples=30)
@given(
    st.integers(0, 10**6),
    st.integers(1, 10),
    st.lists(st.floats(-130, -60), min_size=1, max_size=3),
    st.floats(0, 10),
    st.sampled_from(["if_needed", "best", "never"]),
)
def test_grants_never_break_an_outage_or_a_cap(seed, links, thresholds_dbm, shadowing_db, cut):
    rng = np.random.default_rng(seed)
    radars = [{"at": rng.uniform(-50, 50, 2), "dbm": dbm} for dbm in thresholds_dbm]
    fit = replace(FIT, shadowing_db=shadowing_db)
    max_dbm = rng.uniform(-20, 0, links)
    seen = scene(rng.uniform(-80, 80, (links, 2)), radars, fit, max_dbm=max_dbm)
    power_w = granted_power_w(seen, make(MipzZoning, power_cut=cut, sectors=3).zone(seen))
    assert np.all((power_w >= 0) & (power_w <= watts(max_dbm)))
    assert max(drawn_outage(radar, power_w, 5000) for radar in seen.incumbents) <= 0.06


@pytest.mark.parametrize("stage", STAGES)
@pytest.mark.parametrize("fit", [PathLoss(60, 0, 0), PathLoss(70, -1, 9), FIT])
@pytest.mark.parametrize("tx", [[], [(0, 0)], [(0, 0), (0, 0)], CLOSE])
def test_odd_labs_give_finite_zones(stage, fit, tx):
    seen = scene(tx, fit=fit)
    for each in (seen, without(seen, 0, 1, 2, 3)):
        denials = make(stage).zone(each)
        assert set(denials.reasons) <= set(np.flatnonzero(each.candidates))
        assert all(0 <= z.inner_radius_m <= z.outer_radius_m < np.inf for z in denials.zones)
