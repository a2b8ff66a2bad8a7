"""Both papers from the outside: `solve`, `reproduce`, the labs and the docs."""

import json
import re
import tomllib

import numpy as np
import pytest

import testbed
from controller.stages.chance import ChanceSettings
from controller.stages.game import GameSettings
from radios.errors import BadInput
from testbed.papers import page, reproduce, solve
from tests.support import ROOT, shared_file
from tests.zoning_support import cases

CHANCE, GAME = cases("chance"), cases("game")


@pytest.mark.parametrize("name", CHANCE)
def test_solve_chance(name):
    answer, wanted = solve("chance", CHANCE[name]), CHANCE[name]["answer"]
    assert answer["admitted"] == wanted["admitted"]
    assert answer["sum_rate"] == pytest.approx(wanted["sum_rate"], rel=1e-3)
    assert len(answer["refused"]) + len(answer["admitted"]) == len(answer["power_w"])
    if wanted["admitted"]:
        assert answer["margin_db"] == pytest.approx(CHANCE[name]["more"]["fw_margin_db"], abs=0.01)


@pytest.mark.parametrize("name", GAME)
def test_solve_game(name):
    answer = solve("game", GAME[name])
    assert answer["equilibrium"]
    for key, wanted in GAME[name]["answer"].items():
        assert answer[key] == pytest.approx(wanted, rel=1e-4, abs=1e-12)


def test_problems_with_no_incumbent():
    one = {"gain": [[1e-6]], "noise_w": [1e-9], "max_power_w": [0.003], "threshold_w": []}
    game = one | {"incumbent_gain": [[]], "incumbent_gain_worst": [[]], "robustness": 1}
    chance = one | {"incumbent_gain_db": [[]], "incumbent_covariance_db2": []}
    chance |= {"min_sinr": [0], "outage": 0.01}
    assert solve("game", game)["sum_rate"] == pytest.approx(2)
    assert solve("chance", chance)["sum_rate"] == pytest.approx(2, rel=1e-5)


def test_nakagami_fading_lowers_the_rate():
    problem = CHANCE["k5_sigma6"]["problem"]
    assert (
        solve("chance", problem | {"nakagami_m": 1})["sum_rate"]
        < 26
        < solve("chance", problem)["sum_rate"]
    )


@pytest.mark.parametrize(
    ("covariance", "message"),
    [(np.triu(np.ones((5, 5))), "not symmetric"), (2 - np.eye(5), "is no covariance")],
)
def test_an_impossible_covariance_is_refused(covariance, message):
    with pytest.raises(BadInput, match=message):
        solve(
            "chance",
            CHANCE["k5_sigma6"]["problem"] | {"incumbent_covariance_db2": covariance[None]},
        )


def test_a_worst_case_better_than_the_nominal_is_refused():
    problem = GAME["example_Gamma1"]["problem"]
    with pytest.raises(BadInput, match=r"incumbent_gain_worst\[0\]\[0\] is under"):
        solve("game", problem | {"incumbent_gain_worst": np.zeros((3, 3))})


@pytest.mark.parametrize(
    ("kind", "case"), [("game", GAME["example_Gamma1.5"]), ("chance", CHANCE["k5_sigma6"])]
)
def test_the_ends_of_every_range_give_allowed_powers(kind, case):
    problem = case["problem"]
    ends = {"incumbent_gain_db": (-300, 300), "outage": (1e-300, 1 - 1e-12)}
    solved = 0
    for key, value in problem.items():
        for end in ends.get(key, (0, 1e-30, 1e30)):
            for count in (1, None):
                changed = np.array(value, dtype=float)
                changed.reshape(-1)[:count] = end
                given = problem | {key: changed.tolist()}
                try:
                    answer = solve(kind, given)
                except BadInput:
                    continue
                solved += 1
                assert np.all(np.array(answer["power_w"], dtype=float) <= given["max_power_w"])
                assert answer["sum_rate"] >= 0
                assert all(load <= 1 for load in answer.get("robust_load", ()))
                assert all(each is None or each > -1e-9 for each in answer.get("margin_db", ()))
    assert solved >= 25


