"""Soaks `testbed serve demo`, and watches its memory, threads and file handles.

python -m tests.benchmarks.study_soak [MINUTES] [FIDELITY]

One run fills the first half, and runs of 15 s the second. All along, viewers come and go, some
without a word; settings change; and the run is paused, sounded and downloaded.
"""

import contextlib
import itertools
import logging
import socket
import statistics
import sys
import tempfile
import time
from collections import deque
from pathlib import Path

import psutil

from tests.panels import VIEWER, command

SHORT_RUN_S = 15
VIEWERS = 5
GROWTH = {"memory, MB": 5.0, "threads": 1, "file handles": 2, "child processes": 1}
CHANGES = [
    {"incumbents.radar.on_s": None, "incumbents.radar.enabled": True},
    {"control.power": "game"},
    {"radios.near-tx.position_m": [10, 7]},
    {"links.mid.enabled": False},
    {"incumbents.radar.enabled": False},
    {"control.power": "esc"},
    {"radios.near-tx.position_m": [11, 6]},
    {"links.mid.enabled": True},
]


def usage(process):
    return (
        process.memory_info().rss / 1e6,
        process.num_threads(),
        process.num_fds(),
        len(process.children()),
    )


class Traffic:
    def __init__(self, client):
        self.client, self.viewers, self.ticks = client, deque(), itertools.count()
        self.frames = self.steps = self.runs = 0
        self.run = None

    def tick(self):
        tick, client = next(self.ticks), self.client
        client.change(CHANGES[tick % len(CHANGES)])
        stack = contextlib.ExitStack()
        viewer = stack.enter_context(client.socket(VIEWER, max_queue=None))
        viewer.send('{"watch": 1}')
        self.viewers.append((viewer, stack))
        if len(self.viewers) > VIEWERS:
            viewer, stack = self.viewers.popleft()
            with contextlib.suppress(TimeoutError):
                while viewer.recv(0):
                    self.frames += 1
            if tick % 2:
                viewer.socket.shutdown(socket.SHUT_RDWR)
            stack.close()
        if tick % 10 == 5:
            for action in ("sound", "pause", "resume"):
                client.post(action)
            client.get("runs")
        if tick % 60 == 30:
            assert client.http.get(f"runs/{self.run}/tables/changes").status_code == 200

    def restart(self):
        if self.run:
            self.steps += self.client.get("status")["run"]["steps"]
            self.client.post("stop")
            assert self.client.closed()["state"] == "stopped"
            self.client.post("rearm")
        self.run, self.runs = self.client.start(), self.runs + 1


def soak(traffic, process, duration_s, run_s):
    samples, began_s = [], time.monotonic()
    while time.monotonic() - began_s < duration_s:
        traffic.restart()
        until_s = min(time.monotonic() + run_s, began_s + duration_s)
        while time.monotonic() < until_s:
            traffic.tick()
            time.sleep(1)
            samples.append(usage(process))
    return samples


def report(title, samples):
    """The median over the second fifth, when all is warm, against that over the last."""
    fifth, flat = len(samples) // 5, True
    for (name, allowed), values in zip(GROWTH.items(), zip(*samples, strict=True), strict=True):
        early, late = map(statistics.median, (values[fifth : 2 * fifth], values[-fifth:]))
        flat &= late - early <= allowed
        verdict = "yes" if late - early <= allowed else "NO"
        print(f"| {title} | {name} | {early:.1f} | {late:.1f} | {max(values):.1f} | {verdict} |")
    return flat


def main(minutes=20, fidelity="iq"):
    logging.getLogger("websockets").setLevel(logging.CRITICAL)  # it minds the cut connections
    half_s = 30 * float(minutes)
    with (
        tempfile.TemporaryDirectory() as folder,
        command(Path(folder), "demo", "--set", f"air.fidelity={fidelity}") as (child, client, log),
    ):
        traffic, process = Traffic(client), psutil.Process(child.pid)
        print("| Part | Measure | Early | Late | Most | Flat |\n|---|---|---|---|---|---|")
        flat = report("one run", soak(traffic, process, half_s, half_s))
        sys.stdout.flush()
        flat &= report("short runs", soak(traffic, process, half_s, SHORT_RUN_S))
        for _, stack in traffic.viewers:
            stack.close()
        print(
            f"\n{traffic.runs} runs, {traffic.steps} steps, {traffic.frames} frames read,", end=""
        )
        print(f" {next(traffic.ticks)} viewers and changes.")
        assert "Traceback" not in log.read_text(), log.read_text()
    sys.exit(not flat)


if __name__ == "__main__":
    main(*sys.argv[1:])
