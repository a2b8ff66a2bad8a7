"""The routes that show and control the served lab."""

import asyncio
import time
from collections.abc import Awaitable, Callable

from fastapi import APIRouter, HTTPException, Request, WebSocket

from testbed.web import models
from testbed.web.hub import Hub
from testbed.web.panel import NotNow, Panel
from testbed.web.views import Seen, gains_of, step_of

_SPECTRUM_WAIT_S = 3.0


def watching_routes(panel: Panel, hub: Hub) -> APIRouter:
    router, feed = APIRouter(tags=["watch"]), panel.feed

    def seen() -> Seen:
        if latest := feed.seen:
            return latest
        raise NotNow("No step has been taken yet. Start a run.")

    @router.get("/session")
    async def session(request: Request) -> models.Session:
        """What this token may do."""
        return models.Session(role=request.scope["role"])

    @router.get("/status")
    async def status() -> models.Status:
        return panel.status()

    @router.get("/lab")
    async def lab() -> models.Layout:
        """The radios and their roles, the stages on offer, and the schemas of the settings."""
        return panel.layout

    @router.get("/settings")
    async def settings() -> models.Settings:
        return panel.settings()

    @router.get("/step")
    async def step() -> models.Step:
        """The latest step: margins, links, zones and each radio's health."""
        return step_of(seen(), panel.layout)

    @router.get("/history")
    async def history() -> list[models.Sample]:
        """The last 30 s of the latest run; less for a large lab."""
        return feed.since(None, -1)[1]

    @router.get("/gains")
    async def gains() -> models.Gains:
        return gains_of(seen().record, panel.layout)

    @router.get("/events")
    async def events(after: int = -1) -> list[models.LogEntry]:
        """The last 300 entries of the log, or those of them after an id."""
        return feed.events(after)

    @router.get("/spectrum/{radio}")
    async def spectrum(radio: int) -> models.Spectrum:
        """Waits for a fresh spectrum of a radio, which is numbered as in `GET lab`."""
        if not panel.layout.shows(radio):
            raise HTTPException(404, "Only a radio that listens has a spectrum, and only from IQ.")
        before, until_s = feed.spectra.latest.get(radio), time.monotonic() + _SPECTRUM_WAIT_S
        while panel.status().state == "running" and time.monotonic() < until_s:
            feed.spectra.want(radio)
            await asyncio.sleep(0.05)
            if (found := feed.spectra.latest.get(radio)) and found is not before:
                return found
        raise NotNow("That radio is not capturing now.")

    @router.websocket("/live")
    async def live(socket: WebSocket) -> None:
        await hub.serve(socket)

    return router


def control_routes(panel: Panel, stop_all: Callable[[], Awaitable[None]]) -> APIRouter:
    router = APIRouter(tags=["control"])

    @router.post("/stop")
    async def stop() -> models.Status:
        """Stop all: silences every node, ends the run, and latches. It works in every state."""
        await stop_all()
        return panel.status()

    @router.post("/rearm")
    async def rearm() -> models.Status:
        """Lifts the latch, and starts nothing."""
        panel.rearm()
        return panel.status()

    @router.post("/runs")
    def start(options: models.Start | None = None) -> models.Status:
        """Starts the served lab."""
        panel.start(bool(options and options.until_stopped))
        return panel.status()

    @router.post("/end")
    def end() -> models.Status:
        """Silences every node and ends the run, with no latch."""
        panel.end()
        return panel.status()

    @router.post("/pause")
    def pause() -> models.Status:
        """Silences every node, and holds the run's time."""
        panel.pause()
        return panel.status()

    @router.post("/resume")
    def resume() -> models.Status:
        """Goes on from the lowest powers."""
        panel.resume()
        return panel.status()

    @router.post("/sound")
    def sound() -> models.Status:
        """Finds the frequencies again and probes every link, under the guard."""
        panel.sound_now()
        return panel.status()

    @router.post("/changes")
    def change(change: models.Change) -> models.Settings:
        """Sets keys from the next step on, and for later runs: all of them, or none."""
        panel.change(change.set)
        return panel.settings()

    @router.delete("/changes")
    def reset() -> models.Settings:
        """Between runs, puts every setting back as the lab file has it."""
        panel.reset()
        return panel.settings()

    return router