def test_reproduce_gong():
    found = reproduce("gong", quick=True)
    # Six games are too few to compare mean powers.
    differing = [c.claim for c in found.checks if not (c.holds or "more power" in c.claim)]
    assert differing == ["Incumbent 3 is the one at its threshold when Γ is large"]
    powers_w = [1e-3 * row[1] for row in found.tables[0].rows]
    assert powers_w == pytest.approx(GAME["example_Gamma1"]["answer"]["power_w"])
    assert all(row[4] <= 100 for row in found.tables[1].rows[1:])  # no game beats the search
    assert all(page.picture(figure).startswith(b"\x89PNG") for figure in found.figures)


def test_reproduce_dallanese():
    found = reproduce("dallanese", quick=True)
    assert [check.claim for check in found.checks if not check.holds] == []
    assert all(0.007 < row[2] < 0.011 for row in found.tables[0].rows)
    assert all(page.picture(figure).startswith(b"\x89PNG") for figure in found.figures)


def run(lab, tmp_path, **overrides):
    overrides = {key.replace("__", "."): value for key, value in overrides.items()}
    return testbed.run(lab, overrides, out=tmp_path / "run", report=False)


def sending(result, start_s, end_s):
    """The links that were admitted in most steps of a span."""
    rows = [row for row in result.table("links") if start_s < row["time_s"] < end_s]
    return [
        name
        for name in result.lab.links
        if np.mean([row["admitted"] for row in rows if row["link"] == name]) > 0.5
    ]


@pytest.mark.parametrize(("power", "least_rate"), [("chance", 14.0), ("game", 13.0)])
def test_the_basement_is_protected_with_the_guard_only_observing(tmp_path, power, least_rate):
    summary = run(
        shared_file("labs/basement.toml"),
        tmp_path,
        duration_s=1.2,
        incumbents__radar__on_s=[[0.2, 1.2]],
        control__power=power,
        control__guard="observe",
    ).summary()
    assert summary.passed
    assert summary.incumbents["radar"].outage == 0
    assert summary.sum_rate_protecting >= least_rate


def test_under_fading_l6_is_refused_and_the_others_stay(tmp_path):
    result = run(shared_file("labs/fading.toml"), tmp_path, duration_s=20.0, control__survey_s=30.0)
    rows = [row for row in result.table("links") if row["time_s"] > 0]
    assert all(row["admitted"] == (row["link"] != "l6") for row in rows)
    assert result.summary().incumbents["radar"].outage <= 0.05
    assert result.summary().sum_rate >= 30


def test_gongs_lab(tmp_path):
    result = run("gong", tmp_path)
    assert result.summary().passed
    assert [sending(result, start_s, start_s + 2) for start_s in (0, 2, 4)] == [
        ["one", "two"],
        ["one", "two", "three", "four"],
        ["two", "four"],
    ]
    # What is left under -80 dBm is the loop's margin and the one for reciprocity.
    heard = [row["interference_dbm"] for row in result.table("incumbents") if row["time_s"] > 0.5]
    assert -84.5 < np.median(heard) < -82


def test_dallaneses_lab(tmp_path):
    result = run("dallanese", tmp_path, air__fidelity="power")
    assert result.summary().passed
    assert sending(result, 0, 4) == ["l2", "l3", "l4", "l5"]
    assert sending(result, 4, 8) == ["l3", "l4", "l5"]


@pytest.mark.parametrize(
    ("paper", "kind", "settings"),
    [("gong", "game", GameSettings), ("dallanese", "chance", ChanceSettings)],
)
def test_the_docs(paper, kind, settings):
    text = (ROOT / "docs" / "algorithms" / f"{paper}.md").read_text(encoding="utf-8")
    problem, wanted = map(json.loads, re.findall(r"```json\n(.*?)```", text, re.DOTALL))
    answer = solve(kind, problem)
    for key, value in wanted.items():
        assert answer[key] == (value if key == "refused" else pytest.approx(value, rel=1e-3))
    assert all(f"`{key}`" in text for key in answer)
    for key, field in settings.model_fields.items():
        shown = re.search(rf"\| `{key}` \| `?(.*?)`? \|", text)[1]
        assert field.default == (None if shown == "none" else tomllib.loads(f"x = {shown}")["x"])
