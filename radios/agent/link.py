"""Keeps one node in the fleet: starts its agent, watches it, and brings it back when it is lost."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

import msgspec
import zmq

from radios.agent import messages as wire
from radios.agent.access import Access
from radios.agent.addresses import is_agent, local_endpoint, tcp_endpoint
from radios.agent.channel import Channel, Peer
from radios.agent.keys import Keys
from radios.agent.process import AgentProcess, AgentSettings
from radios.agent.silence import silence_directly
from radios.errors import BadInput, RadioError, TestbedError
from radios.fleet import NodeInfo

FROZEN_S = 5.0  # a local agent that says nothing for this long is killed and started again
_START_S = 60.0  # many agents start at once, and a USRP loads its FPGA as it opens
_HEARTBEAT_S = 0.5
_PAUSES_S = (0.0, 0.0, 0.0, 0.1, 0.25, 0.5, 1.0)  # before rejoining, by the failures in a row
_FORGIVEN_S = 3.0


@dataclass(frozen=True)
class NodeSpec:
    uri: str  # a radio of this host, or an agent's tcp:// address
    setup: wire.Open


class Link:
    """Rounds skip the node while `lost` holds a reason. A thread of its own mends that."""

    def __init__(
        self,
        spec: NodeSpec,
        context: "zmq.Context[zmq.Socket[bytes]]",
        peer: Peer,
        access: Access,
        on_latch: Callable[[], None],
    ) -> None:
        self.name, self.peer = spec.setup.name, peer
        self.info: NodeInfo | None = None
        self.lost: str | None = "it has not joined yet"
        self.first_failure: TestbedError | None = None
        self.tried = threading.Event()
        self.has_sent = False
        self.doubt: str | None = None  # once it is closed, why it may still be transmitting
        self.process: AgentProcess | None = None
        self._uri, self._setup, self._python = spec.uri, spec.setup, access.python
        self._reply_s = access.timeout_s if is_agent(spec.uri) else max(FROZEN_S, access.timeout_s)
        self._on_latch = on_latch
        self._channel = Channel(context, peer)
        self._wake = threading.Event()
        self._closing = False
        self._greeted = False  # by the present process, which therefore catches signals
        self._failures, self._failed_s = 0, 0.0
        self._thread = threading.Thread(target=self._run, name=f"link {self.name}", daemon=True)

    @staticmethod
    def peer_for(spec: NodeSpec, identity: str, keys: Keys | None) -> Peer:
        if is_agent(spec.uri):
            return Peer(tcp_endpoint(spec.uri, keys is not None), identity, keys)
        return Peer(local_endpoint(spec.setup.model, spec.uri), identity)

    def start(self) -> None:
        self._thread.start()

    def lose(self, reason: str) -> None:
        self.lost = self.lost or reason
        self._wake.set()

    def is_gone(self) -> bool:
        """Whether waiting for a reply is in vain."""
        process = self.process
        return self._closing or self.lost is not None or (process is not None and process.has_ended)

    def begin_closing(self) -> None:
        self._closing = True
        self._wake.set()

    def wait_closed(self) -> None:
        if self._thread.ident is not None:
            self._thread.join()

    def _run(self) -> None:
        try:
            while not self._closing:
                try:
                    if self.lost is None:
                        self._watch()
                    else:
                        self._pause()
                        self._join()
                except TestbedError as error:
                    self.lost = str(error)
                    if self.info is None:
                        self.first_failure = error
                        return
                if self.peer.latched:
                    self._on_latch()
        finally:
            self.tried.set()
            self._let_go()

    def _watch(self) -> None:
        self._wake.wait(_HEARTBEAT_S)
        self._wake.clear()
        if self.lost is None and not self._hello(self._reply_s).ready:
            raise RadioError("its agent has lost the radio, or has another owner")

    def _pause(self) -> None:
        """A node that fails again and again must not cost every round its timeout."""
        recent = time.monotonic() - self._failed_s < _FORGIVEN_S
        self._failures = min(self._failures + 1, len(_PAUSES_S) - 1) if recent else 0
        self._wake.clear()
        if not self._closing:
            self._wake.wait(_PAUSES_S[self._failures])

    def _join(self) -> None:
        try:
            started = self._start_agent()
            self._hello(_START_S if started else self._reply_s)
            opened = self._ask(self._setup, _START_S)
        finally:
            self._failed_s = time.monotonic()
        if not isinstance(opened, wire.Opened):
            raise RadioError("its agent gave the wrong answer")
        # The run was planned for this unit's levels, so only this unit may rejoin.
        self._setup = msgspec.structs.replace(self._setup, serial=opened.info.serial)
        self.info, self.lost = opened.info, None
        self.tried.set()

    def _start_agent(self) -> bool:
        if is_agent(self._uri) or self._closing or (self.process and not self.process.has_ended):
            return False
        self._end_agent()
        settings = AgentSettings(self._setup.model, self._uri, started_by=self.peer.identity)
        self.process = AgentProcess(self.name, settings, self._python)
        return True

    def _end_agent(self) -> bool:
        process, self.process = self.process, None
        greeted, self._greeted = self._greeted, False
        # A signal would end one that is still starting before it had silenced its radio.
        return process is not None and process.end(ask=greeted)

    def _hello(self, patience_s: float) -> wire.State:
        state = self._ask(wire.Hello(), patience_s)
        if not isinstance(state, wire.State):
            raise RadioError("its agent gave the wrong answer")
        if self.process is not None and state.started_by != self.peer.identity:
            user = f"started by {state.started_by}" if state.started_by else "use its tcp:// uri"
            raise RadioError(
                f"another agent has this radio (process {state.process}; {user}). End the run "
                "that uses it, or stop that with `testbed silence`"
            )
        self._greeted = True
        return state

    def _ask(self, question: wire.Question, patience_s: float) -> wire.Answer:
        process = self.process
        answer = self._channel.insist(
            question, patience_s, lambda: self._closing or bool(process and process.has_ended)
        )
        if process is not None:
            process.relay_output()
        if isinstance(answer, wire.Failed):
            raise (BadInput if answer.kind == "bad_input" else RadioError)(answer.reason)
        if answer is not None:
            return answer
        if process is None:
            raise RadioError(
                f"no reply from {self._uri} in {patience_s:g} s. Check that its agent runs, and "
                "that both ends have the same keys."
            )
        if process.has_ended:
            raise RadioError(process.last_words)
        if not self._closing:
            process.kill()
        raise RadioError(f"its agent said nothing for {patience_s:g} s")

    def _let_go(self) -> None:
        if is_agent(self._uri):
            # An agent that never answered has no claim to release.
            patience_s = 1.0 if self.peer.has_answered else 0.0
            silent = isinstance(self._channel.insist(wire.Release(), patience_s), wire.Done)
            doubt = None if silent else "its agent did not confirm. Its lease will silence it."
        else:
            silent = self._end_agent() or not self.has_sent
            doubt = None if silent else silence_directly(self._setup.model, self._uri, self._python)
        self.doubt = doubt if self.has_sent else None
        self._channel.close()
