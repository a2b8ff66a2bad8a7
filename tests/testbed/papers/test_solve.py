import copy
import json
import re

import numpy as np
import pytest

from radios.errors import BadInput
from testbed.papers import solve
from testbed.papers.catalog import KINDS
from tests.command_line import run_testbed
from tests.support import ROOT
from tests.zoning_support import cases

POISSON = cases("poisson")["3_networks_caps"]
MIPZ = cases("mipz")["table1_eps0.1"]


def first_case(kind):
    return next(iter(cases("esc" if kind == "dca" else kind).values()))


def solved(tmp_path, kind, data, *options, encoding="utf-8"):
    file = tmp_path / "problem.json"
    file.write_text(data if isinstance(data, str) else json.dumps(data), encoding=encoding)
    return run_testbed("solve", kind, file, *options)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_prints_the_fields_of_its_answer(tmp_path, kind):
    case = first_case(kind)
    result = solved(tmp_path, kind, case["problem"], "--json")
    assert result.status == 0
    assert set(result.json) >= set(case["answer"])


@pytest.mark.parametrize("data", [MIPZ["problem"], MIPZ, [MIPZ]])
def test_a_problem_may_come_inside_its_case_and_from_windows(tmp_path, data):
    assert solved(tmp_path, "mipz", data, encoding="utf-16").json["allowed"] == [28]


def test_arrays_are_accepted_from_python():
    problem = POISSON["problem"] | {"min_sir": np.array(POISSON["problem"]["min_sir"])}
    assert solve("poisson", problem) == solve("poisson", POISSON["problem"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"min_sir": [1, 2]}, "min_sir is indexed [network] and counts 2"),
        ({"min_sir": [1, -2, 3]}, "min_sir[1] is -2; it must be from"),
        ({"min_sir": [1, float("nan"), 3]}, "min_sir[1] is nan"),
        ({"min_sir": [1, "2", 3]}, "min_sir[1] is '2'; write a number"),
        ({"min_sir": [1, True, 3]}, "min_sir[1] is True; write a number"),
        ({"min_sir": [1, 10**400, 3]}, "min_sir holds a number too large"),
        ({"min_sir": 4}, "give a list with an entry for each network"),
        ({"min_sir": []}, "min_sir is empty"),
        ({"min_sir": [1] * 5000}, "at most 4096"),
        ({"min_sirs": [1, 2, 3]}, "min_sirs is not a known key; write min_sir"),
        ({"max_power_w": [1, 2, 3]}, "give 2, one for each network but the primary"),
        ({"path_loss_exponent": 2}, "path_loss_exponent is 2; it must be above 2"),
        ({"primary_power_w": float("inf")}, "primary_power_w is inf"),
        ({"max_success_drop": [0.1, 0.1, 0.9]}, "Lower its max_success_drop"),
    ],
)
def test_a_fault_is_named_with_its_mend(tmp_path, changes, message):
    result = solved(tmp_path, "poisson", POISSON["problem"] | changes)
    assert (result.status, result.out) == (2, "")
    assert "problem.json" in result.err
    assert message in " ".join(result.err.split())


def test_a_fault_inside_a_sector_has_its_path():
    problem = copy.deepcopy(MIPZ["problem"])
    problem["sectors"][0]["shadowing"] = problem["sectors"][0].pop("shadowing_db")
    with pytest.raises(BadInput, match=r"sectors\[0\].shadowing is not a .*write shadowing_db"):
        solve("mipz", problem)


@pytest.mark.parametrize(
    ("kind", "data", "message"),
    [
        ("poison", POISSON, "Did you mean poisson?"),
        ("cai", POISSON, "Did you mean poisson?"),
        ("mipz", POISSON, "has the keys threshold_dbm"),
        ("mipz", [MIPZ, MIPZ], "one problem at a time"),
        ("mipz", "3", "must be one JSON object"),
        ("mipz", "{", "line 1"),
    ],
)
def test_the_wrong_thing_is_explained(tmp_path, kind, data, message):
    result = solved(tmp_path, kind, data)
    assert result.status == 2
    assert message in " ".join(result.err.split())


@pytest.mark.parametrize("kind", KINDS)
def test_no_wrong_value_gives_a_traceback_or_nan(kind):
    problem = first_case(kind)["problem"]
    refused = 0
    for key in problem:
        for wrong in (None, "x", -1, 1e308, float("nan"), [], [[]], {}, [None], [[[[1]]]]):
            try:
                answer = solve(kind, problem | {key: wrong})
            except BadInput:
                refused += 1
            else:
                assert "null" not in json.dumps(answer, allow_nan=False)
    assert refused >= 7 * len(problem)


def test_the_example_in_the_docs(tmp_path):
    page = (ROOT / "docs" / "papers.md").read_text(encoding="utf-8")
    problem, wanted = map(json.loads, re.findall(r"```json\n(.*?)```", page, re.DOTALL))
    answer = solved(tmp_path, "poisson", problem).json
    assert list(answer) == list(wanted)
    for key, value in wanted.items():
        assert answer[key] == pytest.approx(value, rel=1e-3)
