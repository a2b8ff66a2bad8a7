"""Who moves the cable: the operator, or software for radios that are not real."""

import sys
from collections.abc import Callable, Mapping

from radios.emulator.air import Air
from radios.emulator.virtual_pluto import RemoteControl
from radios.errors import BadInput, RadioError


class Operator:
    def __init__(self, loss_db: float, say: Callable[[str], None]) -> None:
        self._loss_db, self._say = loss_db, say

    def connect(self, tx: str, rx: str) -> None:
        self._say(
            f"Cable the TX port of {tx} through the {self._loss_db:g} dB pad to the RX port of "
            f"{rx}, then press Enter."
        )
        if not sys.stdin.readline():
            raise BadInput(
                "Somebody must move the cable. Run this in a terminal. Nothing is stored."
            )

    def complain(self, fault: RadioError) -> None:
        self._say(str(fault))

    def close(self) -> None:
        """The cable is the operator's to remove."""


class EmulatedHands:
    def __init__(self, loss_db: float, air: Air) -> None:
        self._loss_db, self._air = loss_db, air

    def connect(self, tx: str, rx: str) -> None:
        names = [unit.name for unit in self._air.units]
        self._air.cable(names.index(tx), names.index(rx), self._loss_db)

    def complain(self, fault: RadioError) -> None:
        raise fault

    def close(self) -> None:
        self._air.uncable()


class VirtualHands:
    """`testbed emulate` keeps a cable for as long as the connection that asked for it."""

    def __init__(self, loss_db: float, serials: Mapping[str, str], uris: Mapping[str, str]) -> None:
        self._loss_db, self._serials, self._uris = loss_db, serials, uris
        self._control: RemoteControl | None = None

    def connect(self, tx: str, rx: str) -> None:
        self.close()
        self._control = RemoteControl(self._uris[tx])
        self._control.cable_to(self._serials[rx], self._loss_db)

    def complain(self, fault: RadioError) -> None:
        raise fault

    def close(self) -> None:
        control, self._control = self._control, None
        if control:
            try:
                control.uncable()  # at once: left to the closing, it could undo the next cable
            finally:
                control.close()
