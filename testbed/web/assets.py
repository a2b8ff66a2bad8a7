"""The page's own files. They are the same for every lab, and so need no token."""

import hashlib
from dataclasses import dataclass
from importlib import util
from pathlib import Path

from starlette.requests import Request
from starlette.responses import Response

from radios.errors import BadInput

_STATIC = Path(__file__).parent / "static"
_CHART_PACKAGE = "youplot"  # it ships uPlot's release files unchanged; its Python is never run
_CHART_FILES = ("uplot.iife.min.js", "uplot.min.css")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_TYPES |= {".svg": "image/svg+xml"}
_POLICY = (
    "default-src 'none'; script-src 'self'; connect-src 'self'; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'; "
)
_PAGE_POLICY = _POLICY + "style-src 'self'; img-src 'self'; require-trusted-types-for 'script'"
# A report is shown in a sandboxed frame, which inherits this and holds its own styles and figures.
_READER_POLICY = _POLICY + "style-src 'self' 'unsafe-inline'; img-src 'self' data:"


@dataclass(frozen=True)
class Asset:
    content: bytes
    media_type: str
    headers: dict[str, str]

    @classmethod
    def read(cls, file: Path) -> "Asset":
        content = file.read_bytes()
        headers = {
            "ETag": f'"{hashlib.sha256(content).hexdigest()[:20]}"',
            "Cache-Control": "no-cache",
            "Content-Security-Policy": _READER_POLICY if file.stem == "report" else _PAGE_POLICY,
        }
        return cls(content, _TYPES[file.suffix], headers)

    async def respond(self, request: Request) -> Response:
        if request.headers.get("if-none-match") == self.headers["ETag"]:
            return Response(status_code=304, headers=self.headers)
        return Response(self.content, headers=self.headers, media_type=self.media_type)


def load_assets() -> dict[str, Asset]:
    """By path. No part of a request's path ever reaches the file system."""
    files = {
        f"/static/{file.relative_to(_STATIC).as_posix()}": file
        for file in _STATIC.rglob("*")
        if file.suffix in _TYPES
    }
    files |= {"/": files.pop("/static/index.html"), "/report": files.pop("/static/report.html")}
    spec = util.find_spec(_CHART_PACKAGE)
    if spec is None or spec.origin is None:
        raise BadInput(f"The panel's charts need {_CHART_PACKAGE}. Install sdr-testbed again.")
    vendor = Path(spec.origin).parent / "vendor"
    files |= {f"/vendor/{name}": vendor / name for name in _CHART_FILES}
    return {path: Asset.read(file) for path, file in files.items()}
