"""Opening a lab's radios, and the commands round them."""

import contextlib
import math
import signal
import subprocess
import tomllib

import pytest

from radios.dsp.signals import Tone
from radios.errors import BadInput, NodesUnavailable, RadioError
from testbed import Experiment, on_air, open_run
from testbed.lab import load_lab
from testbed.on_air import open_fleet
from testbed.running import complete
from tests.agents import ThreadAgent, fleet_of, free_port, is_off, send
from tests.command_line import run_testbed
from tests.usrp_rig import rig
from tests.waiting import wait_for


def closed_pluto():
    return f"ip:127.0.0.1:{free_port()}"


def test_pads_and_the_ceiling_reach_the_agents(keep, write_lab):
    first, second = keep(ThreadAgent()), keep(ThreadAgent())
    lab = load_lab(write_lab({"uri": first.uri, "pad_db": 30}, second.uri))
    padded, bare = keep(open_fleet(lab)).nodes
    assert (padded.name, padded.serial) == ("a", first.radio.serial)
    assert (padded.max_power_dbm, bare.max_power_dbm) == (-27, -10)


def test_every_radio_that_fails_is_named_and_nothing_is_emulated(served, write_lab, tmp_path):
    lab = write_lab({"uri": served.uris["a"], "serial": "1044"}, closed_pluto())
    outcome = run_testbed("run", lab, "--on-air", "--out", tmp_path / "run")
    assert outcome.status == 3
    assert "a: its serial is virtual-" in outcome.err
    assert "b: The Pluto at ip:127.0.0.1" in outcome.err
    assert not (tmp_path / "run").exists()


def test_uris_that_cannot_be_right_are_refused_before_any_is_used(write_lab):
    port = free_port()
    for a, b, message in (
        (f"ip:127.0.0.1:{port}", f"ip:localhost:{port}", "same radio as radios.a.uri"),
        (f"ip:127.0.0.1:{port}", {}, "radios.b.uri: it is missing"),
    ):
        with pytest.raises(BadInput, match=message):
            open_fleet(load_lab(write_lab(a, b)))


def test_one_unit_behind_two_uris_is_refused(keep, write_lab):
    first, second = keep(ThreadAgent()), keep(ThreadAgent())
    second.radio.serial = first.radio.serial
    with pytest.raises(NodesUnavailable, match="b: it is the same unit as a"):
        open_fleet(load_lab(write_lab(first.uri, second.uri)))


def test_an_agent_started_by_hand_serves_with_keys_and_mutes_as_it_ends(
    keep, start, served, write_lab, tmp_path
):
    assert run_testbed("keys", tmp_path / "keys").status == 0
    assert run_testbed("keys", tmp_path / "keys").status == 2
    uri, address = served.uris["a"], f"tcp://127.0.0.1:{free_port()}"
    assert not is_off(uri), "a Pluto boots with its transmitter on"
    agent = start("agent", "--uri", uri, "--listen", address, "--keys", "keys/agent",
                  "--max-power-dbm", "-25")  # fmt: skip
    wait_for(lambda: is_off(uri))

    lab = load_lab(write_lab(address, served.uris["b"], agents={"keys": "keys"}))
    fleet = keep(open_fleet(lab))
    fleet.assign({0: Tone(1e5)})
    assert math.isnan(*send(fleet, -20))
    assert send(fleet, -25, lease_s=60) == [-25]
    agent.terminate()
    assert agent.wait(20) == 0
    assert is_off(uri)


def test_silence_gets_past_a_frozen_agent_and_reports_what_it_cannot_reach(
    start, served, write_lab
):
    uri, address = served.uris["a"], f"tcp://127.0.0.1:{free_port()}"
    agent = start("agent", "--uri", uri, "--listen", address)
    with contextlib.closing(fleet_of([address], timeout_s=30)) as fleet:
        assert send(fleet, -20, lease_s=60) == [-20]
        agent.send_signal(signal.SIGSTOP)
        outcome = run_testbed("silence", write_lab(uri, closed_pluto()))
        assert is_off(uri)
        agent.send_signal(signal.SIGCONT)
    assert outcome.status == 3
    assert outcome.out.splitlines() == ["a: silent (no agent answered)", "b: NOT CONFIRMED"]
    assert "Cut their power" in outcome.err


def test_silence_stops_a_run_whose_agents_it_cannot_latch_yet(keep, write_lab, monkeypatch):
    agents = [keep(ThreadAgent()) for _ in range(2)]
    lab, open_radios = write_lab(*(agent.uri for agent in agents)), on_air.open_radios

    def silence_first(*arguments):
        monkeypatch.undo()
        assert run_testbed("silence", lab).status == 0
        return open_radios(*arguments)

    monkeypatch.setattr(on_air, "open_radios", silence_first)
    with pytest.raises(RadioError, match="silenced from outside"):
        open_fleet(load_lab(lab))
    assert not keep(open_fleet(load_lab(lab))).halted, "a new run may go on"


def test_silence_works_on_a_lab_with_a_mistake_elsewhere(keep, write_lab):
    agent = keep(ThreadAgent())
    send(keep(fleet_of([agent.uri])), -20)
    lab = write_lab(agent.uri, {}, air={"gains": "moved.csv"}, duration_s="long")
    outcome = run_testbed("silence", lab)
    assert not agent.radio.on
    assert outcome.status == 0
    assert outcome.out == "a: silent and latched\nb: has no uri, so it was left alone\n"


