"""What the DSP finds in one capture. Linear powers are relative to full scale."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import msgspec

from radios.units import Array, Mask

Verdict: TypeAlias = Literal["radar", "pulses", "clear"]


class PulseTrain(msgspec.Struct, frozen=True):
    """A confirmed radar."""

    rate_hz: float
    width_s: float
    peak_dbfs: float


class Detection(msgspec.Struct, frozen=True):
    """`pulses` are strong but not confirmed as a train. They never count as clear."""

    verdict: Verdict
    radars: tuple[PulseTrain, ...] = ()
    peak_dbfs: float | None = None  # of the strongest pulses; None when clear
    other_pulses: bool = False  # beside the `radars` there are strong pulses that are not theirs


@dataclass(frozen=True)
class Analysis:
    """One value per comb slot, measured with any pulses taken out."""

    power: Array  # an upper bound where `below_floor`
    below_floor: Mask
    error_db: Array  # rms
    offset_hz: Array  # the transmitter's carrier minus the receiver's; NaN where `below_floor`
    noise: float  # all that is not a comb, DC or a pulse, over the whole band
    valid: bool  # False when pulses covered too much of the capture to trust the combs
    detection: Detection | None  # None unless the receiver was asked to sense


@dataclass(frozen=True)
class FoundTone:
    offset_hz: float  # from where it was expected
    power: float
