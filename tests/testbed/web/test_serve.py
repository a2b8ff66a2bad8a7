"""`testbed serve` as a process, and on the air against virtual Plutos."""

import re
import signal
import socket
import threading

import psutil
import pytest

from testbed import open_run
from testbed.lab import Lab
from testbed.on_air import open_radios, silence_lab
from testbed.virtual_lab import serve_virtual
from tests.agents import ThreadAgent, fleet_of, is_off, send
from tests.command_line import run_testbed
from tests.panels import OPERATOR, VIEWER, bearer, command, panel
from tests.plutos import vendor_library
from tests.waiting import wait_for

# The lease is long, so that a radio that falls silent was told to.
ONE_LINK = {
    "band": {"center_hz": 915e6, "capture_samples": 16384, "max_power_dbm": -10},
    "control": {"period_s": 0.2, "lease_s": 50, "survey_s": 0, "power": "fixed"},
    "radios": {"tx": {"position_m": [0, 0]}, "rx": {"position_m": [3, 0]}},
    "links": {"link": {"tx": "tx", "rx": "rx"}},
}


@pytest.fixture
def virtual(tmp_path):
    vendor_library()
    with serve_virtual(Lab.from_settings(ONE_LINK, tmp_path)) as served:
        yield served.lab


@pytest.mark.realtime
def test_stopping_the_server_silences_the_radios_and_leaks_no_token(virtual, tmp_path):
    (tmp_path / "lab.toml").write_text(virtual.to_toml())
    uri = virtual.radios["tx"].uri
    with command(tmp_path, "lab.toml", "--on-air") as (process, api, log):
        run = tmp_path / "runs" / api.start()
        assert api.get("status")["on_air"]
        assert not is_off(uri)
        api.http.get(f"status?token={OPERATOR}", headers=bearer(VIEWER))
        children = psutil.Process(process.pid).children()
        assert children
        assert not any("TESTBED_TOKEN" in child.environ() for child in children)
        process.send_signal(signal.SIGTERM)
        wait_for(lambda: is_off(uri), 10)
        assert process.wait(120) == 0
    summary = open_run(run).summary()
    assert (summary.state, summary.reason) == ("stopped", "The server was stopped.")
    assert (run / "report.html").exists() or "has no report yet" in log.read_text()
    assert "ON AIR" in log.read_text()
    assert "Traceback" not in log.read_text()
    for file in (log, *run.iterdir()):
        assert not re.search(f"{OPERATOR}|{VIEWER}".encode(), file.read_bytes())


@pytest.mark.realtime
def test_on_the_air_a_silence_from_outside_latches_the_panel(virtual, tmp_path):
    with panel(tmp_path / "runs", virtual, on_air=True) as api:
        api.start()
        silence_lab(virtual)
        assert "outside" in api.closed()["reason"]
        assert api.get("status")["state"] == "stopped"
        api.post("stop")  # with no run of its own, it asks the radios themselves
        wait_for(lambda: api.get("events")[-1]["kind"] == "silenced")
        assert is_off(virtual.radios["tx"].uri)


@pytest.fixture
def plain(keep, tmp_path):
    """The lab on two agents round plain radios, and its transmitter's agent."""
    agents = {name: keep(ThreadAgent()) for name in ONE_LINK["radios"]}
    uris = {f"radios.{name}.uri": agent.uri for name, agent in agents.items()}
    lab = Lab.from_settings(ONE_LINK, tmp_path)
    return lab.with_changes({**uris, "band.permit": "cabled"}), agents["tx"]


@pytest.mark.realtime
def test_a_pause_that_a_radio_does_not_confirm_is_an_alarm(plain, tmp_path):
    lab, agent = plain
    with panel(tmp_path / "runs", lab, on_air=True) as api:
        api.start()
        agent.radio.unplugged = True
        api.post("pause")
        kinds = [event["kind"] for event in api.get("events")]
        assert ("unconfirmed" in kinds, "paused" in kinds) == (True, False)
        assert list(api.served.panel.close()) == ["tx"]


@pytest.mark.realtime
def test_stop_all_silences_another_controller_while_our_run_is_opening(
    keep, plain, tmp_path, monkeypatch
):
    (lab, agent), may_open = plain, threading.Event()
    monkeypatch.setattr(
        "testbed.on_air.open_radios", lambda *args: may_open.wait(20) and open_radios(*args)
    )
    send(keep(fleet_of([agent.uri])), -20)
    with panel(tmp_path / "runs", lab, on_air=True) as api:
        api.post("runs")
        api.post("stop")
        wait_for(lambda: not agent.radio.on, 10)
        may_open.set()


def test_the_printed_links_sign_in_and_ctrl_c_ends_it(tmp_path):
    with command(tmp_path, "demo", tokens=("", "")) as (process, api, log):
        tokens = re.findall(r"http://127\.0\.0\.1:\d+/#token=(\S+)", log.read_text())
        roles = [api.http.get("session", headers=bearer(token)).json()["role"] for token in tokens]
        assert roles == ["operator", "viewer"]
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
    assert "Traceback" not in log.read_text()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--on-air"], "band.permit"),
        (["--on-air", "--set", "band.permit=cabled"], "radios.radar.uri"),
        (["--key", "key.pem"], "--certificate"),
        (["--certificate", "absent.pem"], "absent.pem"),
        (["--host", "0.0.0.0", "--certificate", "absent.pem"], "16 characters"),
        (["--runs", "a-file"], "--runs"),
        (["--port", "taken"], "--port"),
    ],
)
def test_what_cannot_be_served_is_refused_at_once(tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TESTBED_TOKEN", "short")
    (tmp_path / "a-file").touch()
    with socket.create_server(("127.0.0.1", 0)) as taken:
        arguments = [taken.getsockname()[1] if each == "taken" else each for each in arguments]
        outcome = run_testbed("serve", "demo", "--port", 0, *arguments)
    assert outcome.status == 2
    assert words in " ".join(outcome.err.split())
