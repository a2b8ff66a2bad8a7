"""A fleet and its agents over real sockets, round radios that a test can see into."""

import math
import threading
import time

import numpy as np
import pytest

from radios.agent import claim, station
from radios.agent.access import Access
from radios.agent.keys import load_keys, make_keys
from radios.agent.silence import silence_radio
from radios.clock import VirtualClock
from radios.dsp.signals import Comb, Tone
from radios.errors import BadInput, NodesUnavailable, RadioError
from radios.fleet import SILENT_DBM
from radios.local_fleet import LocalFleet
from radios.node import Node
from tests.agents import BAND, PlainRadio, Relay, ThreadAgent, fleet_of, free_port, listen, send
from tests.waiting import wait_for


@pytest.fixture
def agents(keep):
    return [keep(ThreadAgent()) for _ in range(2)]


@pytest.fixture
def fleet(keep, agents):
    return keep(fleet_of([agent.uri for agent in agents]))


def test_it_gives_what_nodes_in_this_process_give(keep, agents, fleet):
    clock = VirtualClock()
    radios = [PlainRadio(agent.radio.serial) for agent in agents]
    nodes = [Node(f"r{n}", radio, "pluto", BAND, clock) for n, radio in enumerate(radios)]
    local = keep(LocalFleet(nodes, BAND, clock))
    assert (fleet.nodes, fleet.max_slots) == (local.nodes, local.max_slots)
    found = []
    for each in (fleet, local):
        each.assign({0: Comb(1, 2), 1: Tone(100e3)})
        assert send(each, -20.1, -30) == [-20.25, -30]
        readings = each.measure(np.arange(2), 2, np.array([True, False]))
        tones = each.find_tone(np.arange(2), 99e3)
        found.append([vars(readings), tones, vars(each.record(0, 5000)), vars(each.record(1))])
    np.testing.assert_equal(*found)
    assert found[0][1][0][1] == pytest.approx(1000, abs=5)


@pytest.mark.parametrize("power_dbm", [-9.9, math.nan, math.inf])
def test_an_unsafe_order_is_refused_and_costs_no_other_node(agents, fleet, power_dbm):
    send(fleet, -20, -20)
    np.testing.assert_equal(send(fleet, power_dbm, -20), [math.nan, -20])
    assert list(fleet.faults) == [0]
    assert not agents[0].radio.on
    assert send(fleet, -20, -20) == [-20, -20]
    assert not fleet.faults


def test_an_agents_own_ceiling_holds_against_the_lab(keep):
    fleet = keep(fleet_of([keep(ThreadAgent(max_power_dbm=-30)).uri]))
    assert fleet.nodes[0].max_power_dbm == -30
    assert math.isnan(*send(fleet, -20))


def test_a_refused_shift_spoils_no_later_order(agents, fleet):
    fleet.shift_frequency(np.arange(2), np.array([1e9, 500.0]))
    assert "leave the band" in fleet.faults[0]
    assert send(fleet, -20, -20) == [-20, -20]
    assert [agent.radio.offset_hz for agent in agents] == [0, 500]


@pytest.mark.realtime
def test_the_lease_ends_in_the_agent_even_during_a_stalled_capture(agents, fleet):
    radio = agents[0].radio
    radio.may_capture.clear()
    ordered_s = time.monotonic()
    assert send(fleet, -20, lease_s=0.5) == [-20]
    listen(fleet)
    wait_for(lambda: not radio.on)
    assert 0.4 < radio.silenced_s - ordered_s < 0.7


@pytest.mark.realtime
def test_halt_silences_within_200_ms_while_a_round_is_in_flight(agents, fleet):
    send(fleet, -20, -20)
    agents[0].radio.may_capture.clear()
    round_ = threading.Thread(target=listen, args=(fleet,))
    round_.start()
    agents[0].radio.capturing.wait()
    halted_s = time.monotonic()
    fleet.halt()
    assert round_.is_alive()
    assert max(agent.radio.silenced_s for agent in agents) - halted_s < 0.2
    agents[0].radio.may_capture.set()
    round_.join()
    assert fleet.halted
    assert send(fleet, -20, -20) == [SILENT_DBM] * 2
    fleet.rearm()
    assert send(fleet, -20, -20) == [-20, -20]


