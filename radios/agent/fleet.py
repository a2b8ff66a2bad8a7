"""A fleet of real radios, each behind its own agent."""

import contextlib
import math
import resource
import threading
import time
from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np
import zmq

from radios.agent import messages as wire
from radios.agent.access import Access
from radios.agent.channel import Channel, new_identity
from radios.agent.link import Link, NodeSpec
from radios.dsp.comb import max_slots
from radios.dsp.signals import Signal
from radios.errors import BadInput, NodesUnavailable, RadioError
from radios.fleet import SILENT_DBM, Applied, Band, NodeInfo, Recording
from radios.readings import Readings
from radios.units import Array, Indices, Mask

Expected = TypeVar("Expected", bound=wire.Body)

# A round that waits for a lost node must end before the other nodes' leases do.
_SHARE_OF_LEASE = 0.4
_HALT_S = 0.5
_HALT_RESEND_S = 0.05
_RECORD_SAMPLES_PER_S = 1e6  # allows for several tries at the gain, and a slow network
_FILES_PER_NODE = 10


def _allow_open_files(count: int) -> None:
    """The usual limit of 1024 would stop a lab at about 100 radios."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < count:
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (count, hard))


class AgentFleet:
    """Implements `Fleet`. Opens every node at once, and raises if any cannot be used."""

    def __init__(
        self,
        specs: Sequence[NodeSpec],
        band: Band,
        access: Access,
    ) -> None:
        self.band = band
        self.max_slots = max_slots(band.sample_rate_hz, band.capture_samples)
        self.faults: dict[int, str] = {}
        identity = new_identity()
        peers = [Link.peer_for(spec, identity, access.keys) for spec in specs]
        _allow_open_files(_FILES_PER_NODE * len(specs) + 256)
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._context.set(zmq.MAX_SOCKETS, 3 * len(specs) + 16)
        self._links = [
            Link(spec, self._context, peer, access, self._obey_latch)
            for spec, peer in zip(specs, peers, strict=True)
        ]
        # A halt has sockets of its own, so that it never waits for a round.
        self._round_channels = [Channel(self._context, peer) for peer in peers]
        self._halt_channels = [Channel(self._context, peer) for peer in peers]
        self._round_lock, self._halt_lock = threading.RLock(), threading.RLock()
        self._signals: list[Signal | None] = [None] * len(specs)
        self._halted = self._latched = self._closed = False
        self._timeout_s = access.timeout_s
        self._lease_s, self._leases_end_s = 0.0, -math.inf
        try:
            self.nodes = self._join()
        except BaseException:
            self.close()
            raise

    def _join(self) -> tuple[NodeInfo, ...]:
        for link in self._links:
            link.start()
        for link in self._links:
            link.tried.wait()
        failed = [link for link in self._links if link.info is None]
        if failed:
            error = NodesUnavailable({link.name: str(link.lost) for link in failed})
            if all(isinstance(link.first_failure, BadInput) for link in failed):
                raise BadInput(str(error)) from error
            raise error
        return tuple(link.info for link in self._links if link.info is not None)

    @property
    def halted(self) -> bool:
        return self._halted or self._latched

    @property
    def agent_pids(self) -> dict[str, int]:
        """The running local agents, by their radios' names."""
        return {link.name: process.pid for link in self._links if (process := link.process)}

    def assign(self, signals: Mapping[int, Signal]) -> None:
        for radio, signal in signals.items():
            self._signals[radio] = signal

    def transmit(self, radios: Indices, power_dbm: Array, lease_s: float) -> Applied:
        asked, lease_s = np.asarray(radios).tolist(), float(lease_s)
        orders = [
            wire.Transmit(self._signals[radio], power, lease_s)
            for radio, power in zip(asked, np.asarray(power_dbm, float).tolist(), strict=True)
        ]
        for radio, order in zip(asked, orders, strict=True):
            if order.power_dbm > SILENT_DBM and lease_s > 0:
                self._links[radio].has_sent = True
                self._lease_s, self._leases_end_s = lease_s, time.monotonic() + lease_s
        answers = self._round(asked, orders, wire.Powered)
        return Applied(np.array([math.nan if a is None else a.power_dbm for a in answers]))

    def shift_frequency(self, radios: Indices, offset_hz: Array) -> None:
        asked = np.asarray(radios).tolist()
        with self._round_lock:
            before = [self._links[radio].peer.offset_hz for radio in asked]
            for radio, offset in zip(asked, offset_hz, strict=True):
                self._links[radio].peer.offset_hz = float(offset)
            answers = self._exchange(asked, [wire.Shift()] * len(asked))
            for radio, answer, offset in zip(asked, answers, before, strict=True):
                if isinstance(answer, wire.Failed) and answer.kind == "refused":
                    self._links[radio].peer.offset_hz = offset  # or it would refuse all from now on
                self._accept(radio, answer, wire.Done)

    def measure(
        self, listeners: Indices, slots: int, sensing: Mask, sensing_captures: int = 1
    ) -> Readings:
        questions = [wire.Measure(int(slots), bool(s), int(sensing_captures)) for s in sensing]
        capture_s = self.band.capture_s * (sensing_captures if np.any(sensing) else 1)
        answers = self._round(np.asarray(listeners).tolist(), questions, wire.Measured, capture_s)
        return Readings.gather(listeners, slots, [a.reading(slots) if a else None for a in answers])

    def find_tone(self, listeners: Indices, offset_hz: float) -> tuple[Array, Array]:
        asked = np.asarray(listeners).tolist()
        questions = [wire.FindTone(float(offset_hz))] * len(asked)
        answers = self._round(asked, questions, wire.ToneFound, self.band.capture_s)
        found = np.array([(a.error_hz, a.power_w) if a else (np.nan, np.nan) for a in answers])
        return found.reshape(-1, 2)[:, 0], found.reshape(-1, 2)[:, 1]

    def record(
        self, radio: int, samples: int | None = None, rx_gain_db: float | None = None
    ) -> Recording:
        if samples is not None and not 0 < samples <= wire.MAX_SAMPLES:
            raise BadInput(f"A radio records 1 to {wire.MAX_SAMPLES} samples at once.")
        slowest_hz = min(_RECORD_SAMPLES_PER_S, self.band.sample_rate_hz / 4)
        extra_s = (samples or self.band.capture_samples) / slowest_hz
        (answer,) = self._round([radio], [wire.Record(samples, rx_gain_db)], wire.Recorded, extra_s)
        if answer is None:
            raise RadioError(f"{self._links[radio].name}: {self.faults[radio]}")
        return answer.recording()

    def halt(self) -> Mapping[str, str]:
        self._halted = True
        with self._halt_lock:
            answers: dict[int, wire.Answer] = {}
            waiting = asked = [] if self._closed else list(range(len(self._links)))
            deadline_s, again = time.monotonic() + _HALT_S, False
            while waiting and time.monotonic() < deadline_s:
                for radio in waiting:
                    request = self._links[radio].peer.request(wire.Mute(), _HALT_S)
                    self._halt_channels[radio].send(request, again)
                until_s, again = time.monotonic() + _HALT_RESEND_S, True
                answers |= {r: a for r in waiting if (a := self._answer_to_halt(r, until_s))}
                waiting = [radio for radio in waiting if radio not in answers]
        return {
            self._links[radio].name: getattr(answer, "reason", f"no reply in {_HALT_S:g} s")
            for radio in asked
            if not isinstance(answer := answers.get(radio), wire.Done)
        }

    def _answer_to_halt(self, radio: int, until_s: float) -> wire.Answer | None:
        """A lost node has been told, and waiting for it would only hold up the caller."""
        link = self._links[radio]
        if link.is_gone():
            return wire.Failed("unavailable", link.lost or "its agent ended")
        return self._halt_channels[radio].receive(until_s, link.is_gone)

    def rearm(self) -> None:
        """Undoes `halt`. Nothing undoes somebody else's latch; that takes a new fleet."""
        self._halted = False

    def close(self) -> Mapping[str, str]:
        if not self._closed:
            self._let_go()
        return {link.name: link.doubt for link in self._links if link.doubt}

    def _let_go(self) -> None:
        try:
            self.halt()
        finally:
            for link in self._links:
                link.begin_closing()
            with self._round_lock, self._halt_lock:
                self._closed = True
            for link in self._links:
                link.wait_closed()
            self._context.destroy(linger=0)

    def _obey_latch(self) -> None:
        """One latched node stops them all, since the others may not have been reachable."""
        if not self._latched:
            self._latched = True
            self.halt()

    def _round(
        self,
        radios: Sequence[int],
        questions: Sequence[wire.Question],
        expected: type[Expected],
        extra_s: float = 0.0,
    ) -> list[Expected | None]:
        with self._round_lock:
            answers = self._exchange(radios, questions, extra_s)
            return [self._accept(r, a, expected) for r, a in zip(radios, answers, strict=True)]

    def _exchange(
        self, radios: Sequence[int], questions: Sequence[wire.Question], extra_s: float = 0.0
    ) -> list[wire.Answer]:
        if self._closed:
            return [wire.Failed("unavailable", "the fleet is closed")] * len(radios)
        start_s = time.monotonic()
        spare_s = _SHARE_OF_LEASE * self._lease_s if start_s < self._leases_end_s else math.inf
        timeout_s = min(spare_s, self._timeout_s) + extra_s
        skipped = [self._links[radio].lost for radio in radios]
        for radio, question, lost in zip(radios, questions, skipped, strict=True):
            if lost is None:
                request = self._links[radio].peer.request(question, timeout_s)
                # Checked after the numbering: a later halt then has a later number, and cancels it.
                if self.halted and isinstance(question, wire.Transmit):
                    request.body = wire.Transmit(None, SILENT_DBM, question.lease_s)
                self._round_channels[radio].send(request)
        answers = [
            wire.Failed("unavailable", lost)
            if lost is not None
            else self._await(radio, start_s, timeout_s)
            for radio, lost in zip(radios, skipped, strict=True)
        ]
        if any(self._links[radio].peer.latched for radio in radios):
            self._obey_latch()
        return answers

    def _await(self, radio: int, start_s: float, timeout_s: float) -> wire.Answer:
        link = self._links[radio]
        answer = self._round_channels[radio].receive(start_s + timeout_s, link.is_gone)
        if answer is None:
            silent = "its agent ended" if link.is_gone() else f"no reply in {timeout_s:.2g} s"
            answer = wire.Failed("unavailable", link.lost or silent)
        if isinstance(answer, wire.Failed) and answer.kind not in ("refused", "bad_input"):
            link.lose(answer.reason)
        return answer

    def _accept(self, radio: int, answer: wire.Answer, expected: type[Expected]) -> Expected | None:
        if isinstance(answer, expected):
            self.faults.pop(radio, None)
            return answer
        self.faults[radio] = getattr(answer, "reason", "its agent gave the wrong answer")
        return None
