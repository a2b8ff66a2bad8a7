"""A calibration as it is stored, and as it travels to agents."""

import itertools
from datetime import datetime
from typing import Annotated, Literal

import msgspec
import numpy as np

FORMAT = 1
VIRTUAL_SERIAL = "virtual-"  # how the serial of every emulated or virtual radio starts

Decibels = Annotated[float, msgspec.Meta(ge=-300, le=300)]
Hertz = Annotated[float, msgspec.Meta(gt=0, le=1e12)]


class Curve(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The level of a full-scale tone at the connector against the gain, at one frequency."""

    frequency_hz: Hertz
    gain_db: Annotated[tuple[Decibels, ...], msgspec.Meta(min_length=1)]
    full_scale_dbm: tuple[Decibels, ...]
    kind: Literal["relative", "absolute"]
    method: Literal["cable", "instrument"]
    measured_at: datetime
    source: str  # the serial of the radio that set the scale, or the instrument's file

    def __post_init__(self) -> None:
        if len(self.gain_db) != len(self.full_scale_dbm):
            raise ValueError("gain_db and full_scale_dbm must be equally long")
        if not _rising(self.gain_db):
            raise ValueError("gain_db must rise")

    def at(self, gain_db: float, slope: float) -> float:
        """Joins the points, and goes on beyond them with `slope` dB per dB."""
        inside_db = min(max(gain_db, self.gain_db[0]), self.gain_db[-1])
        level_dbm = float(np.interp(inside_db, self.gain_db, self.full_scale_dbm))
        return level_dbm + slope * (gain_db - inside_db)


class Calibration(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """One unit's curves, in order of frequency. Transmit levels are before any `tx_loss_db`."""

    format: int = FORMAT
    serial: Annotated[str, msgspec.Meta(min_length=1)]
    model: str
    clock_error_ppm: Annotated[float, msgspec.Meta(ge=-1000, le=1000)] = 0.0  # fast is positive
    tx: tuple[Curve, ...] = ()
    rx: tuple[Curve, ...] = ()

    @property
    def virtual(self) -> bool:
        return self.serial.startswith(VIRTUAL_SERIAL)

    def __post_init__(self) -> None:
        if self.format != FORMAT:
            raise ValueError(f"format {self.format} is not known; this version reads {FORMAT}")
        for curves in (self.tx, self.rx):
            if not _rising(tuple(curve.frequency_hz for curve in curves)):
                raise ValueError("curves must be in order of rising frequency_hz")
        if not all(_rising(curve.full_scale_dbm) for curve in self.tx):
            raise ValueError("a transmitter's full_scale_dbm must rise with its gain")


def _rising(values: tuple[float, ...]) -> bool:
    return all(low < high for low, high in itertools.pairwise(values))
