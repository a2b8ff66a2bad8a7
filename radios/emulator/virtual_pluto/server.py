"""Listening on loopback for each virtual Pluto, with a thread for each connection."""

import contextlib
import selectors
import socket
import threading
from collections.abc import Iterable
from types import TracebackType

from radios.emulator.air import Air
from radios.emulator.virtual_pluto.protocol import Session
from radios.emulator.virtual_pluto.unit import Shared, VirtualPluto

LOOPBACK = "127.0.0.1"


class VirtualPlutos:
    """Serves radios of an air on the wall clock, each on a free port, until closed.

    `uris[name]` is a radio's libiio URI, and `units[name]` makes it fail on demand.
    """

    def __init__(self, air: Air, radios: Iterable[int] | None = None) -> None:
        self.air = air
        self.units: dict[str, VirtualPluto] = {}
        self.uris: dict[str, str] = {}
        self._shared = Shared(air)
        self._sessions: set[threading.Thread] = set()
        with contextlib.ExitStack() as resources:
            self._selector = resources.enter_context(selectors.DefaultSelector())
            woken, self._wake = map(resources.enter_context, socket.socketpair())
            self._selector.register(woken, selectors.EVENT_READ)
            for index in range(len(air.units)) if radios is None else radios:
                listener = resources.enter_context(socket.create_server((LOOPBACK, 0)))
                listener.setblocking(False)
                unit = self.units[air.units[index].name] = VirtualPluto(self._shared, index)
                self._shared.units.append(unit)
                self.uris[unit.name] = f"ip:{LOOPBACK}:{listener.getsockname()[1]}"
                self._selector.register(listener, selectors.EVENT_READ, (listener, unit))
            self._resources = resources.pop_all()
        self._acceptor = threading.Thread(target=self._accept, name="iiod", daemon=True)
        self._acceptor.start()

    def close(self) -> None:
        self._shared.stopping.set()
        self._wake.close()
        self._acceptor.join()
        self._resources.close()
        for unit in self.units.values():
            unit.hang_up()
        for session in self._sessions:
            session.join()

    def __enter__(self) -> "VirtualPlutos":
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self.close()

    def _accept(self) -> None:
        while not self._shared.stopping.is_set():
            for listener, unit in (key.data for key, _ in self._selector.select() if key.data):
                try:
                    connection, _ = listener.accept()
                except OSError:  # the client left, or we are out of file handles for now
                    self._shared.stopping.wait(0.01)
                    continue
                if not unit.admit(connection):
                    connection.close()
                    continue
                session = threading.Thread(
                    target=_serve, args=(connection, unit), name=f"iiod {unit.name}", daemon=True
                )
                session.start()
                self._sessions = {each for each in self._sessions if each.is_alive()} | {session}


def _serve(connection: socket.socket, unit: VirtualPluto) -> None:
    with connection:
        try:
            Session(connection, unit).serve()
        finally:
            unit.dismiss(connection)