@pytest.mark.realtime
def test_a_lost_node_is_skipped_and_rejoins_as_it_was(agents, fleet):
    fleet.shift_frequency(np.array([0]), np.array([1234.0]))
    send(fleet, -20, -20)
    waveform = agents[0].radio.waveform
    agents[0].close()
    np.testing.assert_equal(send(fleet, -20, -20, lease_s=1), [math.nan, -20])
    assert agents[1].radio.on, "the wait outlasted the other's lease"
    start_s = time.monotonic()
    for _ in range(5):
        assert listen(fleet).answered.tolist() == [False, True]
        send(fleet, -20, -20)
    assert time.monotonic() - start_s < 2, "each round waited its 3 s"
    assert list(fleet.faults) == [0]
    with pytest.raises(RadioError, match="r0"):
        fleet.record(0)

    agents[0].start()
    wait_for(lambda: send(fleet, -20, -20) == [-20, -20])
    assert agents[0].radio.offset_hz == 1234
    assert np.array_equal(agents[0].radio.waveform, waveform)
    assert not fleet.faults


def test_a_radio_that_failed_while_sending_is_silenced_once_it_answers(agents, fleet):
    radio = agents[0].radio
    send(fleet, -20)
    radio.unplugged = True
    assert math.isnan(*send(fleet, -20))
    assert fleet.faults[0] == "unplugged"
    assert list(fleet.halt()) == list(fleet.close()) == ["r0"]
    assert radio.on
    radio.unplugged = False
    wait_for(lambda: not radio.on)


def test_an_idle_radio_that_came_on_by_itself_is_silenced_again(agents, fleet, monkeypatch):
    monkeypatch.setattr(station, "IDLE_S", 0.1)
    send(fleet, -20)
    agents[1].radio.start_transmit(np.ones(4))
    wait_for(lambda: not agents[1].radio.on)
    assert agents[0].radio.on


def test_another_unit_cannot_rejoin_in_a_radios_place(agents, fleet):
    agents[0].close()
    agents[0].radio.serial = "OTHER"
    agents[0].start()
    wait_for(lambda: send(fleet, -20) and "OTHER" in fleet.faults.get(0, ""))
    assert not agents[0].radio.gains_db


@pytest.mark.realtime
def test_a_late_order_starts_no_stale_lease(keep, agents):
    relay, radio = keep(Relay(agents[0].uri)), agents[0].radio
    fleet = keep(fleet_of([relay.uri]))
    delay_s = 0.3
    relay.fate = lambda message: [delay_s if b"Transmit" in message else 0]
    ordered_s = time.monotonic()
    assert send(fleet, -20, lease_s=1.2) == [-20]
    wait_for(lambda: not radio.on)
    assert radio.silenced_s - ordered_s < 1.2 + delay_s / 2

    assert math.isnan(*send(fleet, -15, lease_s=0.5))  # its sender has given up by then
    time.sleep(2 * delay_s)
    assert radio.gains_db == [-23]


@pytest.mark.realtime
def test_an_order_overtaken_by_a_halt_is_cancelled(keep, agents):
    relay, held = keep(Relay(agents[0].uri)), threading.Event()
    fleet = keep(fleet_of([relay.uri], timeout_s=1.0))
    relay.fate = lambda message: (held.set() or [0.3]) if b"Transmit" in message else [0]
    ordering = threading.Thread(target=send, args=(fleet, -20))
    ordering.start()
    held.wait()
    fleet.halt()
    ordering.join()
    assert not agents[0].radio.gains_db


def test_repeated_messages_change_nothing(keep, agents):
    relay = keep(Relay(agents[0].uri))
    relay.fate = lambda message: [0, 0, 0.05]
    fleet = keep(fleet_of([relay.uri]))
    for power_dbm in (-15, -25, -35):
        assert send(fleet, power_dbm) == [power_dbm]
        assert listen(fleet).answered.all()
    time.sleep(0.15)
    assert agents[0].radio.gains_db == [-18, -28, -38]


@pytest.mark.realtime
def test_a_lost_halt_is_sent_again(keep, agents):
    relay, fates = keep(Relay(agents[0].uri)), iter([[]])
    fleet = keep(fleet_of([relay.uri]))
    send(fleet, -20)
    relay.fate = lambda message: next(fates, [0]) if b"Mute" in message else [0]
    fleet.halt()
    assert not agents[0].radio.on


