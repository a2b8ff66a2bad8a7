"""Lets `testbed silence` reach a sweep between two runs, when no agent is there to latch."""

import contextlib
import re
import select
import socket
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from radios.agent.addresses import is_served, local_endpoint
from radios.errors import RadioError


def _endpoint(model: str, uri: str) -> str:
    return f"{local_endpoint(model, uri)}-sweep"


def stop_sweep(model: str, uri: str) -> bool:
    """Tells this host's sweep on a radio to start no more runs. False if there is none."""
    return is_served(_endpoint(model, uri))


@contextlib.contextmanager
def watching(radios: Iterable[tuple[str, str]]) -> Iterator[Callable[[], bool]]:
    """Takes each radio's model and uri. Yields a test of whether any has been silenced."""
    with contextlib.ExitStack() as stack:
        poll = select.poll()
        for endpoint, uri in {_endpoint(model, uri): uri for model, uri in radios}.items():
            address = re.sub("^@", "\0", endpoint.removeprefix("ipc://"))
            listener = stack.enter_context(socket.socket(socket.AF_UNIX))
            if not address.startswith("\0"):  # a file, which a killed sweep leaves behind
                Path(address).unlink(missing_ok=True)
            try:
                listener.bind(address)
            except OSError:
                raise RadioError(f"Another sweep is using {uri}. Let it finish first.") from None
            listener.listen()
            poll.register(listener, select.POLLIN)
        yield lambda: bool(poll.poll(0))  # a caller is never accepted, so this stays true
