"""Garbage gets an error, and the agent goes on serving."""

import contextlib
import math
import time

import msgspec
import pytest
import zmq
from hypothesis import given, settings
from hypothesis import strategies as st

from radios.agent import messages as wire
from radios.agent.channel import Channel, Peer
from radios.dsp.signals import Comb, Radar, Tone
from tests.agents import BAND, ThreadAgent

MARK = b"SDR\x01"
OPEN = wire.Open("r", "pluto", BAND)
ORDER = wire.Transmit(Comb(0, 2), -20.0, 10.0)
VALID = [
    wire.encode(wire.Request(1, "somebody", 1, 0.0, 1.0, 0.0, body))
    for body in (OPEN, ORDER, wire.Measure(2, True, 1), wire.Record(100))
]

structures = st.recursive(
    st.none() | st.integers(-(2**63), 2**63) | st.floats() | st.sampled_from(["Open", "Transmit"]),
    lambda inner: st.lists(inner, max_size=8) | st.dictionaries(st.text(max_size=4), inner),
    max_leaves=12,
)


@st.composite
def damaged(draw):
    message = draw(st.sampled_from(VALID))
    place = draw(st.integers(0, len(message)))
    return (
        message[:place] + draw(st.binary(max_size=3)) + message[place + draw(st.integers(1, 9)) :]
    )


garbage = st.binary() | damaged() | structures.map(lambda x: MARK + msgspec.msgpack.encode(x))


class Owner:
    """A client that owns an agent, and a stranger's socket beside it."""

    def __init__(self, agent, context):
        self.radio, self.peer = agent.radio, Peer(agent.uri, "owner")
        self.channel = Channel(context, self.peer)
        self.stranger = context.socket(zmq.DEALER)
        self.stranger.rcvtimeo = 20_000
        self.stranger.connect(agent.uri)

    def ask(self, body):
        self.channel.send(self.peer.request(body, 20))
        return self.channel.receive(time.monotonic() + 20, lambda: False)

    def tell(self, data):
        self.stranger.send(data)
        return wire.decode_reply(self.stranger.recv()).body

    def still_serves(self):
        assert isinstance(self.channel.insist(OPEN, 20), wire.Opened)
        return self.ask(ORDER) == wire.Powered(-20)


@pytest.fixture(scope="module")
def owner():
    context = zmq.Context()
    with contextlib.closing(ThreadAgent()) as agent:
        owner = Owner(agent, context)
        owner.ask(wire.Hello())
        assert owner.still_serves()
        yield owner
        context.destroy(linger=0)


@settings(max_examples=120)
@given(data=garbage)
def test_garbage_gets_an_error(owner, data):
    assert isinstance(owner.tell(data), wire.Failed)
    assert owner.still_serves()
    with pytest.raises(wire.Unreadable):
        wire.decode_reply(data)


numbers = st.floats() | st.sampled_from([1e-6, 1e3, -20.0, 0.5])
counts = st.integers(-3, 70) | st.sampled_from([2**40])
signals = st.one_of(
    st.builds(Comb, counts, counts),
    st.builds(Tone, numbers),
    st.builds(Radar, numbers, st.sampled_from([0.0, -1.0, 1e3, math.nan]), numbers),
)


@settings(max_examples=100)
@given(
    body=st.builds(wire.Transmit, signals, numbers, numbers)
    | st.builds(wire.Measure, counts, st.booleans(), st.sampled_from([-1, 0, 1, 2, 4096]))
    | st.builds(wire.FindTone, numbers)
    | st.builds(wire.Record, counts, numbers)
)
def test_an_owners_nonsense_never_passes_the_ceiling(owner, body):
    assert owner.ask(body) is not None
    assert owner.radio.gain_db <= -13  # -10 dBm
    assert owner.still_serves()


def test_deep_nesting_is_refused(owner):
    hello = wire.encode(wire.Request(1, "somebody", 1, 0.0, 1.0, 0.0, wire.Hello()))
    one_more_field = MARK + b"\x98" + hello[5:]
    assert isinstance(owner.tell(one_more_field + b"\x91" * 1_000_000 + b"\x00"), wire.Failed)


def test_another_version_is_named(owner):
    assert "version 2" in owner.tell(b"SDR\x02" + VALID[0][4:]).reason


def test_an_oversized_message_is_not_read(owner):
    with zmq.Context() as context, context.socket(zmq.DEALER) as sender:
        sender.linger = 0
        with sender.get_monitor_socket(zmq.EVENT_DISCONNECTED) as monitor:
            sender.connect(owner.peer.endpoint)
            sender.send(bytes(wire.MAX_REQUEST_BYTES + 1))
            assert monitor.poll(20_000)
            sender.disable_monitor()
    assert owner.still_serves()


@pytest.mark.parametrize("agent_clock_jump_s", [-1000.0, 1000.0])
def test_orders_are_dated_no_later_than_the_agents_clock(agent_clock_jump_s):
    peer = Peer("", "owner")
    for offset_s in (5e5, 5e5 + agent_clock_jump_s):
        now_s = time.monotonic()
        peer.note(wire.Reply(1, 7, now_s + offset_s, False, wire.Done()), sent_s=now_s)
        issued_s = peer.request(ORDER, 1).issued_s
        assert now_s + offset_s <= issued_s <= time.monotonic() + offset_s
