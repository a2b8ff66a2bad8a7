"""A round of orders to 64 agents with CURVE, beside a bare ZeroMQ exchange of as many bytes.

Each side has 64 processes on loopback. The agents' radios take no time.
"""

import contextlib
import math
import multiprocessing
import statistics
import tempfile
from pathlib import Path

import numpy as np
import zmq

from radios.agent import messages as wire
from radios.agent.keys import load_keys, make_keys
from radios.agent.server import Server
from radios.agent.station import Station
from radios.dsp.signals import Comb
from tests.agents import PlainRadio, fleet_of, free_port
from tests.benchmarks.table import Row, median_s

AGENTS = 64
REQUEST = wire.encode(
    wire.Request(1, 50 * "x", 2**61, 1.0, 1.0, 0.0, wire.Transmit(Comb(0, 64), -20.0, 1.0))
)
REPLY = wire.encode(wire.Reply(1, 2**61, 1.0, False, wire.Powered(-20.0)))


def agent(address, keys):
    server = Server(Station("pluto", PlainRadio(address).connect, math.inf))
    server.listen(address, keys)
    server.serve()


def echo(address, keys):
    door = zmq.Context().socket(zmq.ROUTER)
    door.curve_secretkey, door.curve_server = keys.secret, True
    door.bind(address)
    while True:
        route, _ = door.recv_multipart()
        door.send_multipart([route, REPLY])


def start(stack, serve, keys):
    addresses = set()
    while len(addresses) < AGENTS:
        addresses.add(f"tcp://127.0.0.1:{free_port()}")
    for address in addresses:
        process = multiprocessing.get_context("fork").Process(target=serve, args=(address, keys))
        process.start()
        stack.callback(process.join)
        stack.callback(process.kill)
    return list(addresses)


def measure():
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        make_keys(Path(folder))
        theirs, ours = (load_keys(Path(folder), side) for side in ("agent", "controller"))
        agents, echoes = start(stack, agent, theirs), start(stack, echo, theirs)
        fleet = stack.enter_context(contextlib.closing(fleet_of(agents, keys=ours, timeout_s=30)))
        context = zmq.Context()
        stack.callback(context.destroy, linger=0)
        lines = [context.socket(zmq.DEALER) for _ in echoes]
        for line, address in zip(lines, echoes, strict=True):
            line.curve_secretkey, line.curve_publickey = ours.secret, ours.public
            line.curve_serverkey, line.rcvtimeo = theirs.public, 30_000
            line.connect(address)
        radios, power_dbm = np.arange(AGENTS), np.full(AGENTS, -20.0)

        def ask_agents():
            assert (fleet.transmit(radios, power_dbm, 30.0).power_dbm == -20).all()

        def ask_echoes():
            for line in lines:
                line.send(REQUEST)
            for line in lines:
                line.recv()

        # In turns, so that a change in the machine's load falls on both.
        turns = [(median_s(ask_agents, 20), median_s(ask_echoes, 20)) for _ in range(15)]
    ours_s, bare_s = map(statistics.median, zip(*turns, strict=True))
    return [
        Row(
            f"Asking {AGENTS} agents and hearing back, with CURVE",
            f"{1e3 * ours_s:.1f} ms",
            f"{1e3 * bare_s:.1f} ms, a bare ZeroMQ exchange",
            f"{ours_s / bare_s:.2f}x",
            "within 2x",
            ours_s <= 2 * bare_s,
        )
    ]
