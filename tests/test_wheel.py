"""The wheel, in an environment that holds only what it declares, and no radio library."""

import json
import os
import shutil
import socket
import subprocess
import sys
import sysconfig
import time
import venv
from importlib import metadata
from pathlib import Path

import httpx
import pytest
from packaging.requirements import Requirement

from tests.support import ROOT

RADIO_LIBRARIES = {"pyadi-iio", "pylibiio"}
PACKAGES = ("testbed", "controller", "radios", "firmware_configs")


def link_dependencies(requirements, site, done):
    """Borrows this environment's copies, so that the test needs no network."""
    for requirement in map(Requirement, requirements or ()):
        wanted = requirement.marker is None or requirement.marker.evaluate({"extra": ""})
        if wanted and requirement.name not in done:
            done.add(requirement.name)
            installed = metadata.distribution(requirement.name)
            for top in {file.parts[0] for file in installed.files} - {"..", "__pycache__"}:
                if not (site / top).exists():
                    (site / top).symlink_to(installed.locate_file(top))
            link_dependencies(installed.requires, site, done)


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    home = tmp_path_factory.mktemp("wheel")
    for package in PACKAGES:
        shutil.copytree(ROOT / package, home / "source" / package)
    for file in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / file, home / "source")
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", home]
    subprocess.run([*build, home / "source"], check=True, capture_output=True)
    shutil.rmtree(home / "source")

    venv.create(home / "env")
    (wheel,) = home.glob("*.whl")
    pip = [sys.executable, "-m", "pip", "--python", home / "env/bin/python", "install"]
    subprocess.run([*pip, "--no-deps", "--no-index", wheel], check=True, capture_output=True)
    site = Path(sysconfig.get_path("purelib", vars={"base": home / "env"}))
    (ours,) = metadata.distributions(path=[str(site)])
    link_dependencies(ours.requires, site, set(RADIO_LIBRARIES))
    return home / "env/bin/testbed", site


def test_the_wheel_holds_every_file_of_the_packages(installed):
    def files(root):
        paths = (path for package in PACKAGES for path in (root / package).rglob("*"))
        return {p.relative_to(root) for p in paths if p.is_file() and p.suffix != ".pyc"}

    assert files(installed[1]) == files(ROOT)


def test_the_demo_runs(installed, tmp_path):
    command = [installed[0], "run", "demo", "--set", "duration_s=2.5", "--out", "run", "--json"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert json.loads(done.stdout)["verdict"] == "met"
    assert (tmp_path / "run/report.html").exists()


def test_the_panel_is_served(installed, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    token = "a-token-for-this-test-only"
    command = [installed[0], "serve", "demo", "--port", str(port)]
    server = subprocess.Popen(command, cwd=tmp_path, env={**os.environ, "TESTBED_TOKEN": token})
    headers = {"Authorization": f"Bearer {token}"}
    transport = httpx.HTTPTransport(retries=8)
    try:
        with httpx.Client(
            base_url=f"http://127.0.0.1:{port}", headers=headers, transport=transport, timeout=60
        ) as panel:
            assert "Stop all" in panel.get("/").text
            assert panel.post("/api/v1/runs").is_success
            while panel.get("/api/v1/status").json()["state"] != "running":
                time.sleep(0.1)
            assert panel.post("/api/v1/stop").is_success
    finally:
        server.terminate()
        server.wait()
