import sys
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from pydantic import ValidationError

from controller.algorithms.rates import sinr
from controller.stages.chance import ChanceAdmission, ChancePower, ChanceSettings
from tests.zoning_support import drawn_outage, scene

FAR = [(30, 0), (0, 30), (-30, 0)]
NEAR = (0, -3)


def stage(kind=ChancePower, **settings):
    return kind(ChanceSettings(**settings), seed=0)


def rounded_down(power_w):
    with np.errstate(divide="ignore"):
        return 10 ** (np.floor(40 * np.log10(power_w)) / 40)


def faded(seen, link, own_db, time_s):
    gain = seen.gain.copy()
    gain[link, link] *= 10 ** (own_db / 10)
    return replace(seen, gain=gain, time_s=time_s)


def test_it_uses_the_allowance_of_the_tighter_incumbent_and_adds_no_margin():
    seen = scene(FAR, radars=({"dbm": -90}, {"at": (60, 60)}, {"dbm": -150, "present": False}))
    answer = stage().powers(seen)
    assert not answer.reasons
    assert 0.04 < drawn_outage(seen.incumbents[0], answer.power_w) < 0.055
    assert drawn_outage(seen.incumbents[1], answer.power_w) < 0.001


@pytest.mark.parametrize("kind", [ChancePower, ChanceAdmission])
def test_either_stage_turns_away_what_does_not_fit_and_says_why(kind):
    seen = scene([*FAR, NEAR], radars=({"dbm": -90},), floor_db=[10, 10, 10, 25])
    answer = stage(kind).powers(seen) if kind is ChancePower else stage(kind).admit(seen)
    assert list(answer.reasons) == [3]
    assert "even alone" in answer.reasons[3]
    assert "radar0" in answer.reasons[3]


def test_floors_survive_the_nodes_rounding():
    seen = scene([*FAR, (0, -8)], radars=({"dbm": -90},), floor_db=[10, 10, 10, 20])
    power_w = stage().powers(seen).power_w
    above_db = 10 * np.log10(
        sinr(rounded_down(power_w), seen.gain, seen.noise_w) / seen.links.min_sinr
    )
    assert 0 <= above_db.min() < 0.8  # the last link is held at its floor


@pytest.mark.parametrize("radars", [(), ({"present": False},), ({},)])
@pytest.mark.parametrize("candidates", [[False] * 3, [True, False, False], [False, True, True]])
def test_only_candidates_send(radars, candidates):
    seen = replace(scene(FAR, radars=radars, floor_db=5), candidates=np.array(candidates))
    assert not stage(ChanceAdmission).admit(seen).reasons
    assert (stage().powers(seen).power_w > 0).tolist() == candidates


def test_a_link_with_no_floor_is_refused_if_its_radio_cannot_go_low_enough():
    answer = stage().powers(scene([*FAR, NEAR], radars=({"dbm": -140},)))
    assert list(answer.reasons) == [3]
    assert np.all(answer.power_w[:3] >= 1e-11)


def test_a_link_returns_at_once_when_the_incumbent_leaves():
    power = stage()
    for time_s, present in enumerate([False, True, False]):
        seen = scene([*FAR, NEAR], ({"dbm": -90, "present": present},), floor_db=[10, 10, 10, 25])
        assert (power.powers(replace(seen, time_s=0.05 * time_s)).power_w[3] == 0) == present


def test_a_lower_threshold_is_met_in_the_same_step():
    power = stage()
    for step, dbm in enumerate([-85, -95, -110, -116]):
        seen = replace(scene(FAR, ({"dbm": dbm},), floor_db=10), time_s=0.05 * step)
        power_w = power.powers(seen).power_w
        assert drawn_outage(seen.incumbents[0], power_w) < 0.06
        assert np.all(sinr(power_w, seen.gain, seen.noise_w)[power_w > 0] >= 10)
    assert 0 < np.count_nonzero(power_w) < 3


def admitted_over_time(admission, own_db):
    """A link whose floor is just out of reach, with the margin, when `own_db` is 0."""
    seen = scene([(30, 0)], radars=(), length_m=10, floor_db=29.6)
    steps = (faded(seen, 0, each, 0.05 * step) for step, each in enumerate(own_db))
    return [not admission.admit(each).reasons for each in steps]


def test_a_link_on_the_edge_does_not_flap():
    own_db = np.random.default_rng(0).normal(0, 1, 400)
    changes = [
        sum(a != b for a, b in pairwise(admitted_over_time(stage(ChanceAdmission, **keys), own_db)))
        for keys in ({}, {"hysteresis_db": 0, "review_s": 0})
    ]
    assert changes[0] <= 2
    assert changes[1] > 100


@pytest.mark.parametrize(("own_db", "back_after_s"), [(1, 5.0), (4, 0.5)])
def test_a_refused_link_comes_back_when_it_fits_steadily_or_well(own_db, back_after_s):
    admitted = admitted_over_time(stage(ChanceAdmission), [-1] + [own_db] * 130)
    assert 0.05 * admitted.index(True) == pytest.approx(back_after_s, abs=0.11)
    assert admitted[-1]


def test_many_links_are_adjusted_step_by_step():
    rng, power = np.random.default_rng(0), stage()
    seen = scene(rng.uniform(-40, 40, (40, 2)), ({"dbm": -90},), floor_db=12)
    sending = []
    for step in range(25):
        own_db = rng.normal(0, 0.3, 40) - 8 * (5 <= step < 10)
        now = faded(seen, np.arange(40), own_db, 0.5 * step)
        answer = power.powers(now)
        on = answer.power_w > 0
        assert sorted(answer.reasons) == np.flatnonzero(~on).tolist()
        assert np.all(sinr(answer.power_w, now.gain, now.noise_w)[on] >= now.links.min_sinr[on])
        sending.append(on)
    before, during, after = sending[4], sending[5], sending[-1]
    assert np.all(before[during])
    assert during.sum() < before.sum() - 3 <= after.sum()
    assert drawn_outage(seen.incumbents[0], answer.power_w) < 0.07


def test_weights_choose_between_links_that_exclude_each_other():
    seen = scene([(30, 0), (30.5, 0)], floor_db=10)
    for weight, refused in (([1.0, 3.0], 0), ([3.0, 1.0], 1)):
        weighted = replace(seen, links=replace(seen.links, weight=np.array(weight)))
        assert list(stage(ChanceAdmission).admit(weighted).reasons) == [refused]


def test_nakagami_fading_is_added_to_a_model_but_not_to_a_survey():
    seen = scene(FAR, ({"dbm": -95},))
    surveyed = replace(seen, incumbents=(replace(seen.incumbents[0], knowledge="survey"),))
    plain_w = stage().powers(seen).power_w
    assert np.all(stage(nakagami_m=1).powers(seen).power_w < 0.9 * plain_w)
    assert stage(nakagami_m=1).powers(surveyed).power_w == pytest.approx(plain_w)


def test_the_papers_method_gives_the_same_decision():
    pytest.importorskip("cvxpy")
    seen = scene([*FAR, NEAR], radars=({"dbm": -90},), floor_db=[10, 10, 10, 25])
    direct, slow = stage().powers(seen), stage(method="gp")
    for time_s in (0, 0.05):
        answer = slow.powers(replace(seen, time_s=time_s))
        assert answer.reasons == direct.reasons
        assert answer.power_w == pytest.approx(direct.power_w, rel=0.03)


def test_a_lab_that_needs_cvxpy_is_refused_without_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    with pytest.raises(ValidationError, match=r"sdr-testbed\[gp\]"):
        ChanceSettings(method="gp")
