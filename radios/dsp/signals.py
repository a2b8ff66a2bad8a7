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
    chirp_hz: float = 0.0  # the width of the sweep
    chirp_down: bool = False
    phase_code_chips: int = 1  # the length of a Barker code; 1 for none
    pulses_per_burst: int | None = None  # None for a train without a break
    burst_period_s: float = 0.13  # from the start of one burst to the start of the next
    rotation_s: float | None = None  # one turn of the antenna; None for a fixed one
    beamwidth_deg: float = 2.0  # between the half-power points
    sidelobe_db: float = -25.0  # the level outside the main beam
    delay_cycles: float = 0.0  # how late the first burst comes, as a share of the buffer


Signal: TypeAlias = Comb | Tone | Radar
