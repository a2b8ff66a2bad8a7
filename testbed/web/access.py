"""Who may ask what. Every request passes this gate before any route sees it."""

import asyncio
import base64
import binascii
import hmac
import ipaddress
import json
import re
import secrets
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from radios.errors import BadInput
from testbed.web.models import Role

MAX_BODY_BYTES = 64 * 1024
TOKEN_VARIABLES = ("TESTBED_TOKEN", "TESTBED_VIEW_TOKEN")
SOCKET_PROTOCOL = "testbed.v1"

_TOKEN_PROTOCOL = "bearer."  # a browser cannot give a WebSocket a header, but can name a protocol
_BODY_TIMEOUT_S = 10.0
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
}


@dataclass(frozen=True)
class Tokens:
    operator: str = field(repr=False)
    viewer: str = field(repr=False)

    @classmethod
    def from_environment(cls, environment: Mapping[str, str]) -> "Tokens":
        """A token that is not set is made at random."""
        found = [environment.get(n, "").strip() or secrets.token_urlsafe() for n in TOKEN_VARIABLES]
        for name, token in zip(TOKEN_VARIABLES, found, strict=True):
            if not re.fullmatch(r"[ -~]{1,512}", token):
                raise BadInput(f"{name} must be at most 512 printable ASCII characters.")
        if found[0] == found[1]:
            raise BadInput(f"{' and '.join(TOKEN_VARIABLES)} are the same. Give each its own.")
        return cls(*found)

    def role_of(self, token: bytes) -> Role | None:
        if hmac.compare_digest(token, self.operator.encode()):
            return "operator"
        return "viewer" if hmac.compare_digest(token, self.viewer.encode()) else None


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None) -> Response:
    # ASCII, as the detail may quote text of a request's that UTF-8 cannot hold.
    return Response(json.dumps({"detail": detail}), status, headers, "application/json")


class Gate:
    """Only the `public` paths need no token, and only GET is open to the view-only one."""

    def __init__(
        self, app: ASGIApp, tokens: Tokens, hosts: Collection[str], public: Collection[str]
    ) -> None:
        self._app, self._tokens, self._public = app, tokens, public
        self._hosts = {"localhost", *(host.lower() for host in hosts)}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        if scope["type"] == "lifespan":
            await self._app(scope, receive, send)
            return
        refusal = self._refusal(scope)
        if scope["type"] == "websocket":
            if refusal:
                await send({"type": "websocket.close", "code": 1008})
            else:
                await self._app(scope, receive, send)
            return
        body = refusal or await _read_body(receive)
        if isinstance(body, Response):
            await body(scope, receive, send_with_headers)
            return
        unread = [{"type": "http.request", "body": body}]

        async def receive_again() -> Message:
            return unread.pop() if unread else await receive()

        await self._app(scope, receive_again, send_with_headers)

    def _refusal(self, scope: Scope) -> Response | None:
        headers = Headers(scope=scope)
        host, origin = headers.get("host", "").lower(), headers.get("origin")
        if not self._is_our_host(host):
            return problem(400, "The panel is not served under that name. See --allow-host.")
        # Behind a proxy that ends TLS, the page is https and this connection is not.
        schemes = ("https",) if scope["scheme"] in ("https", "wss") else ("http", "https")
        if origin is not None and origin.lower() not in [f"{each}://{host}" for each in schemes]:
            return problem(403, "Requests from another site's page are refused.")
        reads = scope.get("method", "GET") in ("GET", "HEAD")
        if scope["type"] == "http" and reads and scope["path"] in self._public:
            return None
        scope["role"] = role = self._tokens.role_of(_token(scope, headers))
        if role is None:
            text = "This needs a token. Open the link that `testbed serve` printed."
            return problem(401, text, {"WWW-Authenticate": "Bearer"})
        if role != "operator" and not reads:
            return problem(403, "The view-only token can change nothing.")
        return None

    def _is_our_host(self, host: str) -> bool:
        found = re.fullmatch(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+))(?::\d{1,5})?", host)
        if not found:
            return False
        name = found[1] or found[2]
        try:
            address = ipaddress.ip_address(name)
        except ValueError:
            return name in self._hosts
        # Rebinding needs a name, so a server on every interface takes any address.
        return address.is_loopback or not self._hosts.isdisjoint((name, "0.0.0.0", "::"))


def _token(scope: Scope, headers: Headers) -> bytes:
    scheme, _, token = headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return token.strip().encode("latin-1")
    for protocol in scope.get("subprotocols", ()):
        if protocol.startswith(_TOKEN_PROTOCOL):
            try:
                return base64.urlsafe_b64decode(protocol.removeprefix(_TOKEN_PROTOCOL) + "==")
            except (binascii.Error, ValueError):
                break
    return b""


async def _read_body(receive: Receive) -> bytes | Response:
    body, more = b"", True
    try:
        async with asyncio.timeout(_BODY_TIMEOUT_S):
            while more:
                message = await receive()
                if message["type"] != "http.request":
                    return problem(400, "The request was cut short.")
                body, more = body + message.get("body", b""), message.get("more_body", False)
                if len(body) > MAX_BODY_BYTES:
                    return problem(413, f"A body holds at most {MAX_BODY_BYTES} bytes.")
    except TimeoutError:
        return problem(408, "The body did not arrive.")
    return body
