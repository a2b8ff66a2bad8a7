"""`testbed serve`."""

import contextlib
import gc
import os
import queue
import signal
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated
from urllib.parse import quote

import typer

from testbed.cli.common import LabArgument, OnAirOption, SetOption, console, open_lab


def command(
    lab: LabArgument,
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 8000,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    allow_host: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A name by which browsers reach it. Repeatable."),
    ] = None,
    certificate: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Serve HTTPS with this PEM certificate.")
    ] = None,
    key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The certificate's private key.")
    ] = None,
    runs: Annotated[
        Path, typer.Option(metavar="DIR", help="Where runs are written and listed from.")
    ] = Path("runs"),
    set_: SetOption = None,
    on_air: OnAirOption = False,
) -> None:
    """Serve the control panel.

    It prints a link that signs in, and a view-only one. The tokens are TESTBED_TOKEN and
    TESTBED_VIEW_TOKEN where those are set, and random otherwise.
    """
    from radios.errors import RadioError, SilenceUnconfirmed
    from testbed.web.access import TOKEN_VARIABLES, Tokens
    from testbed.web.server import Address, serve

    # Taken out, so that no agent, stage or report inherits them.
    given = {name: os.environ.pop(name, "").strip() for name in TOKEN_VARIABLES}
    tokens, settings = Tokens.from_environment(given), open_lab(lab, set_)
    address = Address(host, port, allow_host or (), certificate, key)
    with serve(settings, runs, tokens, address, on_air=on_air) as served, _signals() as signals:
        gc.freeze()  # a full collection of the libraries' objects would take a whole period
        where = "ON AIR" if on_air else "emulated: no radio is opened"
        console.print(f"Serving {settings.name} ({where}).", style="bold red" if on_air else "")
        if not (address.is_loopback or certificate):
            console.print("Note: without --certificate, tokens cross the network unencrypted.")
        for title, name, token in zip(
            ("Operator: ", "View only:"), given, (tokens.operator, tokens.viewer), strict=True
        ):
            # Output that is no terminal is a log, and a lasting token does not belong there.
            hidden = given[name] and not sys.stdout.isatty()
            end = f"  (sign in with {name})" if hidden else f"#token={quote(token, safe='')}"
            print(f"  {title} {served.url}/{end}", flush=True)
        console.print("Ctrl-C silences the radios and stops the server.")
        told = False
        while not told and served.thread.is_alive():
            with contextlib.suppress(queue.Empty):
                told = bool(signals.get(timeout=0.05))
        if left_on := served.panel.close():
            raise SilenceUnconfirmed(left_on)
        with contextlib.suppress(OSError):  # the terminal may be gone
            console.print("The radios are silenced. Finishing the last report, if there is one.")
    if not told:
        raise RadioError("The web server ended by itself, so the radios were silenced.")


@contextlib.contextmanager
def _signals() -> Iterator["queue.SimpleQueue[int]"]:
    """Signals are queued, not raised, so that a second Ctrl-C cannot cut the silencing short."""
    caught: queue.SimpleQueue[int] = queue.SimpleQueue()
    numbers = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)
    before = {n: signal.signal(n, lambda number, frame: caught.put(number)) for n in numbers}
    try:
        yield caught
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
