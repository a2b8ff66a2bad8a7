"""Tokens, Host and Origin, size limits and TLS."""

import base64
import re
import shutil
import ssl
import subprocess

import httpx
import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus

from radios.errors import BadInput
from testbed.web.access import MAX_BODY_BYTES, Gate, Tokens
from testbed.web.server import Address
from tests.panels import OPERATOR, VIEWER, Client, bearer, frames, panel
from tests.support import missing_tool

# These are a promise: later versions may add to them, and take none away.
READS = [
    *("session", "status", "lab", "settings", "step", "history", "gains", "events"),
    *("spectrum/{radio}", "openapi.json", "runs", "runs/{run}", "runs/{run}/report"),
    "runs/{run}/tables/{table}",
]
CHANGES = [
    *(("POST", path) for path in ("stop", "rearm", "runs", "end", "pause", "resume", "sound")),
    *(("POST", "changes"), ("DELETE", "changes")),
]
ROUTES = [*(("GET", path) for path in READS), *CHANGES]
NOT_TOKENS = [None, "Bearer", "Bearer wrong", f"Bearer {OPERATOR[:-1]}", f"Basic {OPERATOR}"]


def ask(client, method, path, authorization, **headers):
    request = client.http.build_request(method, re.sub(r"{\w+}", "1", path), headers=headers)
    del request.headers["Authorization"]
    if authorization:
        request.headers["Authorization"] = authorization
    return client.http.send(request)


def test_the_routes_tested_here_are_all_that_there_are(idle):
    paths = idle.get("openapi.json")["paths"]
    served = {(m.upper(), path.removeprefix("/api/v1/")) for path in paths for m in paths[path]}
    assert served == set(ROUTES)


@pytest.mark.parametrize(("method", "path"), ROUTES)
def test_every_route_refuses_a_missing_or_wrong_token(idle, method, path):
    for authorization in NOT_TOKENS:
        assert ask(idle, method, path, authorization).status_code == 401
    assert ask(idle, method, f"{path}?token={OPERATOR}", None).status_code == 401


@pytest.mark.parametrize(("method", "path"), ROUTES)
def test_the_view_only_token_reads_all_and_changes_nothing(idle, method, path):
    status = ask(idle, method, path, f"Bearer {VIEWER}").status_code
    assert status in ((200, 404, 409) if method == "GET" else (403,))
    assert idle.get("status")["state"] == "idle"


def test_the_websocket_needs_a_token(idle):
    def as_a_browser(token):
        encoded = base64.urlsafe_b64encode(token.encode()).decode().rstrip("=")
        return {"additional_headers": None, "subprotocols": ["testbed.v1", f"bearer.{encoded}"]}

    for options in (
        {"additional_headers": None},
        {"additional_headers": bearer("wrong")},
        {"additional_headers": None, "subprotocols": ["bearer.a"]},
        as_a_browser("wrong"),
        {"origin": "http://elsewhere.invalid"},
    ):
        with pytest.raises(InvalidStatus, match="403"), idle.socket(**options):
            pass
    with idle.socket(**as_a_browser(VIEWER)) as socket:
        assert socket.subprotocol == "testbed.v1"
        assert next(frames(socket))["status"]["state"] == "idle"


@pytest.mark.parametrize("message", ['{"stop": true}', "[", '{"watch": "a"}', b"\0", "x" * 5000])
def test_a_viewer_who_orders_or_garbles_is_cut_off(idle, message):
    with idle.socket(VIEWER) as socket:
        socket.send(message)
        with pytest.raises(ConnectionClosed):
            [socket.recv(5) for _ in range(10)]
    assert idle.get("status")["state"] == "idle"


def test_other_hosts_and_origins_are_refused(idle):
    port = idle.url.rpartition(":")[2]

    def status(**headers):
        return idle.http.get("status", headers=headers).status_code

    assert status(Host=f"localhost:{port}") == status(Origin=idle.url) == 200
    for host in ("rebound.invalid", f"localhost.invalid:{port}", "192.0.2.1", "localhost@x"):
        assert status(Host=host) == 400
        assert idle.http.get(idle.url, headers={"Host": host}).status_code == 400
    for origin in ("http://elsewhere.invalid", "null", "http://127.0.0.1:1", f"{idle.url}.invalid"):
        assert status(Origin=origin) == 403
        assert idle.http.post("runs", headers={"Origin": origin}).status_code == 403


def test_a_server_on_every_interface_takes_addresses_and_its_own_names():
    gate = Gate(None, Tokens(OPERATOR, VIEWER), ["0.0.0.0", "Bench.example"], ())
    assert all(map(gate._is_our_host, ["192.0.2.1:80", "[2001:db8::1]:80", "bench.example"]))
    assert not gate._is_our_host("other.example")


def test_a_large_body_is_refused_with_or_without_a_length(idle):
    large = b" " * MAX_BODY_BYTES + b"{}"
    assert idle.http.post("runs", content=large).status_code == 413
    assert idle.http.post("runs", content=iter([large[:9], large[9:]])).status_code == 413
    assert idle.get("status")["state"] == "idle"


def test_only_the_page_itself_is_public(idle):
    page = ask(idle, "GET", idle.url, None)
    assert page.status_code == 200
    assert "default-src 'none'; script-src 'self';" in page.headers["Content-Security-Policy"]
    for path in ("docs", "redoc", "openapi.json", "static/%2e%2e/app.py", "vendor/__init__.py"):
        assert ask(idle, "GET", f"{idle.url}/{path}", None).status_code == 401
        assert idle.http.get(f"{idle.url}/{path}").status_code == 404


def test_tokens_are_random_unless_set_and_never_the_same():
    first, second = (Tokens.from_environment({"TESTBED_TOKEN": " "}) for _ in range(2))
    assert len({first.operator, first.viewer, second.operator, second.viewer}) == 4
    assert first.operator not in repr(first)
    assert Tokens.from_environment({"TESTBED_TOKEN": "mine"}).operator == "mine"
    with pytest.raises(BadInput, match="the same"):
        Tokens.from_environment({"TESTBED_TOKEN": "a", "TESTBED_VIEW_TOKEN": "a"})
    with pytest.raises(BadInput, match="ASCII"):
        Tokens.from_environment({"TESTBED_TOKEN": "pässword"})


def test_tls(tmp_path):
    certificate, key = tmp_path / "certificate.pem", tmp_path / "key.pem"
    openssl = shutil.which("openssl") or missing_tool("openssl")
    options = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=bench"
    options += " -addext subjectAltName=IP:127.0.0.1"
    command = [openssl, *options.split(), "-out", certificate, "-keyout", key]
    subprocess.run(command, check=True, capture_output=True)
    trust = ssl.create_default_context(cafile=certificate)
    with panel(tmp_path / "runs", address=Address(certificate=certificate, key=key)) as api:
        assert api.url.startswith("https://")
        with (checking := Client(api.url, verify=trust)).http:
            assert checking.get("status")["state"] == "idle"
        with api.socket(ssl=trust) as socket:
            assert next(frames(socket))["status"]["lab"] == "demo"
        plain = api.url.replace("https", "http")
        assert api.http.get("status", headers={"Origin": plain}).status_code == 403
        with pytest.raises(httpx.TransportError):
            api.http.get(plain)
    with pytest.raises(BadInput, match="PEM"), panel(tmp_path, address=Address(certificate=key)):
        pass
