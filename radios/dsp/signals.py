"""What a node can be told to send. These travel to agents; the samples are made there."""

from typing import TypeAlias

import msgspec


class Comb(msgspec.Struct, frozen=True, tag=True):
    """One of `slots` interleaved pilot combs, counted from 0."""

    slot: int
    slots: int


class Tone(msgspec.Struct, frozen=True, tag=True):
    """A single tone, for finding a radio's frequency error."""

    offset_hz: float


class Radar(msgspec.Struct, frozen=True, tag=True):
    """A pulse train. Its power is the peak power of a pulse."""

    pulse_width_s: float = 2e-6
    pulse_rate_hz: float = 1000.0
    chirp_hz: float = 0.0


Signal: TypeAlias = Comb | Tone | Radar
