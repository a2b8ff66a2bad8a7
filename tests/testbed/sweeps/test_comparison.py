import numpy as np
import pytest
from scipy import stats

from radios.errors import BadInput
from testbed.lab import load_lab
from testbed.sweeps.comparison import compare, interval
from testbed.sweeps.outcome import Outcome, run_point
from testbed.sweeps.plan import make_plan, split_values
from testbed.sweeps.report import render_report
from tests.labs import small_lab


def test_the_interval_is_students():
    samples = np.random.default_rng(0).normal(10, 2, 7)
    found = interval([None, *samples.tolist()])
    expected = stats.ttest_1samp(samples, 0).confidence_interval(0.95)
    assert (found.runs, found.low, found.high) == pytest.approx((7, *expected))


def test_an_interval_stays_in_range_and_needs_two_runs():
    assert interval([0, 0, 0.3], lowest=0).low == 0
    assert interval([5.0]).low is None
    assert interval([None]) is None
    assert interval([0.1, 0.1, 0.1]).text() == "0.1"
    assert interval([10.0, 10.1, 10.2]).text() == "10.10 [9.85, 10.35]"


def test_runs_are_paired_by_seed_and_what_failed_or_never_reacted_is_shown(lab_file):
    plan = make_plan(load_lab(lab_file), {"name": ["a", "<b>$x_$"]}, 3)
    outcomes = [
        *(Outcome("finished", sum_rate=rate, reaction_s=0.05) for rate in (10.0, 20.0, 30.0)),
        Outcome("finished", sum_rate=11.0, unprotected_switch_ons=1, verdict="missed"),
        Outcome("failed", "<i>why</i>"),
        Outcome("finished", sum_rate=31.0, reaction_s=0.1, verdict="unchecked", stage_failures=2),
    ]
    outcomes = {point.name: each for point, each in zip(plan.points, outcomes, strict=True)}
    comparisons = _, second = compare(plan, outcomes)
    assert (second.runs, second.failed, second.never_reacted, second.missed_limits) == (2, 1, 1, 1)
    assert (second.sum_rate_over_first.low, second.sum_rate_over_first.high) == (1, 1)
    page = render_report(plan, outcomes, comparisons, on_air=False)
    for text in ("1 never reacted", "of 1 runs", "&lt;b&gt;$x_$", "&lt;i&gt;why"):
        assert text in page
    assert "1 had a stage fail" in page
    assert "1 left a limit unchecked" in page
    assert page.count("data:image/svg") == 2


def test_the_worst_outage_is_unknown_when_one_incumbents_is(tmp_path):
    second = {"radio": "r2", "receiver": "post", "power_dbm": 0, "threshold_dbm": -106}
    changes = {
        "radios.r2": {"position_m": [10, 6]},
        "radios.post": {"position_m": [12, 4], "pad_db": 40},
        "incumbents.second": {**second, "pulse_rate_hz": 1500, "on_s": [[1.2, 2]]},
        **{"air.fading_db": 3, "control.survey_s": 3, "duration_s": 2},
        **{"links.a.min_sinr_db": None, "links.b.min_sinr_db": None},
    }
    outcome = run_point(lambda: small_lab(changes), tmp_path)
    assert [each.outage for each in outcome.incumbents.values()] == [0, None]
    assert outcome.outage is None


@pytest.mark.parametrize(
    ("key", "text", "values"),
    [
        ("control.zoning", "none, mipz", ["none", "mipz"]),
        ("incumbents.radar.threshold_dbm", "-85,−80.5", [-85, -80.5]),
        ("incumbents.radar.on_s", "[[1,2]],[[1,2],[3,4]]", [[[1, 2]], [[1, 2], [3, 4]]]),
        ("links.a.min_sinr_db", "none,3", [None, 3]),
        ("name", '"a,b",it\'s,007', ["a,b", "it's", "007"]),
    ],
)
def test_values_are_split_and_read_by_their_keys_type(lab_file, key, text, values):
    assert make_plan(load_lab(lab_file), {key: split_values(text)}, 1).vary == {key: values}


def test_seeds_count_from_the_labs_or_are_listed(lab_file):
    assert make_plan(load_lab(lab_file), {}, 3).seeds == [4, 5, 6]
    assert make_plan(load_lab(lab_file), {"seed": [9, 2]}, 1).seeds == [9, 2]


@pytest.mark.parametrize(
    ("vary", "seeds", "message"),
    [
        ({"control.powr": ["esc"]}, 1, "Did you mean 'power'"),
        ({"control.power": "esc"}, 1, "a list of values"),
        ({"control.power": []}, 1, "a list of values"),
        ({"duration_s": [1, 5, 2, 5]}, 1, "5 twice"),
        ({}, 0, "1 or more"),
        ({}, 10**12, "over the limit"),
    ],
)
def test_a_plan_with_nothing_valid_in_it_is_refused(lab_file, vary, seeds, message):
    with pytest.raises(BadInput, match=message):
        make_plan(load_lab(lab_file), vary, seeds)
