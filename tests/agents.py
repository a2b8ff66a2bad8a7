"""Agents for tests: in a thread round a plain radio, and behind a faulty network."""

import atexit
import contextlib
import heapq
import itertools
import math
import socket
import threading
import time

import numpy as np
import pytest
import zmq

from radios.agent.access import Access
from radios.agent.fleet import AgentFleet
from radios.agent.link import NodeSpec
from radios.agent.messages import Open
from radios.agent.server import Server
from radios.agent.station import Station
from radios.dsp.signals import Comb
from radios.errors import RadioError
from radios.fleet import Band
from radios.radio import Capture, GainRange, RadioInfo
from tests import plutos

BAND = Band(915e6, 4.096e6, 16384, max_power_dbm=-10.0)


def free_port():
    """Closed until an agent listens there. It stays bound, so no other test is given it."""
    holder = socket.socket()
    atexit.register(holder.close)
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    return holder.getsockname()[1]


def is_off(uri):
    """Whether a separate client finds a Pluto at minimum gain with its oscillator off."""
    with contextlib.closing(plutos.Client(uri)) as client:
        gain = client.read("ad9361-phy OUTPUT voltage0 hardwaregain")
        powered_down = client.read("ad9361-phy OUTPUT altvoltage1 powerdown")
    return float(gain.split()[0]) == -89.75 and powered_down == "1"


class PlainRadio:
    """Hears its own waveform, and keeps what it was last told where a test can see it."""

    def __init__(self, serial):
        self.serial, self.waveform, self.gain_db, self.offset_hz = serial, None, -89.75, 0.0
        self.gains_db, self.silenced_s = [], None
        self.unplugged = False
        self.capturing, self.may_capture = threading.Event(), threading.Event()
        self.may_capture.set()

    @property
    def on(self):
        return self.waveform is not None

    def connect(self):
        self.silence()
        return self

    def tune(self, center_hz, sample_rate_hz):
        self.offset_hz = 0.0
        return RadioInfo(self.serial, GainRange(-89.75, 0, 0.25), GainRange(20, 20, 1))

    def shift_frequency(self, offset_hz):
        self.offset_hz = offset_hz

    def set_rx_gain(self, gain_db):
        return 20.0

    def capture(self, samples):
        self.capturing.set()
        self.may_capture.wait()
        self._check()
        heard = 1e-4 * np.random.default_rng(1).standard_normal(2 * samples).view(complex)
        if (waveform := self.waveform) is not None:
            heard += np.resize(waveform, samples) * 10 ** (self.gain_db / 20)
        return Capture(heard.astype(np.complex64), 20.0)

    def start_transmit(self, waveform):
        self._check()
        self.gain_db, self.waveform = -89.75, waveform

    def set_tx_gain(self, gain_db):
        self._check()
        self.gains_db.append(gain_db)
        self.gain_db = gain_db
        return gain_db

    def silence(self):
        self._check()
        if self.on:
            self.silenced_s = time.monotonic()
        self.gain_db, self.waveform = -89.75, None

    close = silence

    def _check(self):
        if self.unplugged:
            raise RadioError("unplugged")


class ThreadAgent:
    """An agent at a loopback address, in a thread of the test."""

    def __init__(self, keys=None, max_power_dbm=math.inf, connect=None):
        port = free_port()
        self.uri, self.radio = f"tcp://127.0.0.1:{port}", PlainRadio(f"S{port}")
        self._keys, self._max_power_dbm = keys, max_power_dbm
        self._connect = connect or self.radio.connect
        self.start()

    def start(self):
        self._server = Server(Station("pluto", self._connect, self._max_power_dbm))
        self._server.listen(self.uri, self._keys)
        self._thread = threading.Thread(target=self._server.serve)
        self._thread.start()

    def close(self):
        self.radio.may_capture.set()
        self._server.stop()
        self._thread.join()


def fleet_of(uris, model="pluto", band=BAND, **access):
    """Radios r0, r1, ..., each with a comb of its own to send."""
    specs = [NodeSpec(uri, Open(f"r{n}", model, band)) for n, uri in enumerate(uris)]
    fleet = AgentFleet(specs, band, Access(**access))
    fleet.assign({n: Comb(n, len(specs)) for n in range(len(specs))})
    return fleet


def send(fleet, *powers_dbm, lease_s=60.0):
    """Orders the first radios, and returns the powers that they applied."""
    radios = np.arange(len(powers_dbm))
    return fleet.transmit(radios, np.array(powers_dbm, float), lease_s).power_dbm.tolist()


def listen(fleet):
    count = len(fleet.nodes)
    return fleet.measure(np.arange(count), count, np.zeros(count, bool))


class Relay:
    """Stands between controllers and an agent. `fate(message)` gives the delay of each copy that
    is passed on, so none is a loss and two are a repeat."""

    def __init__(self, agent_uri):
        self.fate = lambda message: [0.0]
        self._agent_uri, self._context = agent_uri, zmq.Context()
        self._front = self._context.socket(zmq.ROUTER)
        self.uri = f"tcp://127.0.0.1:{self._front.bind_to_random_port('tcp://127.0.0.1')}"
        self._done = False
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    def _run(self):
        backs, routes, due, order = {}, {}, [], itertools.count()
        poller = zmq.Poller()
        poller.register(self._front, zmq.POLLIN)
        while not self._done:
            for source, _ in poller.poll(5 if due else 50):
                if source is self._front:
                    route, message = source.recv_multipart()
                    if route not in backs:
                        back = backs[route] = self._context.socket(zmq.DEALER)
                        back.connect(self._agent_uri)
                        routes[back] = route
                        poller.register(back, zmq.POLLIN)
                    target, frames = backs[route], [message]
                else:
                    target, frames = self._front, [routes[source], source.recv()]
                for delay_s in self.fate(frames[-1]):
                    heapq.heappush(due, (time.monotonic() + delay_s, next(order), target, frames))
            while due and due[0][0] <= time.monotonic():
                *_, target, frames = heapq.heappop(due)
                target.send_multipart(frames)
        self._context.destroy(linger=0)

    def close(self):
        self._done = True
        self._thread.join()


@pytest.fixture
def keep():
    """Closes what it is given at the end of the test, the latest first."""
    with contextlib.ExitStack() as stack:
        yield lambda thing: stack.enter_context(contextlib.closing(thing))


@pytest.fixture
def served(keep):
    plutos.vendor_library()
    return keep(plutos.two_plutos())
