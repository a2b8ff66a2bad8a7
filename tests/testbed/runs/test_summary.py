import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from testbed.runs import store
from testbed.runs.protection import ProtectionScore
from tests.testbed.runs.scripted import THRESHOLD_DBM, make_lab, record

LIMITS = {"max_outage": 0.01, "max_reaction_s": 0.1}
LETTERS = {".": (False, 5), "X": (True, 5), "o": (True, -5), "=": (True, 0), "?": (True, math.nan)}


def steps_of(story):
    """A letter a step: off (.); on and over (X), under (o) or at (=) the threshold; unknown."""
    return [
        {"on": LETTERS[letter][0], "interference_dbm": THRESHOLD_DBM + LETTERS[letter][1]}
        for letter in story
    ]


@pytest.mark.parametrize(
    ("story", "reaction_s", "outage", "met"),
    [
        ("....XXoooo..", 0.1, 0, [True, True]),
        ("oooo", 0, 0, [True, True]),
        ("X===", 0.05, 0, [True, True]),
        ("XoXoo..XXXoooo", 0.15, 1 / 8, [False, False]),
        ("..XXXX..", None, 1, [False, False]),
        ("Xooo.X", None, 1 / 4, [None, None]),
        ("Xooo.XX", None, 2 / 5, [False, False]),
        ("XoXo.X", None, 2 / 4, [False, None]),
        ("Xooo.XX.", None, 2 / 5, [False, False]),
        ("??oo?X", 0.1, 1 / 3, [False, True]),
        ("?ooo", 0.05, 0, [None, True]),
        ("?" + "o" * 99, 0.05, 0, [True, True]),
        ("X???oooo", 0.2, 0, [None, None]),
        ("XXX?oooo", 0.2, 0, [None, False]),
        ("XXXXX?", None, 1, [False, False]),
        ("X?????", None, None, [None, None]),
        ("??X??X", None, None, [False, None]),
        ("oooooo.X??", None, 0, [None, None]),
        ("....", None, 0, [None, None]),
        ("..???", None, None, [None, None]),
    ],
)
def test_reaction_and_outage(tmp_path, story, reaction_s, outage, met):
    summary = record(tmp_path, make_lab(tmp_path, expect=LIMITS), steps_of(story)).summary()
    radar = summary.incumbents["radar"]
    assert (radar.reaction_s, radar.outage) == (reaction_s, outage)
    assert [each.met for each in summary.expectations] == met
    assert summary.passed == (False not in met)
    assert (summary.verdict == "met") == (met == [True, True])


def scored(story, size):
    on, excess_db = np.array([LETTERS[letter] for letter in story]).T
    score, always = ProtectionScore(), np.ones(len(story), bool)
    for start in range(0, len(story), size):
        series = (np.arange(len(story), dtype=float), on > 0, always, always, excess_db)
        score.add(*(each[start : start + size] for each in series))
    return score.finish(), score.outage_range, score.reaction_range_s


@given(st.text(".Xo", min_size=1, max_size=30), st.integers(1, 8))
def test_protection_in_chunks_equals_its_definition(story, size):
    found, outage_range, _ = scored(story, size)
    spans = story.replace(".", " ").split()
    waits = [span.find("o") for span in spans]
    rest = "".join(span[max(wait, 0) :] for span, wait in zip(spans, waits, strict=True))
    assert found.switch_ons == len(spans)
    assert found.reaction_s == (max(waits) if spans and min(waits) >= 0 else None)
    assert found.outage == (rest.count("X") / len(rest) if rest else 0)
    assert outage_range.most == found.outage
    cut_short = story.endswith("X") and waits[-1] < 0 and len(spans[-1]) <= max(waits)
    if not cut_short:
        assert outage_range.least == found.outage


@given(st.text(".Xo?", min_size=1, max_size=30), st.integers(1, 8))
def test_unscored_steps_count_alike_in_any_chunks(story, size):
    assert scored(story, size) == scored(story, len(story))


