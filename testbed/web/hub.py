"""Live frames: each is encoded once for all viewers, and one who falls behind is dropped."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from dataclasses import dataclass, field

from pydantic import ValidationError
from starlette.websockets import WebSocket, WebSocketDisconnect

from testbed.web.access import SOCKET_PROTOCOL
from testbed.web.models import Frame, Settings, Spectrum, Wish
from testbed.web.panel import Panel
from testbed.web.views import gains_of, step_of

MOST_VIEWERS = 100
BACKLOG_FRAMES = 30
_FRAME_S = 0.09
_HEARTBEAT_S = 0.5
_GAINS_S = 1.0
_SHARE_OF_TIME = 0.04  # a large lab gets fewer frames, not a slower loop
_CLOSE_S = 1.0
_POLICY, _TRY_LATER = 1008, 1013

_log = logging.getLogger(__name__)


@dataclass
class _Cursor:
    """What has been sent."""

    run: str | None = None
    step: int = -1
    event: int = -1
    gains_s: float = -math.inf
    settings: Settings | None = None
    spectra: dict[int, Spectrum] = field(default_factory=dict)


@dataclass(eq=False)
class _Viewer:
    frames: asyncio.Queue[str]
    ended: asyncio.Future[int]  # with the code to close with
    watching: int | None = None

    def end(self, code: int) -> None:
        if not self.ended.done():
            self.ended.set_result(code)


class Hub:
    def __init__(self, panel: Panel, stop_all: Callable[[], Awaitable[None]]) -> None:
        self._panel, self._stop_all = panel, stop_all
        self.viewers: set[_Viewer] = set()
        self._cursor = _Cursor()
        self._first: str | None = None
        self._due_s = 0.0

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        loop, news = asyncio.get_running_loop(), asyncio.Event()

        def on_news(urgent: bool) -> None:
            # Called just after a step, so frames go out while the loop waits for its next period.
            if self.viewers and (urgent or time.monotonic() >= self._due_s):
                with contextlib.suppress(RuntimeError):  # the server has stopped
                    loop.call_soon_threadsafe(news.set)

        async def broadcast() -> None:
            while True:
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(
                        news.wait(), max(_HEARTBEAT_S, self._due_s - time.monotonic())
                    )
                news.clear()
                try:
                    self._send_frame()
                except Exception:  # the pages say that they are stale, and the next may do
                    _log.exception("A live frame could not be made.")

        self._panel.feed.on_news = on_news
        task = asyncio.create_task(broadcast())
        try:
            yield
        finally:
            task.cancel()

    def _send_frame(self) -> None:
        self._first = None
        if not self.viewers:
            return
        began_s, cpu_s = time.monotonic(), time.thread_time()
        frame = self._encode(self._cursor)
        self._due_s = began_s + max(_FRAME_S, (time.thread_time() - cpu_s) / _SHARE_OF_TIME)
        for viewer in self.viewers:
            if viewer.watching is not None:
                self._panel.feed.spectra.want(viewer.watching)
            try:
                viewer.frames.put_nowait(frame)
            except asyncio.QueueFull:
                viewer.end(_TRY_LATER)

    def _encode(self, sent: _Cursor) -> str:
        panel, now_s = self._panel, time.monotonic()
        run, samples, seen = panel.feed.since(sent.run, sent.step)
        events, settings = panel.feed.events(sent.event), panel.settings()
        spectra, step, gains = panel.feed.spectra.latest, None, None
        if run != sent.run:
            sent.run, sent.step, sent.gains_s = run, -1, -math.inf
        if seen and samples:
            step, sent.step = step_of(seen, panel.layout), samples[-1].step
            if now_s - sent.gains_s >= _GAINS_S:
                gains, sent.gains_s = gains_of(seen.record, panel.layout), now_s
        frame = Frame(
            sent_s=round(now_s, 3),
            status=panel.status(),
            run=run,
            samples=samples,
            events=events,
            spectra=[
                each for radio, each in spectra.items() if sent.spectra.get(radio) is not each
            ],
            step=step,
            gains=gains,
            settings=None if settings is sent.settings else settings,
        )
        sent.event = events[-1].id if events else sent.event
        sent.settings, sent.spectra = settings, spectra
        return frame.model_dump_json()

    async def serve(self, socket: WebSocket) -> None:
        offered = SOCKET_PROTOCOL in socket.scope.get("subprotocols", ())
        await socket.accept(SOCKET_PROTOCOL if offered else None)
        viewer = _Viewer(asyncio.Queue(BACKLOG_FRAMES), asyncio.get_running_loop().create_future())
        if len(self.viewers) >= MOST_VIEWERS:
            await socket.close(_TRY_LATER)
            return
        if not self.viewers:
            self._cursor = _Cursor()
            self._first = self._encode(self._cursor)
        self._first = self._first or self._encode(_Cursor())
        viewer.frames.put_nowait(self._first)
        self.viewers.add(viewer)
        tasks = [asyncio.create_task(work(socket, viewer)) for work in (self._write, self._read)]
        try:
            code = await viewer.ended
        finally:
            self.viewers.discard(viewer)
            for task in tasks:
                task.cancel()
        with contextlib.suppress(TimeoutError, RuntimeError, WebSocketDisconnect):
            await asyncio.wait_for(socket.close(code), _CLOSE_S)

    async def _write(self, socket: WebSocket, viewer: _Viewer) -> None:
        with contextlib.suppress(RuntimeError, WebSocketDisconnect):
            while True:
                await socket.send_text(await viewer.frames.get())
        viewer.end(_TRY_LATER)

    async def _read(self, socket: WebSocket, viewer: _Viewer) -> None:
        with contextlib.suppress(ValidationError):
            while text := (await socket.receive()).get("text"):
                wish = Wish.model_validate_json(text)
                if wish.stop:
                    if socket.scope["role"] != "operator":
                        break
                    await self._stop_all()
                if "watch" in wish.model_fields_set:
                    has_one = wish.watch is not None and self._panel.layout.shows(wish.watch)
                    viewer.watching = wish.watch if has_one else None
        viewer.end(_POLICY)
