"""The back ends that the contract suite runs on.

A back end is a context manager that yields a `Rig`. One that needs a process or a namespace of its
own subclasses `RadioContract` in a file of its own, and overrides the `rig` fixture.
"""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass

from radios.clock import VirtualClock
from radios.drivers import open_radio
from radios.emulator.radio import EmulatedRadio
from radios.radio import Radio
from tests import plutos


@dataclass
class Rig:
    """What radio 0 sends, radio 1 hears, and at the given gains well clear of noise and clipping.

    A rig of one radio has its transmitter cabled to its own receiver.
    """

    open: Callable[[int], Radio]  # a new, untuned connection each time
    radios: int = 2
    center_hz: float = plutos.CENTER_HZ
    sample_rate_hz: float = plutos.RATE_HZ
    tx_gain_db: float = -10.0  # the highest that the suite uses
    rx_gain_db: float = 20.0
    overflow: Callable[[int], None] | None = None  # spoils that radio's next capture


@contextlib.contextmanager
def emulated():
    air = plutos.two_radio_air(VirtualClock())
    yield Rig(lambda n: EmulatedRadio(air, n), overflow=lambda n: air.faults.overflow("ab"[n]))


@contextlib.contextmanager
def virtual_plutos():
    plutos.vendor_library()
    with plutos.two_plutos() as served:
        yield Rig(
            lambda n: open_radio("pluto", served.uris["ab"[n]]),
            overflow=lambda n: served.units["ab"[n]].overflow(),
        )


@contextlib.contextmanager
def attached(option):
    """A real radio whose TX port is cabled to its RX port through 30 to 40 dB."""
    yield Rig(
        lambda _: open_radio(option("--radio-model"), option("--radio-uri")),
        radios=1,
        center_hz=option("--radio-center-hz"),
        tx_gain_db=option("--radio-tx-gain-db"),
    )
