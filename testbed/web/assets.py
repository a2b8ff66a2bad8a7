"""The page's own files. They are the same for every lab, and so need no token."""

import hashlib
from dataclasses import dataclass
from importlib import util
from pathlib import Path

from starlette.requests import Request
from starlette.responses import Response

from radios.errors import BadInput

_STATIC = Path(__file__).parent / "static"
_CHART_PACKAGE = "youplot"  # only its copy of uPlot is used; its Python is never run
# The page can key transmitters, so it runs only the bytes that uPlot's makers released as 1.6.31.
_CHART_SHA256 = {
    "uplot.iife.min.js": "2d27e8ad3d228164525ce213f9dc716f39b4e3aee0cc773fb3491c96cf4921a2",
    "uplot.min.css": "df630c6a8d6f8eeaff264b50f73ce5b114f646ffd9a0bb74f049b0a00135fa04",
}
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
    return {path: Asset.read(file) for path, file in files.items()} | _chart_assets()


def _chart_assets() -> dict[str, Asset]:
    mend = "Install sdr-testbed again."
    spec = util.find_spec(_CHART_PACKAGE)
    if spec is None or spec.origin is None:
        raise BadInput(f"The panel's charts need {_CHART_PACKAGE}. {mend}")
    assets = {}
    for name, digest in _CHART_SHA256.items():
        file = Path(spec.origin).parent / "vendor" / name
        asset = Asset.read(file) if file.is_file() else None
        if asset is None or hashlib.sha256(asset.content).hexdigest() != digest:
            raise BadInput(f"{file} is missing, or is not as uPlot released it. {mend}")
        assets[f"/vendor/{name}"] = asset
    return assets
