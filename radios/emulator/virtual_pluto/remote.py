"""Faults and cables for a virtual Pluto that another process serves."""

import re
import socket

from radios.calibration.stored import VIRTUAL_SERIAL
from radios.errors import BadInput, RadioError

_URI = re.compile(r"ip:(127\.0\.0\.1):(\d{1,5})", re.ASCII)


def is_virtual(uri: str | None, serial: str) -> bool:
    return serial.startswith(VIRTUAL_SERIAL) and bool(_URI.fullmatch(uri or ""))


class RemoteControl:
    """A connection to one virtual Pluto. A cable is removed when it closes."""

    def __init__(self, uri: str) -> None:
        address = _URI.fullmatch(uri)
        if not address or int(address[2]) > 65535:
            raise BadInput(f"{uri} is not a virtual Pluto. Use a uri that `testbed emulate` wrote.")
        self._uri = uri
        try:
            self._connection = socket.create_connection((address[1], int(address[2])), timeout=10)
        except OSError as error:
            raise RadioError(f"Nothing answers at {uri}. Is `testbed emulate` running?") from error

    def stall(self, duration_s: float) -> None:
        self._order(f"STALL {duration_s:f}")

    def restart(self, down_s: float = 0.0) -> None:
        self._order(f"RESTART {down_s:f}")

    def overflow(self) -> None:
        self._order("OVERFLOW")

    def jump_frequency(self, offset_hz: float) -> None:
        self._order(f"JUMP {offset_hz:f}")

    def cable_to(self, serial: str, loss_db: float) -> None:
        self._order(f"CABLE {serial} {loss_db:f}")

    def uncable(self) -> None:
        self._order("UNCABLE")

    def close(self) -> None:
        self._connection.close()

    def _order(self, words: str) -> None:
        try:
            self._connection.sendall(f"VIRTUAL {words}\r\n".encode())
            with self._connection.makefile("rb") as stream:
                reply = stream.readline(32).strip()
        except OSError as error:
            raise RadioError(f"The virtual Pluto at {self._uri} does not answer.") from error
        if reply != b"0":
            raise RadioError(f"The virtual Pluto at {self._uri} refused {words!r}.")
