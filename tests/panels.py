"""Serves a panel on loopback, in this process or as the real command, and talks to it."""

import contextlib
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import httpx
import numpy as np
from websockets.sync.client import connect

from testbed.lab import load_lab
from testbed.web.access import Tokens
from testbed.web.server import Address, serve
from tests.support import ROOT
from tests.waiting import wait_for

OPERATOR, VIEWER = "operator-token-of-the-tests", "viewer-token-of-the-tests"
QUICK = {"air.fidelity": "power", "control.survey_s": 0}
SIXTY_LINKS = """
name = "sixty"
seed = 3
[band]
center_hz = 3.6e9
[air]
fidelity = "power"
path_loss_exponent = 3.0
[control]
period_s = 0.1
hold_s = 0.5
[radios]
radar = { position_m = [0, 0] }
sensor = { position_m = [3, 0] }
[incumbents.radar]
radio = "radar"
power_dbm = 0
threshold_dbm = -90
on_s = [[3.0, 6.0], [9.0, 1e6]]
[sensors]
sensor = { radio = "sensor" }
[generate]
area_m = [160, 120]
links = 60
link_distance_m = 4
min_sinr_db = 3
"""
STUCK_STAGE = """
from pathlib import Path
from controller import PowerStage

class Stuck(PowerStage):
    def powers(self, observation):
        if Path(__file__).with_name("stick").exists():
            Path(__file__).with_name("stuck").touch()
            sum(range(10**13))  # it never lets go of the GIL
        return observation.links.max_power_w * observation.candidates
"""


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


class Client:
    """The API, as the operator. `served` is there when the server runs in this process."""

    def __init__(self, url, served=None, **options):
        self.url, self.served = url, served
        self.http = httpx.Client(
            base_url=f"{url}/api/v1/",
            headers=bearer(OPERATOR),
            timeout=120,
            trust_env=False,
            **{"verify": False, **options},
        )

    def close(self):
        self.http.close()

    def get(self, path):
        return _answer(self.http.get(path))

    def post(self, path, body=None):
        return _answer(self.http.post(path, json=body))

    def change(self, changes):
        return self.post("changes", {"set": changes})

    def socket(self, token=OPERATOR, **options):
        url = f"{self.url.replace('http', 'ws')}/api/v1/live"
        options = {"additional_headers": bearer(token), "max_size": None, **options}
        return connect(url, proxy=None, close_timeout=0.2, **options)

    def start(self):
        """Starts a run with no end, and returns its id once it is taking steps."""
        run = self.post("runs", {"until_stopped": True})["run"]["id"]
        self.steps(2)
        return run

    def steps(self, count):
        """Waits for this many more steps, and returns the last."""

        def taken():
            status = self.get("status")
            assert status["run"], status
            return status["run"]["steps"]

        enough = taken() + count
        wait_for(lambda: taken() >= enough, 90, 0.03)
        return self.get("step")

    def closed(self):
        """Waits until the run has let the radios go, and tells how it ended."""
        wait_for(lambda: self.get("status")["run"] is None)
        return self.get("status")["last_run"]

    @property
    def emulation(self):
        return self.served.panel.run.experiment.bench.emulation


def _answer(response):
    assert response.status_code == 200, response.text
    return response.json()


def is_silent(emulation):
    """By the emulator's truth, not by what the panel says."""
    return bool(np.isneginf(emulation.power_dbm()).all())


def frames(socket):
    while True:
        yield json.loads(socket.recv(30))


@contextlib.contextmanager
def panel(runs, lab="demo", overrides=QUICK, address=None, **options):
    lab = load_lab(lab, overrides) if isinstance(lab, str | Path) else lab
    tokens, options = Tokens(OPERATOR, VIEWER), {"reports": False, **options}
    with (
        serve(lab, runs, tokens, address or Address(), **options) as served,
        contextlib.closing(Client(served.url, served)) as client,
    ):
        yield client


@contextlib.contextmanager
def command(folder, *arguments, tokens=(OPERATOR, VIEWER)):
    """`testbed serve`, run in `folder`. Gives its process, a client, and the file of its output."""
    names = ("TESTBED_TOKEN", "TESTBED_VIEW_TOKEN")
    environment = {**os.environ, "PYTHONPATH": str(ROOT), **dict(zip(names, tokens, strict=True))}
    log = folder / "serve.log"
    with log.open("w") as output:
        process = subprocess.Popen(
            [sys.executable, "-m", "testbed", "serve", *map(str, arguments), "--port", "0"],
            cwd=folder,
            env=environment,
            stdout=output,
            stderr=output,
        )
    try:
        wait_for(lambda: "Ctrl-C" in log.read_text() or process.poll() is not None, 90)
        assert process.poll() is None, log.read_text()
        with contextlib.closing(Client(re.search(r"http://[\d.:]+", log.read_text())[0])) as client:
            yield process, client, log
    finally:
        process.terminate()
        try:
            process.wait(120)
        finally:
            process.kill()


def stuck_lab(folder, overrides=QUICK):
    """The demo with a stage that hangs once `stick(folder)` is called."""
    name = f"stuck_{abs(hash(folder))}"  # Python keeps a module by its name
    (folder / f"{name}.py").write_text(STUCK_STAGE)
    (folder / "lab.toml").write_text(load_lab("demo", overrides).to_toml())
    return load_lab(folder / "lab.toml", {"control.power": f"{name}:Stuck"})


def stick(folder):
    (folder / "stick").touch()
    wait_for((folder / "stuck").exists)
