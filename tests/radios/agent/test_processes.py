"""Agents as processes, with the real drivers."""

import math
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

from radios.agent import link
from radios.agent.access import Access
from radios.agent.process import AgentProcess, AgentSettings
from radios.agent.silence import Silenced, silence_radio
from radios.dsp.signals import Comb, Radar, Tone
from radios.errors import NodesUnavailable
from radios.fleet import SILENT_DBM, Band
from radios.units import to_dbm
from tests.agents import fleet_of, free_port, is_off, listen, send
from tests.support import ROOT
from tests.usrp_rig import rig
from tests.waiting import wait_for


def test_every_signal_that_would_end_or_stop_an_agent_is_caught(keep, served, monkeypatch):
    uri = served.uris["a"]
    fleet = keep(fleet_of([uri]))
    with Path(f"/proc/{fleet.agent_pids['r0']}/status").open() as status:
        caught = int(dict(line.split(":", 1) for line in status)["SigCgt"], 16)
    for name in ("INT", "TERM", "QUIT", "ABRT", "USR1", "USR2", "ALRM", "XCPU", "TSTP", "RTMIN"):
        assert caught >> (getattr(signal, f"SIG{name}") - 1) & 1, name

    # An agent that only died would lose its waveform with the gain still up.
    bare_gains_db, configure = set(), served.air.configure

    def watched(radio, **changes):
        configure(radio, **changes)
        if (now := served.air.settings(radio)).waveform is None:
            bare_gains_db.add(now.tx_gain_db)

    monkeypatch.setattr(served.air, "configure", watched)
    for number in (signal.SIGQUIT, signal.SIGTSTP):
        wait_for(lambda: send(fleet, -20, lease_s=60) == [-20])
        assert not is_off(uri)
        agent = psutil.Process(fleet.agent_pids["r0"])
        agent.send_signal(number)
        wait_for(lambda agent=agent: not agent.is_running())
        assert is_off(uri)
    assert max(bare_gains_db) == pytest.approx(-89.75, abs=0.01)  # the filter adds 0.0003 dB


def test_an_agent_silences_its_pluto_though_its_controller_never_asks(served):
    uri = served.uris["a"]
    assert not is_off(uri)
    agent = AgentProcess("a", AgentSettings("pluto", uri, started_by="a frozen controller"), None)
    try:
        wait_for(lambda: is_off(uri))
    finally:
        assert agent.end()


@pytest.mark.realtime
def test_ctrl_c_while_the_agents_start_leaves_the_plutos_silent(served, monkeypatch):
    start = link.Link.start

    def interrupt(each):
        start(each)
        wait_for(lambda: each.process)
        if each.name == "r1":
            raise KeyboardInterrupt

    monkeypatch.setattr(link.Link, "start", interrupt)
    with pytest.raises(KeyboardInterrupt):
        fleet_of(served.uris.values())
    assert all(map(is_off, served.uris.values()))


def test_a_killed_agent_is_started_again_and_its_radio_never_left_on(keep, served):
    fleet = keep(fleet_of(served.uris.values()))
    send(fleet, -20, -20)
    os.kill(fleet.agent_pids["r0"], signal.SIGKILL)
    assert math.isnan(send(fleet, -20, -20)[0])
    wait_for(lambda: is_off(served.uris["a"]))
    assert not is_off(served.uris["b"])
    wait_for(lambda: send(fleet, -20, -20) == [-20, -20])

    os.kill(fleet.agent_pids["r0"], signal.SIGKILL)
    fleet.close()
    assert all(map(is_off, served.uris.values()))


@pytest.mark.realtime
def test_a_frozen_agent_is_replaced(keep, served, monkeypatch):
    monkeypatch.setattr(link, "FROZEN_S", 1.0)
    fleet = keep(fleet_of([served.uris["a"]], timeout_s=1.0))
    send(fleet, -20, lease_s=60)
    frozen = fleet.agent_pids["r0"]
    os.kill(frozen, signal.SIGSTOP)
    wait_for(lambda: is_off(served.uris["a"]))
    assert not psutil.pid_exists(frozen)


def test_a_radio_has_one_agent_and_silence_finds_it_by_its_uri(keep, served):
    uri = served.uris["a"]
    fleet = keep(fleet_of([uri]))
    send(fleet, -20)
    with pytest.raises(NodesUnavailable, match="another agent"):
        fleet_of([uri])
    assert not is_off(uri)
    assert silence_radio("pluto", uri, Access()) == Silenced(silent=True, latched=True)
    assert is_off(uri)
    assert send(fleet, -20) == [SILENT_DBM]
    assert fleet.halted


@pytest.mark.realtime
def test_halt_does_not_wait_for_a_plutos_long_capture(keep, served):
    uri = served.uris["a"]
    # A low rate, since a virtual Pluto computes the samples that are due before it obeys.
    fleet = keep(fleet_of([uri], band=Band(915e6, 521e3, 16384, -10.0)))
    send(fleet, -20)
    fleet.record(0, 100_000)  # the emulator's first samples are slow
    recording = threading.Thread(target=fleet.record, args=(0, 521_000, 10.0))
    recording.start()
    time.sleep(0.1)
    fleet.halt()
    assert is_off(uri)
    assert recording.is_alive()
    recording.join()


def test_an_agent_that_cannot_start_says_why(tmp_path):
    uri = f"ip:127.0.0.1:{free_port()}"
    with pytest.raises(NodesUnavailable, match="testbed agent-env"):
        fleet_of([uri], python=str(tmp_path / "python"))
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path], check=True)
    with pytest.raises(NodesUnavailable, match="No module named"):
        fleet_of([uri], python=str(tmp_path / "bin/python"))


def test_a_pluto_agent_and_its_dsp_run_under_numpy_1(keep, served):
    fleet = keep(fleet_of(served.uris.values(), python=rig.agent_python()))
    libraries = {region.path for region in psutil.Process(fleet.agent_pids["r1"]).memory_maps()}
    assert any("/numpy/core/_multiarray_umath" in path for path in libraries)
    fleet.assign({0: Tone(200e3)})
    send(fleet, -20)
    fleet.shift_frequency(np.array([1]), fleet.find_tone(np.array([1]), 200e3)[0])
    fleet.assign({0: Comb(0, 2)})
    send(fleet, -20)
    assert to_dbm(float(listen(fleet).signal_w[0, 1])) == pytest.approx(-60, abs=0.3)
    fleet.assign({0: Radar(20e-6, 2000.0)})
    send(fleet, -20)
    (radar,) = fleet.measure(np.array([1]), 2, np.array([True]), 4).detections[1].radars
    assert radar.rate_hz == pytest.approx(2000, rel=0.01)


def test_a_usrp_agent_serves_a_controller_that_has_numpy_2():
    code = (
        "from tests.agents import *; from radios.units import to_dbm\n"
        f"fleet = fleet_of([{rig.device_uri('A')!r}], 'b200', python={rig.agent_python()!r})\n"
        "print(*send(fleet, -20.1), to_dbm(listen(fleet).signal_w[0, 0])); fleet.close()"
    )
    done = subprocess.run(
        [*rig.NO_NETWORK, sys.executable, "-c", code],
        env=rig.uhd_environment(),
        cwd=ROOT,
        stdout=subprocess.PIPE,
        check=True,
    )
    applied_dbm, heard_dbm = map(float, done.stdout.split())
    assert applied_dbm == -20.25
    assert heard_dbm == pytest.approx(applied_dbm - 50, abs=0.1)
