"""Frames to many viewers, one of whom does not read."""

import asyncio
import json

from testbed.lab import load_lab
from testbed.web.hub import BACKLOG_FRAMES, MOST_VIEWERS, Hub
from testbed.web.panel import Panel


class Socket:
    def __init__(self, reads=True):
        self.scope, self.reads, self.frames, self.closed = {"role": "viewer"}, reads, [], None

    async def accept(self, protocol):
        pass

    async def receive(self):
        await asyncio.Event().wait()

    async def send_text(self, text):
        if not self.reads:
            await asyncio.Event().wait()
        self.frames.append(text)

    async def close(self, code):
        self.closed = code


def watch(tmp_path, sockets, entries):
    panel = Panel(load_lab("demo"), tmp_path)

    async def go():
        hub = Hub(panel, None)
        async with hub.running():
            tasks = [asyncio.create_task(hub.serve(socket)) for socket in sockets]
            for number in range(entries):
                await asyncio.sleep(0.001)
                panel.feed.log("info", "test", str(number))
                panel.feed.on_news(True)
                while not json.loads((sockets[0].frames or ["{}"])[-1]).get("events") or (
                    json.loads(sockets[0].frames[-1])["events"][-1]["id"] < number
                ):
                    await asyncio.sleep(0)
            await asyncio.sleep(0.01)
            for task in tasks:
                task.cancel()

    asyncio.run(go())


def test_a_viewer_who_does_not_read_is_dropped_and_the_others_miss_nothing(tmp_path):
    first, second, stuck = sockets = [Socket(), Socket(), Socket(reads=False)]
    watch(tmp_path, sockets, BACKLOG_FRAMES + 5)
    assert (first.closed, second.closed, stuck.closed) == (None, None, 1013)
    texts = [event["text"] for frame in first.frames for event in json.loads(frame)["events"]]
    assert texts == [str(number) for number in range(BACKLOG_FRAMES + 5)]
    assert all(a is b for a, b in zip(first.frames, second.frames, strict=True))  # encoded once


def test_viewers_past_the_limit_are_turned_away(tmp_path):
    sockets = [Socket() for _ in range(MOST_VIEWERS + 1)]
    watch(tmp_path, sockets, 1)
    assert [socket.closed for socket in sockets] == [None] * MOST_VIEWERS + [1013]
