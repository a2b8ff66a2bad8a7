"""The runs folder through the API."""

import shutil

import pytest

import testbed
from tests.command_line import run_testbed
from tests.panels import QUICK, panel


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    runs = home / "runs"
    testbed.run("demo", {**QUICK, "duration_s": 0.5}, out=runs / "whole", report=False)
    (runs / "whole" / "report.html").write_text("<p>stored</p>")
    shutil.copytree(runs / "whole", home / "outside")
    (home / "outside" / "report.html").write_text("a secret")
    (runs / "linked").symlink_to(home / "outside")
    for name in ("bare", "damaged"):
        (runs / name).mkdir()
    shutil.copy(runs / "whole" / "run.sqlite", runs / "bare")
    (runs / "damaged" / "run.sqlite").write_text("not a store" * 100)
    return runs


@pytest.fixture(scope="module")
def api(folder):
    with panel(folder) as client:
        yield client


def test_the_list_names_what_does_not_open(api):
    found = api.get("runs")
    assert {run["id"]: run["steps"] for run in found["runs"]} == {"whole": 10, "bare": 10}
    assert "damaged" in found["unreadable"]["damaged"]
    assert found["total"] == 3
    assert api.get("runs?offset=3")["runs"] == []


def test_a_summary_is_worked_out_where_none_is_stored(api, folder):
    expected = testbed.open_run(folder / "whole").summary().as_dict()
    assert api.get("runs/whole") == api.get("runs/bare") == expected


def test_a_table_is_that_of_export(api, folder):
    response = api.http.get("runs/whole/tables/links")
    assert response.text == run_testbed("export", folder / "whole", "links").out
    assert response.headers["Content-Type"].startswith("text/csv")
    assert api.http.get("runs/whole/tables/nothing").status_code == 404
    assert "damaged" in api.http.get("runs/damaged/tables/links").json()["detail"]


def test_a_stored_report_may_run_no_script(api):
    response = api.http.get("runs/whole/report")
    assert response.text == "<p>stored</p>"
    assert response.headers["Content-Security-Policy"].startswith("sandbox; default-src 'none'")


@pytest.mark.parametrize(
    "name", ["linked", "%2e%2e", "..%2Foutside", "..%5Coutside", "whole%2F..%2Flinked", "%00", "."]
)
def test_nothing_outside_the_runs_folder_is_reached(api, name):
    for end in ("/report", "/tables/links"):
        assert api.http.get(f"runs/{name}{end}").status_code == 404
