"""What nodes measure, in watts at the outer end of their pads."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from radios.dsp.results import Detection
from radios.units import Array, Indices, Mask


@dataclass(frozen=True)
class Reading:
    """One node's capture, with a value per comb slot."""

    signal_w: Array  # an upper bound where `below_floor`
    below_floor: Mask
    error_db: Array
    offset_hz: Array
    noise_w: float
    valid: bool  # False when clipped or mostly pulses: the combs are then not to be trusted
    clipped: bool
    rx_gain_db: float
    full_scale_dbm: float  # add it to a level in dBFS to get dBm
    detection: Detection | None


@dataclass(frozen=True)
class Readings:
    """One round of captures. Matrices are [slot, listener]; vectors have a value per listener."""

    listeners: Indices
    answered: Mask
    signal_w: Array
    below_floor: Mask
    error_db: Array
    offset_hz: Array | None  # None where oscillators are not emulated
    noise_w: Array
    valid: Mask
    clipped: Mask
    rx_gain_db: Array
    full_scale_dbm: Array
    detections: Mapping[int, Detection]  # by radio, for those that sensed and answered

    @classmethod
    def gather(cls, listeners: Indices, slots: int, each: Sequence[Reading | None]) -> "Readings":
        """Sets nodes' readings side by side. None stands for a node that gave none."""
        unknown = np.full(slots, np.nan)
        missing = Reading(
            unknown, np.ones(slots, bool), unknown, unknown, np.nan, False, False, np.nan, np.nan,
            None,
        )  # fmt: skip
        filled = [reading or missing for reading in each]

        def matrix(columns: list[Array]) -> Array:
            return np.array(columns, np.float32).reshape(len(each), slots).T

        below_floor = np.array([reading.below_floor for reading in filled], bool)
        return cls(
            listeners=listeners,
            answered=np.array([reading is not None for reading in each], bool),
            signal_w=matrix([reading.signal_w for reading in filled]),
            below_floor=below_floor.reshape(len(each), slots).T,
            error_db=matrix([reading.error_db for reading in filled]),
            offset_hz=matrix([reading.offset_hz for reading in filled]),
            noise_w=np.array([reading.noise_w for reading in filled]),
            valid=np.array([reading.valid for reading in filled], bool),
            clipped=np.array([reading.clipped for reading in filled], bool),
            rx_gain_db=np.array([reading.rx_gain_db for reading in filled]),
            full_scale_dbm=np.array([reading.full_scale_dbm for reading in filled]),
            detections={
                int(radio): reading.detection
                for radio, reading in zip(listeners, filled, strict=True)
                if reading.detection is not None
            },
        )

    def columns(self, places: Indices) -> "Readings":
        """The readings of some of the listeners, by their place in this round. It may be a view."""
        unbroken = len(places) > 0 and bool(np.all(np.diff(places) == 1))
        which = slice(places[0], places[-1] + 1) if unbroken else places
        listeners = self.listeners[which]
        kept = set(listeners.tolist())
        return Readings(
            listeners=listeners,
            answered=self.answered[which],
            signal_w=self.signal_w[:, which],
            below_floor=self.below_floor[:, which],
            error_db=self.error_db[:, which],
            offset_hz=None if self.offset_hz is None else self.offset_hz[:, which],
            noise_w=self.noise_w[which],
            valid=self.valid[which],
            clipped=self.clipped[which],
            rx_gain_db=self.rx_gain_db[which],
            full_scale_dbm=self.full_scale_dbm[which],
            detections={r: found for r, found in self.detections.items() if r in kept},
        )
