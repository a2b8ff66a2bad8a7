"""The small interface that every radio has, real or emulated.

A radio knows gains and samples. Powers in dBm, safety and leases belong to the node above it.
Samples are C-contiguous complex64, and 0 dBFS is a magnitude of 1.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import msgspec

from radios.units import Samples


class GainRange(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    min_db: float
    max_db: float
    step_db: float

    def floor(self, gain_db: float) -> float:
        """The largest setting at or under `gain_db`; the minimum if there is none."""
        steps = math.floor((min(gain_db, self.max_db) - self.min_db) / self.step_db + 1e-6)
        return self.min_db + max(steps, 0) * self.step_db


class RadioInfo(msgspec.Struct, frozen=True):
    """What a radio can do at the frequency and rate that it was tuned to."""

    serial: str
    tx_gain: GainRange
    rx_gain: GainRange
    tx_loss_db: float = 0.0  # under the profile's level at this rate, as in a transmit filter
    versions: dict[str, str] = {}


@dataclass(frozen=True)
class Capture:
    samples: Samples
    rx_gain_db: float


class Radio(Protocol):
    """Opens silent. Every setter reads back, and any failure raises `RadioError`."""

    def tune(self, center_hz: float, sample_rate_hz: float) -> RadioInfo:
        """Must come first. Leaves the transmitter silent and the receiver on manual gain."""

    def shift_frequency(self, offset_hz: float) -> None:
        """Sets both oscillators to the centre plus `offset_hz`, and goes on transmitting."""

    def set_rx_gain(self, gain_db: float) -> float:
        """Returns the gain applied."""

    def capture(self, samples: int) -> Capture:
        """Gapless samples, all taken after this call began; `CaptureLost` on a gap."""

    def start_transmit(self, waveform: Samples) -> None:
        """Repeats `waveform` at minimum gain, in place of any other. Refuses a magnitude over 1."""

    def set_tx_gain(self, gain_db: float) -> float:
        """Rounds down and returns the gain applied. Refuses one out of range or not finite."""

    def silence(self) -> None:
        """Minimum gain, no waveform, and the oscillator off where the radio allows."""

    def close(self) -> None:
        """Silences and releases the radio. Safe to call twice."""
