"""Serves a panel from a thread, which leaves the main one free to silence the radios at once."""

import contextlib
import ipaddress
import socket
import ssl
import threading
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import uvicorn
from fastapi import FastAPI

from radios.errors import BadInput
from testbed.lab import Lab
from testbed.web.access import Tokens
from testbed.web.app import make_app
from testbed.web.archive import Archive
from testbed.web.jobs import Jobs
from testbed.web.panel import Panel

_SHORTEST_OPEN_TOKEN = 16
_MAX_MESSAGE_BYTES = 1024


@dataclass(frozen=True)
class Address:
    host: str = "127.0.0.1"
    port: int = 0  # any free one
    names: Sequence[str] = ()  # other names by which browsers reach it
    certificate: Path | None = None
    key: Path | None = None  # None when the certificate's file holds it

    @property
    def is_loopback(self) -> bool:
        with contextlib.suppress(ValueError):
            return ipaddress.ip_address(self.host).is_loopback
        return self.host == "localhost"


@dataclass(frozen=True)
class Served:
    url: str
    panel: Panel
    app: FastAPI
    thread: threading.Thread


@contextlib.contextmanager
def serve(
    lab: Lab,
    runs: Path,
    tokens: Tokens,
    address: Address,
    *,
    on_air: bool = False,
    reports: bool = True,
) -> Iterator[Served]:
    """Leaving it silences the radios first. With `reports`, each run gets one as it ends."""
    shortest = min(len(tokens.operator), len(tokens.viewer))
    if not address.is_loopback and shortest < _SHORTEST_OPEN_TOKEN:
        raise BadInput(
            f"Beyond loopback, a token needs {_SHORTEST_OPEN_TOKEN} characters or more. Set a "
            "longer one, or unset TESTBED_TOKEN and TESTBED_VIEW_TOKEN to get random ones."
        )
    _check_certificate(address)
    runs = runs.absolute()
    with contextlib.closing(Jobs()) as jobs, _listen(address) as listener:
        on_recorded = jobs.write_results if reports else lambda folder: None
        panel = Panel(lab, runs, on_air=on_air, on_recorded=on_recorded)
        panel.new_folder()  # refuses now a folder that cannot be written
        app = make_app(panel, Archive(runs), jobs, tokens, [address.host, *address.names])
        server = uvicorn.Server(_config(app, address))
        thread = threading.Thread(target=server.run, args=([listener],), name="web", daemon=True)
        url = _url(address, listener.getsockname()[1])
        thread.start()
        try:
            while not server.started:
                if not thread.is_alive():
                    raise RuntimeError("The web server did not start.")
                time.sleep(0.01)
            yield Served(url, panel, app, thread)
        finally:
            panel.close()
            server.should_exit = True
            thread.join()


def _config(app: FastAPI, address: Address) -> uvicorn.Config:
    return uvicorn.Config(
        app,
        log_config=None,
        log_level="warning",
        access_log=False,  # a client may put a token in a URL by mistake
        server_header=False,
        proxy_headers=False,
        lifespan="on",
        ws_max_size=_MAX_MESSAGE_BYTES,
        ws_per_message_deflate=False,  # it would compress each frame again for each viewer
        ws_ping_interval=10,
        ws_ping_timeout=10,
        timeout_graceful_shutdown=2,
        ssl_certfile=address.certificate,
        ssl_keyfile=address.key,
    )


def _check_certificate(address: Address) -> None:
    if address.certificate is None:
        if address.key:
            raise BadInput("--key goes with --certificate. Give both.")
        return
    try:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(address.certificate, address.key, password="")
    except OSError as error:
        raise BadInput(
            f"Cannot use the certificate {address.certificate}: {error.strerror}. Give "
            "--certificate and --key as PEM files that belong together, with no passphrase."
        ) from error


def _listen(address: Address) -> socket.socket:
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        listener = socket.create_server((address.host, address.port), family=family)
    except (OSError, TypeError) as error:
        raise BadInput(
            f"Cannot listen on {address.host} port {address.port}: "
            f"{getattr(error, 'strerror', error)}. Give another --port or --host."
        ) from error
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _url(address: Address, port: int) -> str:
    host = next(iter(address.names), address.host)
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    scheme = "https" if address.certificate else "http"
    return f"{scheme}://{f'[{host}]' if ':' in host else host}:{port}"
