"""Puts the routes, the page and the gate together."""

import asyncio
import contextlib
import functools
from collections.abc import AsyncIterator, Collection
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import msgspec
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic.json_schema import models_json_schema

from radios.errors import TestbedError
from testbed.runs.summary import Summary
from testbed.web import models
from testbed.web.access import Gate, Tokens, problem
from testbed.web.archive import Archive, NoSuchRun
from testbed.web.assets import load_assets
from testbed.web.hub import Hub
from testbed.web.jobs import JobFailed, Jobs
from testbed.web.live_routes import control_routes, watching_routes
from testbed.web.panel import NotNow, Panel
from testbed.web.run_routes import run_routes

API = "/api/v1"

_STATUSES: dict[type[Exception], int] = {NoSuchRun: 404, NotNow: 409, JobFailed: 409}
_REFUSALS: dict[int | str, dict[str, Any]] = {
    "4XX": {
        "model": models.Problem,
        "description": "401 no valid token; 403 a view-only token; 404 no such thing; "
        "409 not in this state; 413 too large; 422 a value that is not allowed.",
    }
}
_ABOUT = """Runs and watches one lab. Every route needs `Authorization: Bearer TOKEN`.

The WebSocket at `/api/v1/live` sends `Frame`s and takes `Wish`es."""


def make_app(
    panel: Panel, archive: Archive, jobs: Jobs, tokens: Tokens, hosts: Collection[str]
) -> FastAPI:
    # Stop all has threads of its own, so it never queues behind other requests.
    stoppers = ThreadPoolExecutor(2, "stop")

    async def stop_all() -> None:
        await asyncio.shield(asyncio.wrap_future(stoppers.submit(panel.stop_all)))

    @contextlib.asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        with stoppers:
            async with hub.running():
                yield

    hub = Hub(panel, stop_all)
    # FastAPI's own documentation pages load their scripts from another host.
    app = FastAPI(
        title="sdr-testbed panel",
        version="1",
        description=_ABOUT,
        openapi_url=None,
        lifespan=lifespan,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.hub = hub
    for router in (
        control_routes(panel, stop_all),
        watching_routes(panel, hub),
        run_routes(archive, jobs),
    ):
        app.include_router(router, prefix=API, responses=_REFUSALS)
    document = functools.cache(lambda: _completed(app.openapi()))

    @app.get(f"{API}/openapi.json", tags=["watch"], responses=_REFUSALS)
    def openapi() -> dict[str, Any]:
        return document()

    assets = load_assets()
    for path, asset in assets.items():
        app.add_route(path, asset.respond, include_in_schema=False)
    app.add_exception_handler(TestbedError, _refused)
    app.add_exception_handler(RequestValidationError, _malformed)
    app.add_middleware(Gate, tokens=tokens, hosts=hosts, public=assets.keys())
    return app


async def _refused(request: Request, error: Exception) -> Response:
    return problem(_STATUSES.get(type(error), 422), str(error))


async def _malformed(request: Request, error: Exception) -> Response:
    assert isinstance(error, RequestValidationError)
    first = error.errors()[0]
    match first["loc"]:
        case ("body", "set", key, _, *_):
            text = f"{key[:80]} takes a finite number, a short text, true, false, a list or null."
        case where:
            text = f"{'.'.join(map(str, where))[:120]}: {first['msg']}."
    return problem(422, text)


def _completed(document: dict[str, Any]) -> dict[str, Any]:
    """Adds what FastAPI cannot see: the gate, the WebSocket's messages and the summary."""
    home = "#/components/schemas/{%s}"
    _, messages = models_json_schema(
        [(models.Frame, "serialization"), (models.Wish, "validation")], ref_template=home % "model"
    )
    _, summary = msgspec.json.schema_components([Summary], ref_template=home % "name")
    components = document["components"]
    components["schemas"] = messages["$defs"] | summary | components["schemas"]
    components["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    return document | {"security": [{"token": []}]}
