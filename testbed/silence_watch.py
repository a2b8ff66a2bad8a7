"""Lets `testbed silence` reach a controller that has no agent to latch.

That is a run whose agents are still starting, or a sweep between two runs.
"""

import contextlib
import re
import select
import socket
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Literal, get_args

from radios.agent.addresses import is_served, local_endpoint
from radios.errors import RadioError

Watcher = Literal["run", "sweep"]


def _endpoint(who: Watcher, model: str, uri: str) -> str:
    return f"{local_endpoint(model, uri)}-{who}"


def tell_watchers(model: str, uri: str) -> None:
    """Tells whatever on this host is about to use a radio not to."""
    for who in get_args(Watcher):
        is_served(_endpoint(who, model, uri))  # the connection is the message


@contextlib.contextmanager
def watching(who: Watcher, radios: Iterable[tuple[str, str]]) -> Iterator[Callable[[], bool]]:
    """Takes each radio's model and uri. Yields a test of whether any has been silenced."""
    with contextlib.ExitStack() as stack:
        poll = select.poll()
        for endpoint, uri in {_endpoint(who, model, uri): uri for model, uri in radios}.items():
            address = re.sub("^@", "\0", endpoint.removeprefix("ipc://"))
            listener = stack.enter_context(socket.socket(socket.AF_UNIX))
            if not address.startswith("\0"):  # a file, which a killed process leaves behind
                Path(address).unlink(missing_ok=True)
            try:
                listener.bind(address)
            except OSError:
                raise RadioError(f"Another {who} is using {uri}. Let it finish first.") from None
            listener.listen()
            poll.register(listener, select.POLLIN)
        yield lambda: bool(poll.poll(0))  # a caller is never accepted, so this stays true