@pytest.mark.parametrize("mistake", ["[control]\n", "seed = = 3\n", '[radios.c\nuri = "ip:"\n'])
def test_silence_works_on_a_lab_that_is_no_longer_toml(keep, write_lab, mistake):
    agents = [keep(ThreadAgent()) for _ in range(2)]
    send(keep(fleet_of([agent.uri for agent in agents])), -20, -20)
    lab = write_lab(*(agent.uri for agent in agents))
    lab.write_text(lab.read_text().replace("[links.l]", mistake + "[links.l]"))
    outcome = run_testbed("silence", lab)
    assert not any(agent.radio.on for agent in agents)
    assert outcome.out == "a: silent and latched\nb: silent and latched\n"
    assert (outcome.status, "line" in outcome.err) == (2, True)
    assert "Nothing was silenced" in run_testbed("silence", lab.with_name("absent.toml")).err


def test_a_run_that_leaves_a_transmitter_on_fails_and_says_so(keep, write_lab, tmp_path):
    sender, listener = keep(ThreadAgent()), keep(ThreadAgent())
    control = {"period_s": 0.05, "lease_s": 30, "survey_s": 0, "power": "fixed"}
    lab = load_lab(write_lab(sender.uri, listener.uri, duration_s=0.05, control=control))

    def unplug(step):
        sender.radio.unplugged = True

    with pytest.raises(RadioError, match=r"may still be transmitting.*\n  a: "):
        complete(Experiment(lab, tmp_path / "run", on_air=True), unplug, report=False)
    assert sender.radio.on
    run = open_run(tmp_path / "run")
    assert (run.state, "Cut their power" in run.summary().reason) == ("failed", True)
    assert [each.level for each in run.events() if each.kind == "unconfirmed"] == ["alarm"]


def test_silence_needs_a_lab_with_radios():
    outcome = run_testbed("silence", "demo")
    assert (outcome.status, "has a uri" in outcome.err) == (2, True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--listen", "tcp://0.0.0.0:5600"], "needs keys"),
        (["--listen", "5600"], "tcp://HOST:PORT"),
        (["--model", "b2000"], "b210"),
        (["--max-power-dbm", "nan"], "finite"),
        (["--python", "/no/such/python"], "agent-env"),
    ],
)
def test_an_agent_refuses_bad_options_before_it_starts(monkeypatch, arguments, message):
    monkeypatch.setattr("os.execvpe", lambda *_: pytest.fail("it started"))
    outcome = run_testbed("agent", "--uri", closed_pluto(), *arguments)
    assert outcome.status == 2
    assert message in outcome.err


def test_doctor_on_the_air_listens_with_each_radio_and_transmits_nothing(keep, write_lab):
    good, bad = keep(ThreadAgent()), keep(ThreadAgent())
    bad.radio.unplugged = True
    lab = write_lab(good.uri, bad.uri)
    hasty = run_testbed("doctor", lab, "--on-air", "--json", "--set", "control.period_s=0.001")
    assert any("Set control.period_s" in each["detail"] for each in hasty.json["checks"])
    outcome = run_testbed("doctor", lab, "--on-air", "--json")
    assert (outcome.status, outcome.json["ok"]) == (3, False)
    found = {(each["subject"], each["status"]): each["detail"] for each in outcome.json["checks"]}
    assert good.radio.serial in found["a", "ok"]
    assert "testbed calibrate" in found["a", "warning"]
    assert found["b", "failed"] == "unplugged"
    assert good.radio.capturing.is_set()
    assert (good.radio.gains_db, good.radio.silenced_s) == ([], None)


def test_doctor_names_what_a_lab_lacks_and_the_mend(write_lab):
    lab = write_lab(
        {"uri": "serial=A", "model": "x310"},
        f"tcp://127.0.0.1:{free_port()}",
        band={"center_hz": 915e6, "max_power_dbm": -16},
        agents={"python": "absent/bin/python", "keys": "absent"},
    )
    outcome = run_testbed("doctor", lab)
    assert outcome.status == 0
    for text in ("testbed agent-env", "testbed keys", "band.permit", "never transmit", "damage"):
        assert text in outcome.out


def test_doctor_checks_the_installation_alone():
    outcome = run_testbed("doctor", "--json")
    assert outcome.status == 0
    assert {"Pluto driver", "USRP driver"} < {each["subject"] for each in outcome.json["checks"]}
    assert run_testbed("doctor", "--on-air").status == 2


def test_agent_env_prints_the_setting_that_selects_it(write_lab):
    python = rig.agent_python()
    setting = tomllib.loads(run_testbed("agent-env", rig.ENVIRONMENT).out)
    assert setting == {"agents": {"python": python}}
    assert subprocess.check_output([python, "-c", "import numpy; print(numpy.__version__)"]) < b"2"
    lab = write_lab({"uri": "serial=A", "model": "b200"}, closed_pluto(), **setting)
    checks = {
        c["subject"]: c["status"] for c in run_testbed("doctor", lab, "--json").json["checks"]
    }
    assert checks["USRP driver"] == "ok"


def test_agent_env_touches_no_other_folder_and_names_a_missing_uhd(tmp_path):
    (tmp_path / "notes.txt").touch()
    assert "no Python environment" in run_testbed("agent-env", tmp_path).err
    outcome = run_testbed("agent-env", tmp_path / "new", "--python", tmp_path / "python")
    assert (outcome.status, "python3-uhd" in outcome.err) == (2, True)
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]
