import json
import re

import numpy as np
import pytest

from radios.errors import BadInput
from testbed.papers import page, reproduce
from testbed.papers.catalog import paper_named
from testbed.papers.findings import Reproduction, Table
from tests.command_line import run_testbed


def differing(found):
    return [check.claim for check in found.checks if not check.holds]


def test_cais_tables_match_but_for_one_slip():
    found = reproduce("cai", quick=True)
    entries = [row for table in found.tables[:2] for row in table.rows]
    assert len(entries) == 29
    assert [(row[0], row[2], row[3]) for row in entries if row[2] != row[3]] == [
        ("(ii) Double", "2.3", "2.2")
    ]
    assert len(differing(found)) == 2  # that slip, and "more power does not improve sharing"


def test_mipz_protects_in_every_scenario_where_the_papers_approximation_does_not():
    found = reproduce("bhattarai", quick=True)
    _, limit, users, exact, drawn, error, _, approximate = np.array(found.tables[1].rows, float).T
    assert users[[0, 2, 3]].tolist() == [2700, 21, 5]
    assert np.all(exact <= limit)
    assert np.all(abs(drawn - exact) < 3 * error)
    assert approximate[0] > 1.4 * limit[0]
    assert differing(found) == [
        "The paper's approximation always keeps that guarantee.",
        "Interference from the unlimited zone is negligible.",
    ]
    assert all(page.picture(figure).startswith(b"\x89PNG") for figure in found.figures[:4])


def test_the_command_writes_a_page_that_needs_no_other_file(tmp_path):
    result = run_testbed("reproduce", "poisson", "--quick", "--json", "--out", tmp_path / "new")
    figures = result.json["papers"]["cai"]["figures"]
    html = (tmp_path / "new" / page.PAGE).read_text(encoding="utf-8")
    assert html.count('src="data:image/png;base64,') == len(figures) == 6
    assert not re.search(r'(src|href)="(?!data:|#)', html)
    assert all((tmp_path / "new" / figure["file"]).exists() for figure in figures)
    stored = json.loads((tmp_path / "new" / page.NUMBERS).read_text())
    assert stored["papers"] == result.json["papers"]


def test_a_narrow_terminal_cuts_no_value(tmp_path, monkeypatch):
    rows = [["<b>[red]", np.float64(123456.7), None, np.True_, "1.0, 2.0, 3.0, 4.0, 5.0, 6.0"] * 4]
    made = Reproduction("cai", "Cai", [Table("Wide", ["A long heading"] * 20, rows)])
    monkeypatch.setattr("testbed.papers.reproduce", lambda *_: made)
    out = run_testbed("reproduce", "cai", "--out", tmp_path).out
    assert len(re.findall(r"<b>\[red\] +123457 +– +yes +1.0, 2.0, 3.0, 4.0, 5.0, 6.0", out)) == 4
    assert "&lt;b&gt;" in (tmp_path / page.PAGE).read_text(encoding="utf-8")


def test_a_folder_that_cannot_be_made_is_refused_before_the_work(tmp_path):
    (tmp_path / "file").touch()
    result = run_testbed("reproduce", "--out", tmp_path / "file")
    assert result.status == 2
    assert "Recomputing" not in result.err


def test_a_paper_answers_to_its_author_and_its_kinds():
    assert [paper_named(name) for name in ("Dall'Anese", "dca", "MIPZ")] == [
        "dallanese",
        "lin",
        "bhattarai",
    ]
    with pytest.raises(BadInput, match="Did you mean bhattarai"):
        paper_named("batarai")