@given(st.text(".Xo", min_size=1, max_size=30), st.data())
def test_no_limit_is_met_because_steps_went_unscored(story, data):
    hidden = data.draw(st.sets(st.integers(0, len(story) - 1)))
    seen = "".join(
        "?" if k in hidden and letter != "." else letter for k, letter in enumerate(story)
    )
    _, true_outage, true_reaction_s = scored(story, 8)
    _, outage, reaction_s = scored(seen, 8)
    assert outage.most >= true_outage.most - 1e-12
    assert reaction_s.most >= true_reaction_s.most


def test_no_referee_gives_nulls_and_no_limit_is_called_met(tmp_path):
    steps = [{"refereed": False, "interference_dbm": math.nan, "detected": True}] * 5
    run = record(tmp_path, make_lab(tmp_path, expect=LIMITS), steps)
    summary = json.loads(run.write_summary().read_text())
    radar = summary["incumbents"]["radar"]
    assert [radar[key] for key in ("reaction_s", "outage", "on_steps")] == [None] * 3
    assert radar["detected_steps"] == 5
    assert [each["met"] for each in summary["expectations"]] == [None, None]
    assert summary["verdict"] == "unchecked"


def test_a_run_of_no_steps(tmp_path):
    lab = make_lab(tmp_path, expect={"min_sum_rate": 1})
    summary = record(tmp_path, lab, [], "failed").summary()
    assert (summary.steps, summary.sum_rate, summary.step_ms.median) == (0, None, None)
    assert (summary.state, summary.verdict) == ("failed", "unchecked")


def test_figures_equal_a_plain_recomputation(tmp_path, monkeypatch):
    monkeypatch.setattr("testbed.runs.recorder._BLOCK_BYTES", 2000)
    monkeypatch.setattr("testbed.runs.recorder._BACKLOG_BYTES", 4000)
    monkeypatch.setattr(store, "_CHUNK_VALUES", 3000)
    rng = np.random.default_rng(1)
    sending = rng.random((400, 3)) < [1, 0.7, 0]
    sending[0] = [True, True, False]
    sinr_db = np.where(sending, rng.normal(6, 5, (400, 3)), np.nan)
    power_dbm = np.where(sending, rng.uniform(-30, 0, (400, 3)), -np.inf)
    work_ms, detected = rng.lognormal(1, 1, 400), rng.random(400) < 0.3
    steps = [
        {
            "admitted": sending[i],
            "sinr_db": sinr_db[i],
            "power_dbm": power_dbm[i],
            "reasons": {2: "too close"},
            "work_ms": work_ms[i],
            "detected": detected[i],
            "causes": ("radar" if detected[i] else "",),
            "guard_intervened": i % 10 == 0,
            "overran": i == 5,
        }
        for i in range(400)
    ]
    lab = make_lab(tmp_path, expect={"min_sum_rate": 50})
    summary = record(tmp_path, lab, steps).summary()

    rates = np.nan_to_num(np.log2(1 + 10 ** (sinr_db / 10)))
    means, protecting = rates.mean(axis=0), np.append(False, detected[:-1])

    def near(value):
        return pytest.approx(value, abs=1e-4)

    assert (summary.steps, summary.duration_s) == (400, 20)
    assert summary.sum_rate == near(means.sum())
    assert summary.fairness == near(means.sum() ** 2 / (3 * np.sum(means**2)))
    assert summary.sum_rate_protecting == near(rates[protecting].sum(axis=1).mean())
    assert summary.sum_rate_clear == near(rates[~protecting][1:].sum(axis=1).mean())
    assert summary.admitted_links == near(sending.sum() / 400)
    assert (summary.guard_interventions, summary.overruns) == (40, 1)
    assert summary.held_by == {"radar": detected.sum()}
    times = summary.step_ms
    assert [times.median, times.p99] == pytest.approx(np.percentile(work_ms, [50, 99]), rel=1e-3)
    link, on = summary.links["l1"], sending[:, 1]
    decided_db = sinr_db[on, 1][1:]
    assert link.mean_sinr_db == near(decided_db.mean())
    assert link.mean_power_dbm == near(10 * np.log10(np.mean(10 ** (power_dbm[on, 1] / 10))))
    assert link.floor_met_share == near(np.mean(decided_db >= 2.5))
    refused = summary.links["l2"]
    assert (refused.rate, refused.mean_sinr_db, refused.refusals) == (0, None, {"too close": 400})
    assert not summary.passed
