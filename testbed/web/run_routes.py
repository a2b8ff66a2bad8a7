"""The routes that read recorded runs."""

import contextlib
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Annotated, Any

import msgspec
from fastapi import APIRouter, HTTPException, Query, Response
from fastapi import Path as InPath
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import HTMLResponse, StreamingResponse

from testbed.runs.tables import TABLE_NAMES
from testbed.web.archive import Archive, final_report, final_summary
from testbed.web.jobs import Jobs
from testbed.web.models import PastRuns

# Whatever a stored report holds, it runs no script and loads nothing.
_REPORT_POLICY = "sandbox; default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_SUMMARY: dict[str, Any] = {
    "content": {"application/json": {"schema": {"$ref": "#/components/schemas/Summary"}}}
}


class CsvResponse(StreamingResponse):
    media_type = "text/csv"


def run_routes(archive: Archive, jobs: Jobs) -> APIRouter:
    router = APIRouter(tags=["runs"])

    async def whole(job: str, folder: Path) -> bytes:
        return b"".join([chunk async for chunk in jobs.output(job, folder)])

    @router.get("/runs")
    def runs(
        offset: Annotated[int, Query(ge=0)] = 0, limit: Annotated[int, Query(ge=1, le=200)] = 50
    ) -> PastRuns:
        """The runs in the runs folder, newest first."""
        return archive.listing(offset, limit)

    @router.get("/runs/{run}", response_class=Response, responses={200: _SUMMARY})
    async def summary(run: str) -> Response:
        """What its `summary.json` holds; for a run that is going on, the figures so far."""
        folder = await run_in_threadpool(archive.folder, run)
        stored = await run_in_threadpool(final_summary, folder)
        body = msgspec.json.encode(stored) if stored else await whole("summary", folder)
        return Response(body, media_type="application/json")

    @router.get("/runs/{run}/report", response_class=HTMLResponse)
    async def report(run: str) -> Response:
        folder = await run_in_threadpool(archive.folder, run)
        await jobs.results_written(folder)
        page = await run_in_threadpool(final_report, folder) or await whole("report", folder)
        return HTMLResponse(page, headers={"Content-Security-Policy": _REPORT_POLICY})

    @router.get("/runs/{run}/tables/{table}", response_class=CsvResponse)
    async def table(
        run: str, table: Annotated[str, InPath(json_schema_extra={"enum": list(TABLE_NAMES)})]
    ) -> Response:
        """The CSV of `testbed export`."""
        folder = await run_in_threadpool(archive.folder, run)
        if table not in TABLE_NAMES:
            raise HTTPException(404, f"A run's tables are {', '.join(TABLE_NAMES)}.")
        chunks = jobs.output("table", folder, table)
        first = await anext(chunks)  # so that a run that does not open gets a refusal

        async def all_chunks() -> AsyncIterator[bytes]:
            async with contextlib.aclosing(chunks):
                yield first
                async for chunk in chunks:
                    yield chunk

        name = f'attachment; filename="{table}.csv"'
        return CsvResponse(all_chunks(), headers={"Content-Disposition": name})

    return router