def test_one_controller_owns_a_radio_until_it_lets_go(keep, agents, fleet):
    send(fleet, -20)
    with pytest.raises(NodesUnavailable, match="another controller owns it"):
        fleet_of([agents[0].uri])
    assert agents[0].radio.on
    assert fleet.close() == fleet.close() == {}
    assert not agents[0].radio.on
    assert send(keep(fleet_of([agents[0].uri])), -20) == [-20]


@pytest.mark.realtime
def test_a_vanished_controllers_claim_lapses(keep, agents, monkeypatch):
    relay = keep(Relay(agents[0].uri))
    first = keep(fleet_of([relay.uri]))
    send(first, -20)
    relay.fate = lambda message: []
    with monkeypatch.context() as patch:
        patch.setattr(claim, "CLAIM_S", 0.1)
        time.sleep(0.15)
        keep(fleet_of([agents[0].uri]))
    assert not agents[0].radio.on
    relay.fate = lambda message: [0]
    assert math.isnan(*send(first, -20))
    assert not agents[0].radio.on


@pytest.mark.realtime
def test_silence_latches_a_frozen_controller_that_was_displaced(keep, agents, monkeypatch):
    relay = keep(Relay(agents[0].uri))
    frozen = keep(fleet_of([relay.uri]))
    relay.fate = lambda message: []
    monkeypatch.setattr(claim, "CLAIM_S", 0.1)
    time.sleep(0.15)
    fleet_of([agents[0].uri]).close()
    assert silence_radio("pluto", agents[0].uri, Access()).latched
    relay.fate = lambda message: [0]
    wait_for(lambda: not math.isnan(*send(frozen, -20)))
    assert frozen.halted
    assert not agents[0].radio.gains_db


def test_a_halt_names_a_radio_that_fails_just_then(agents, fleet):
    send(fleet, -20, -20)
    agents[1].radio.unplugged = True
    assert "r1" in fleet.halt()
    assert [agent.radio.on for agent in agents] == [False, True]


def test_silence_overrides_the_owner_and_latches_until_a_new_run(keep, agents, fleet):
    send(fleet, -20, -20)
    assert silence_radio("pluto", agents[0].uri, Access()).latched
    assert not agents[0].radio.on
    wait_for(lambda: fleet.halted and not agents[1].radio.on)
    fleet.rearm()
    assert fleet.halted
    assert send(fleet, -20, -20) == [SILENT_DBM] * 2
    fleet.close()
    assert send(keep(fleet_of([agents[0].uri])), -20) == [-20]


@pytest.mark.realtime
def test_every_failure_to_open_is_named_and_the_rest_are_released(keep, agents):
    agents[1].radio.unplugged = True
    with pytest.raises(NodesUnavailable) as raised:
        fleet_of([agents[0].uri, agents[1].uri, f"tcp://127.0.0.1:{free_port()}"], timeout_s=1)
    assert list(raised.value.reasons) == ["r1", "r2"]
    assert "no reply" in raised.value.reasons["r2"]
    keep(fleet_of([agents[0].uri]))


def test_the_wrong_model_is_bad_input(agents):
    with pytest.raises(BadInput, match="serves a pluto, not a b200"):
        fleet_of([agents[0].uri], model="b200")


def test_only_the_known_key_gets_an_answer(keep, tmp_path):
    for name in ("ours", "theirs"):
        make_keys(tmp_path / name)
    agent = keep(ThreadAgent(keys=load_keys(tmp_path / "ours", "agent")))
    ours = load_keys(tmp_path / "ours", "controller")
    assert send(keep(fleet_of([agent.uri], keys=ours)), -20) == [-20]

    # The agent's public key is no secret, so the stranger has it.
    (tmp_path / "ours/controller/agent.key").replace(tmp_path / "theirs/controller/agent.key")
    for keys in (load_keys(tmp_path / "theirs", "controller"), None):
        outcome = silence_radio("pluto", agent.uri, Access(keys, timeout_s=0.4))
        assert "no reply" in outcome.problem
    assert agent.radio.on
    assert silence_radio("pluto", agent.uri, Access(ours)).silent
