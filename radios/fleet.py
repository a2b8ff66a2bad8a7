"""All of a lab's nodes, asked at once. This is all that the controller sees of radios.

Radios are numbered by their place in `Fleet.nodes`. A node that fails in a round is marked in
the result and raises nothing, so that one lost radio does not end a run.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, Protocol

import msgspec

from radios.dsp.signals import Signal
from radios.readings import Readings
from radios.units import Array, Indices, Mask, Samples

SILENT_DBM = float("-inf")
MAX_LEASE_S = 60.0
MAX_COMB_SLOTS = 64  # more leave too little room for frequency error


class Band(msgspec.Struct, frozen=True):
    center_hz: float
    sample_rate_hz: float
    capture_samples: int
    max_power_dbm: float

    @property
    def capture_s(self) -> float:
        return self.capture_samples / self.sample_rate_hz


class NodeInfo(msgspec.Struct, frozen=True):
    """A tuned node. Levels are at the outer end of its pad."""

    name: str
    model: str
    serial: str
    min_power_dbm: float
    max_power_dbm: float  # the lower of the radio's maximum and the band's ceiling
    power_step_db: float
    max_input_dbm: float
    calibration: Literal["nominal", "relative", "absolute"]
    versions: dict[str, str] = {}


@dataclass(frozen=True)
class Applied:
    """The answer to a round of orders, with a value per radio asked."""

    power_dbm: Array  # `SILENT_DBM` when silent; NaN when the node did not confirm the order


@dataclass(frozen=True)
class Recording:
    samples: Samples
    rx_gain_db: float
    full_scale_dbm: float


class Fleet(Protocol):
    nodes: tuple[NodeInfo, ...]

    @property
    def band(self) -> Band: ...

    @property
    def max_slots(self) -> int:
        """How many combs one capture can tell apart."""

    @property
    def faults(self) -> Mapping[int, str]:
        """Why each failing node failed when it was last asked. A node that rejoins drops out."""

    @property
    def halted(self) -> bool:
        """True after `halt`, or once somebody else has latched a node silent."""

    def assign(self, signals: Mapping[int, Signal]) -> None:
        """What each of these radios sends from its next order on."""

    def transmit(self, radios: Indices, power_dbm: Array, lease_s: float) -> Applied:
        """Sets powers, rounded down, and renews leases. Under a node's minimum it is silent."""

    def shift_frequency(self, radios: Indices, offset_hz: Array) -> None:
        """Sets each radio's correction. A node that rejoins gets its last one again."""

    def measure(
        self, listeners: Indices, slots: int, sensing: Mask, sensing_captures: int = 1
    ) -> Readings:
        """A capture at each listener. Those `sensing` also look for radar, in several captures
        end to end if asked. It does not move a virtual clock."""

    def find_tone(self, listeners: Indices, offset_hz: float) -> tuple[Array, Array]:
        """Each listener's view of a `Tone`: its frequency error in Hz and its power in W.

        Both are NaN where it was not heard."""

    def record(
        self, radio: int, samples: int | None = None, rx_gain_db: float | None = None
    ) -> Recording:
        """Fresh IQ, ranged or at the gain given; with neither argument, the latest capture.

        Raises `RadioError` on failure."""

    def halt(self) -> Mapping[str, str]:
        """Silences every node, and keeps it so until `rearm`. Safe from any thread at any time.

        Returns, by name, why some did not confirm it."""

    def rearm(self) -> None: ...

    def close(self) -> Mapping[str, str]:
        """Silences and releases every node. Safe to call twice.

        Returns, by name, why some that have transmitted may still be doing so."""
