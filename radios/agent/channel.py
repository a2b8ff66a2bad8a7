"""A controller's connections to an agent."""

import getpass
import itertools
import math
import os
import secrets
import socket
import time
from collections.abc import Callable

import zmq

from radios.agent import messages as wire
from radios.agent.keys import Keys

_DRIFT = 500e-6  # the most that two hosts' clocks part, in seconds a second
_GLANCE_MS = 20
_RESEND_S = 0.25


def new_identity() -> str:
    """Readable, since whoever finds a radio taken is told by whom."""
    try:
        user = getpass.getuser()
    except (KeyError, OSError):
        user = str(os.getuid())
    return f"{user}@{socket.gethostname()}, process {os.getpid()}, {secrets.token_hex(6)}"


class Peer:
    """What the channels to one agent share: our numbering, and our idea of its clock.

    A reply was stamped before it arrived, so its stamp gives a time that the agent's clock has
    surely passed. Orders are dated by that bound: a delay can shorten a lease, never extend it.
    """

    def __init__(self, endpoint: str, identity: str, keys: Keys | None = None) -> None:
        self.endpoint, self.identity, self.keys = endpoint, identity, keys
        self.offset_hz = 0.0
        self.latched = False
        self._numbers = itertools.count(1)
        self._clock = (0, -math.inf)  # the agent's boot, and its time when ours was 0

    @property
    def has_answered(self) -> bool:
        return self._clock[0] != 0

    def request(self, body: wire.Question, valid_s: float) -> wire.Request:
        boot, origin_s = self._clock
        issued_s = origin_s + time.monotonic() * (1 - _DRIFT)
        return wire.Request(
            next(self._numbers), self.identity, boot, issued_s, valid_s, self.offset_hz, body
        )

    def note(self, reply: wire.Reply, sent_s: float) -> None:
        """Takes the reply to a request that was sent no earlier than `sent_s`."""
        self.latched |= reply.latched
        boot, origin_s = self._clock
        least_s = reply.now_s - time.monotonic() * (1 - _DRIFT)
        most_s = reply.now_s - sent_s * (1 - _DRIFT)
        # Above `most_s`, the agent's clock has stood still, as it does while its host sleeps.
        if reply.boot != boot or not least_s <= origin_s <= most_s:
            self._clock = (reply.boot, least_s)


class Channel:
    """One socket, for one thread at a time."""

    def __init__(self, context: "zmq.Context[zmq.Socket[bytes]]", peer: Peer) -> None:
        self._peer = peer
        self._socket = line = context.socket(zmq.DEALER)
        line.linger, line.sndtimeo, line.rcvtimeo = 0, 0, _GLANCE_MS
        line.maxmsgsize, line.sndhwm, line.rcvhwm = wire.MAX_REPLY_BYTES, 16, 16
        line.reconnect_ivl, line.ipv6 = 20, "[" in peer.endpoint
        line.tcp_maxrt = 5000  # give up on a host that lost power, to find it again when it is back
        if (keys := peer.keys) is not None:
            line.curve_secretkey, line.curve_publickey = keys.secret, keys.public
            line.curve_serverkey = keys.peers[0]
        line.connect(peer.endpoint)
        self._awaited, self._sent_s = 0, 0.0

    def send(self, request: wire.Request, again: bool = False) -> None:
        """With `again`, a reply to the earlier tries is still welcome."""
        if not again:
            self._awaited, self._sent_s = request.number, time.monotonic()
        try:  # noqa: SIM105 (this runs for every node of every round)
            self._socket.send(wire.encode(request))
        except zmq.Again:
            pass  # the agent is long gone, which the missing reply will show

    def receive(self, deadline_s: float, give_up: Callable[[], bool]) -> wire.Answer | None:
        """Reads what has arrived even when the deadline has passed."""
        while True:
            overdue = time.monotonic() >= deadline_s
            try:
                reply = wire.decode_reply(self._socket.recv(zmq.DONTWAIT if overdue else 0))
            except zmq.Again:
                if overdue or give_up():
                    return None
                continue
            except wire.Unreadable as error:
                return wire.Failed("unavailable", str(error))
            if reply.number >= self._awaited:
                self._peer.note(reply, self._sent_s)
                return reply.body
            if reply.number == 0:
                return reply.body

    def insist(
        self, body: wire.Question, patience_s: float, give_up: Callable[[], bool] = lambda: False
    ) -> wire.Answer | None:
        """Asks again and again, until the agent has time. Only for what is safe to repeat."""
        deadline_s, again = time.monotonic() + patience_s, False
        while (now_s := time.monotonic()) < deadline_s and not give_up():
            self.send(self._peer.request(body, patience_s), again)
            again, until_s = True, min(now_s + _RESEND_S, deadline_s)
            while answer := self.receive(until_s, give_up):
                if not (isinstance(answer, wire.Failed) and answer.kind in ("busy", "late")):
                    return answer
                until_s = time.monotonic() + _GLANCE_MS / 1000
        return None

    def close(self) -> None:
        self._socket.close()
