"""`testbed run --on-air` as a user types it, on virtual Plutos."""

import csv
import json
import os
import select
import signal
import socket
import time

import psutil
import pytest

import testbed
from tests import plutos
from tests.agents import is_off
from tests.command_line import run_testbed
from tests.support import shared_file
from tests.waiting import wait_for

LEASE_S = 1.0


def agents_of(controller):
    children = psutil.Process(controller.pid).children()
    return [child for child in children if "launch.py" in " ".join(child.cmdline())]


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.realtime
def test_the_desk_lab_does_on_virtual_plutos_as_in_this_process(start, tmp_path):
    plutos.vendor_library()
    desk = shared_file("labs/desk.toml")
    start("emulate", desk, "--out", "v.toml")
    expected = testbed.run(desk, out=tmp_path / "emulated", report=False).summary()
    wait_for((tmp_path / "v.toml").exists)
    controller = start("run", "v.toml", "--on-air", "--out", "air")
    wait_for((tmp_path / "air").exists, every_s=0.2)
    agents = agents_of(controller)
    assert len(agents) == 6
    assert all(any("libiio" in part.path for part in a.memory_maps()) for a in agents)
    assert controller.wait(120) == 0

    summary = json.loads((tmp_path / "air/summary.json").read_text())
    assert summary["on_air"]
    assert summary["incumbents"]["radar"]["reaction_s"] <= 3 * 0.2 + 1e-9
    assert summary["incumbents"]["radar"]["outage"] == 0
    assert summary["sum_rate"] == pytest.approx(expected.sum_rate, rel=0.05)
    assert all(map(has_ended, agents))


@pytest.fixture
def running(start, served, write_lab, tmp_path):
    """A controller whose link is up at full power."""
    controller = start("run", write_lab(*served.uris.values()), "--on-air", "--out", "run")

    def is_up():
        rows = csv.DictReader(run_testbed("export", tmp_path / "run", "links").out.splitlines())
        return any(row["power_dbm"] and float(row["power_dbm"]) == -10 for row in rows)

    wait_for(lambda: is_up() or controller.poll() is not None, 60, every_s=0.1)
    assert controller.poll() is None
    return controller


def time_to_silence_s(controller, served, how):
    """From a signal to the controller's group until a separate client finds every radio off."""
    wait_for(lambda: served.air.power_dbm(0) == pytest.approx(-10, abs=0.1))
    struck_s = time.monotonic()
    os.killpg(controller.pid, how)
    wait_for(lambda: all(map(is_off, served.uris.values())))
    return time.monotonic() - struck_s


@pytest.mark.realtime
def test_every_transmitter_is_off_soon_after_the_controller_is_frozen_or_killed(running, served):
    agents = agents_of(running)
    assert time_to_silence_s(running, served, signal.SIGSTOP) < LEASE_S + 0.5
    os.killpg(running.pid, signal.SIGCONT)
    assert time_to_silence_s(running, served, signal.SIGKILL) < LEASE_S + 0.5
    wait_for(lambda: all(map(has_ended, agents)))


@pytest.mark.realtime
def test_every_transmitter_is_off_soon_after_ctrl_c(running, served):
    agents = agents_of(running)
    assert time_to_silence_s(running, served, signal.SIGINT) < LEASE_S + 0.5
    wait_for(lambda: all(map(has_ended, agents)))
    running.kill()  # it would now draw its report


def test_silence_stops_a_run_of_another_process_for_good(running, served, tmp_path):
    wait_for(lambda: not is_off(served.uris["a"]))
    outcome = run_testbed("silence", tmp_path / "lab.toml", "--json")
    assert outcome.status == 0
    assert all(radio["latched"] for radio in outcome.json["radios"].values())
    while running.poll() is None:
        assert all(map(is_off, served.uris.values()))
        time.sleep(0.05)
    assert all(map(is_off, served.uris.values()))
    assert running.returncode == 3
    assert json.loads((tmp_path / "run/summary.json").read_text())["state"] == "stopped"


@pytest.mark.parametrize("command", ["run", "sound", "doctor"])
def test_a_real_uri_without_on_air_opens_no_connection(keep, write_lab, tmp_path, command):
    pluto, agent = (keep(socket.create_server(("127.0.0.1", 0))) for _ in range(2))
    lab = write_lab(
        f"ip:127.0.0.1:{pluto.getsockname()[1]}",
        f"tcp://127.0.0.1:{agent.getsockname()[1]}",
        duration_s=0.4,
    )
    out = [] if command == "doctor" else ["--out", tmp_path / "out.csv"]
    assert run_testbed(command, lab, *out).status == 0
    assert select.select([pluto, agent], [], [], 0)[0] == []
