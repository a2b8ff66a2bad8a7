"""An agent's loop. Orders, stops and the lease are dealt with at once, in this thread.

Whatever takes long (opening the radio, a capture and its DSP) goes to a second thread, so that
it never holds up a stop.
"""

import contextlib
import logging
import os
import queue
import secrets
import socket
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import zmq

from radios.agent import messages as wire
from radios.agent.claim import CLAIM_S, Claim
from radios.agent.keys import Keys
from radios.agent.station import Station
from radios.errors import RadioError
from radios.fleet import SILENT_DBM

log = logging.getLogger(__name__)

_MORE, _READABLE = int(zmq.SNDMORE), int(zmq.POLLIN)  # the enums are slow
_TICK_S = 0.05
_SILENCE_RETRY_S = 1.0
_FIRST_OPEN_S = 0.25  # a controller that lives has asked by then, which silences the radio too
_LAST_JOB_S = 5.0
_BUSY = wire.Failed("busy", "it is still busy with an earlier request")
_LATE = wire.Failed("late", "a request reached it too late, and was ignored")


@dataclass(slots=True)
class _Asker:
    door: "zmq.Socket[bytes]"
    route: bytes
    number: int = 0
    sender: str = ""


class Server:
    def __init__(self, station: Station, started_by: str | None = None) -> None:
        self._station, self._claim = station, Claim(started_by)
        self._boot = secrets.randbits(62) + 1
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._cleanup = contextlib.ExitStack()
        self._cleanup.callback(self._context.destroy, linger=100)
        self._doors: list[tuple[zmq.Socket[bytes], int]] = []
        self._stop_only: set[zmq.Socket[bytes]] = set()
        self._woken, self._wake = map(self._cleanup.enter_context, socket.socketpair())
        self._jobs: queue.SimpleQueue[Callable[[], wire.Answer] | None] = queue.SimpleQueue()
        self._results: queue.SimpleQueue[wire.Answer] = queue.SimpleQueue()
        self._busy = False
        self._waiting: _Asker | None = None
        self._retry_s = time.monotonic() + _FIRST_OPEN_S
        self._stopping = False

    def listen(self, endpoint: str, keys: Keys | None = None, stop_only: bool = False) -> None:
        """With `stop_only`, those who come this way can silence the radio but not use it."""
        door = self._context.socket(zmq.ROUTER)
        door.maxmsgsize, door.rcvhwm, door.sndhwm = wire.MAX_REQUEST_BYTES, 64, 64
        door.ipv6 = "[" in endpoint
        if keys is not None:
            from zmq.auth.thread import ThreadAuthenticator  # slow to import

            authenticator = ThreadAuthenticator(self._context)
            authenticator.configure_curve_callback("agent", keys)
            authenticator.start()
            self._cleanup.callback(authenticator.stop)
            door.curve_secretkey, door.curve_server, door.zap_domain = keys.secret, True, b"agent"
        try:
            door.bind(endpoint)
        except zmq.ZMQError as error:
            door.close()
            self._cleanup.close()
            if endpoint.startswith("ipc:"):
                raise RadioError(
                    "another agent on this host has this radio. Stop it, or the run that started it"
                ) from None
            raise RadioError(
                f"The agent cannot listen at {endpoint}: {zmq.strerror(error.errno or 0)}. "
                "Give an address of this host and a free port."
            ) from None
        self._doors.append((door, _READABLE))
        if stop_only:
            self._stop_only.add(door)

    def stop(self) -> None:
        """Safe from another thread, and from a signal handler."""
        self._stopping = True
        with contextlib.suppress(OSError):
            self._wake.send(b".")

    def serve(self, orphaned: Callable[[], bool] = lambda: False) -> bool:
        """Runs until stopped or orphaned. Tells whether the radio is known to be silent."""
        worker = threading.Thread(target=self._work, name="radio", daemon=True)
        worker.start()
        watched: list[Any] = [*self._doors, (self._woken.fileno(), _READABLE)]
        station, look_s = self._station, 0.0
        try:
            while not self._stopping:
                now_s = time.monotonic()
                self._keep_safe(now_s)
                if now_s >= look_s:
                    look_s = now_s + _TICK_S
                    if orphaned():
                        break
                wait_s = max(0.0, min(_TICK_S, station.lease_ends_s - now_s))
                ready: list[Any] = zmq.zmq_poll(watched, int(wait_s * 1000) + 1)
                for source, _ in ready:
                    if isinstance(source, int):
                        self._finish_job()
                    elif not self._stopping:
                        self._receive(source)
        finally:
            muted = isinstance(station.attempt(station.mute), wire.Done)
            self._jobs.put(station.silence_afresh if station.must_visit else station.drop)
            self._jobs.put(None)
            worker.join(_LAST_JOB_S)
            self._cleanup.close()
        return muted or not (worker.is_alive() or station.maybe_radiating)

    def _keep_safe(self, now_s: float) -> None:
        station = self._station
        if now_s >= station.lease_ends_s:
            log.info("The lease ran out, so the radio is muted.")
            station.attempt(station.mute)
        if self._busy:
            return
        if station.failure is not None:
            log.info("The radio failed: %s", station.failure)
            self._begin(station.drop)
        elif (station.maybe_radiating or station.must_visit) and now_s >= self._retry_s:
            self._begin(station.silence_afresh)
        elif station.is_idle(now_s):
            station.attempt(station.mute, True)  # a Pluto boots with its oscillator on

    def _begin(
        self, job: Callable[..., wire.Answer], *args: object, asker: _Asker | None = None
    ) -> None:
        self._busy, self._waiting = True, asker
        self._jobs.put(lambda: job(*args))

    def _work(self) -> None:
        while job := self._jobs.get():
            self._results.put(self._station.attempt(job))
            with contextlib.suppress(OSError):
                self._wake.send(b".")

    def _finish_job(self) -> None:
        self._woken.recv(64)
        if not self._results.empty():
            answer, self._busy = self._results.get(), False
            self._retry_s = time.monotonic() + _SILENCE_RETRY_S
            if self._waiting is not None:
                self._reply(self._waiting, answer)

    def _receive(self, door: "zmq.Socket[bytes]") -> None:
        # Not `recv_multipart`, which asks the socket after every frame.
        route, frame = door.recv(), door.recv(copy=False)
        data = frame.bytes
        while frame.more:
            frame = door.recv(copy=False)
        try:
            request = wire.decode_request(data)
        except wire.Unreadable as error:
            self._reply(_Asker(door, route), wire.Failed("unavailable", str(error)))
            return
        asker = _Asker(door, route, request.number, request.sender)
        if (answer := self._answer(request, asker)) is not None:
            self._reply(asker, answer)

    def _reply(self, asker: _Asker, answer: wire.Answer) -> None:
        latched = self._claim.is_latched(asker.sender)
        reply = wire.Reply(asker.number, self._boot, time.monotonic(), latched, answer)
        asker.door.send(asker.route, _MORE)
        asker.door.send(wire.encode(reply))

    def _answer(self, request: wire.Request, asker: _Asker) -> wire.Answer | None:
        """None if the answer comes later, or the request deserves none."""
        body, station, now_s = request.body, self._station, time.monotonic()
        owns = self._claim.hear(request.sender, now_s)
        if isinstance(body, wire.Hello):
            return wire.State(self._claim.started_by, os.getpid(), owns and station.ready)
        if isinstance(body, wire.Silence):
            return self._silence(asker)
        if asker.door in self._stop_only:
            return wire.Failed("unavailable", "its agent takes orders only at its tcp:// address")
        if owns and isinstance(body, wire.Mute | wire.Release):
            return self._stop_for_owner(request)
        if request.boot != self._boot or not now_s - request.issued_s <= request.valid_s:
            return _LATE
        if isinstance(body, wire.Open):
            return self._open(body, asker, now_s)
        if not owns:
            return wire.Failed("unavailable", "this controller does not own it")
        if not self._claim.is_newest(request):
            return None
        if self._busy:
            return _BUSY
        if not station.ready:
            return wire.Failed("unavailable", station.failure or "its radio is not open")
        if isinstance(body, wire.Transmit):
            if self._claim.is_latched(request.sender):
                body = wire.Transmit(None, SILENT_DBM, body.lease_s)
            issued_s = min(request.issued_s, now_s)
            return station.attempt(station.transmit, body, issued_s, request.offset_hz)
        shifted = station.attempt(station.shift, request.offset_hz)
        if isinstance(body, wire.Shift) or isinstance(shifted, wire.Failed):
            return shifted
        self._begin(station.listen, body, asker=asker)
        return None

    def _open(self, wanted: wire.Open, asker: _Asker, now_s: float) -> wire.Answer | None:
        claim, station = self._claim, self._station
        if asker.sender != claim.owner and not claim.is_free(now_s):
            return wire.Failed(
                "unavailable",
                f"another controller owns it ({claim.owner}). Stop that one; a claim lapses "
                f"{CLAIM_S:g} s after its controller is gone.",
            )
        if self._busy:
            return _BUSY
        if asker.sender != claim.owner:
            log.info("%s now owns the radio.", asker.sender)
            claim.take(asker.sender, now_s)
        elif opened := station.opened(wanted):
            return opened
        station.attempt(station.mute)
        self._begin(station.open, wanted, asker=asker)
        return None

    def _stop_for_owner(self, request: wire.Request) -> wire.Answer:
        """Obeyed however late it is: that is always safe."""
        self._claim.is_newest(request)
        answer = self._station.attempt(self._station.mute)
        if isinstance(request.body, wire.Release):
            self._claim.release()
            if not self._busy:
                self._begin(self._station.drop)
        return answer

    def _silence(self, asker: _Asker) -> wire.Answer | None:
        station = self._station
        self._claim.latch()
        log.info("Silenced by %s.", asker.sender)
        if station.ready:
            return station.attempt(station.mute, True)
        if self._busy:
            return _BUSY
        self._begin(station.silence_afresh, asker=asker)
        return None
