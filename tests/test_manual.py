"""The manual's links lead somewhere, and its examples run as they are written."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import testbed
from testbed.cli import COMMANDS
from tests.panels import OPERATOR, panel
from tests.support import ROOT, missing_tool

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\b[^\n]*\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def shell(script, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", script],
        cwd=folder,
        env={**os.environ, "PATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page for page in PAGES[1:] if str(page.relative_to(ROOT)) not in readme] == []


def test_every_command_and_shipped_lab_is_listed():
    commands = re.findall(r"^\| `([a-z][\w-]*)", (ROOT / "docs/commands.md").read_text(), re.M)
    assert set(COMMANDS) <= set(commands)
    labs = re.findall(r"^\| `(\w+)` \|", (ROOT / "docs/first-run.md").read_text(), re.M)
    assert sorted(labs) == sorted(path.stem for path in (ROOT / "testbed/labs").glob("*.toml"))


def test_the_first_run(tmp_path):
    output = shell("\n".join(blocks("first-run.md", "sh")), tmp_path)
    assert "\nharmful\n" in output
    assert testbed.open_run(tmp_path / "first").summary().verdict == "met"
    assert (tmp_path / "links.csv").read_text().startswith("time_s,link,")
    assert (tmp_path / "path-loss.png").exists()


def test_your_own_algorithm(tmp_path):
    (source,) = blocks("own-algorithm.md", "python")
    assert len(source.splitlines()) <= 30
    (tmp_path / "equal_shares.py").write_text(source)
    shell(blocks("own-algorithm.md", "sh")[0], tmp_path)
    (folder,) = (tmp_path / "runs").iterdir()
    summary = testbed.open_run(folder).summary()
    assert (summary.verdict, summary.guard_interventions) == ("met", 0)
    assert summary.sum_rate_protecting > 10


def test_a_stage_is_found_by_its_entry_point(tmp_path, monkeypatch):
    (tmp_path / "equal_shares.py").write_text(blocks("own-algorithm.md", "python")[0])
    (info := tmp_path / "shares-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: shares\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[sdr_testbed.power]\nshares = equal_shares:EqualShares")
    monkeypatch.syspath_prepend(tmp_path)
    changes = {"control.power": "shares", "air.fidelity": "power", "duration_s": 3}
    run = testbed.run("demo", changes, out=tmp_path / "run", report=False)
    assert run.summary().verdict == "met"


def test_the_python_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for source in (*blocks("python.md", "python"), *blocks("ci.md", "python")):
        exec(source, names)
    names["test_the_radar_is_protected"](tmp_path / "ci")
    assert testbed.open_run("game-run").summary().passed
    assert testbed.open_run("stepped-run").schedule()[0]["at_s"] == 3.1


@pytest.mark.realtime
def test_the_panels_example(tmp_path, monkeypatch):
    if not shutil.which("curl"):
        missing_tool("curl")
    with panel(tmp_path) as api:
        monkeypatch.setenv("PANEL", api.url)
        monkeypatch.setenv("TESTBED_TOKEN", OPERATOR)
        monkeypatch.setenv("no_proxy", "*")
        shell(blocks("panel.md", "sh")[1], tmp_path)
        assert api.get("status")["state"] == "stopped"
        assert api.get("settings")["values"]["control.power"] == "game"


def test_every_route_is_listed(tmp_path):
    with panel(tmp_path) as api:
        routes = {path.removeprefix("/api/v1/") for path in api.get("openapi.json")["paths"]}
    page = (ROOT / "docs/panel.md").read_text(encoding="utf-8")
    assert routes <= set(re.findall(r"`(?:[A-Z]+ )?([\w./{}]+)`", page))
