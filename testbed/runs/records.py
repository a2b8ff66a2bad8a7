"""What an experiment hands to the recorder and to whoever watches it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from controller.events import Event as Event
from controller.stages.base import Zone
from radios.dsp.results import Detection
from radios.units import Array, Mask


@dataclass(frozen=True)
class LinkStates:
    """A value per link. All but `asked_dbm` were in force during the step's capture."""

    admitted: Mask
    power_dbm: Array  # -inf when silent; NaN when its node is lost
    sinr_db: Array  # NaN when silent or not measured
    min_sinr_db: Array  # NaN where there is no floor
    asked_dbm: Array  # what the stages asked for after this capture, before the guard
    reasons: Mapping[int, str]  # why a link is not admitted


@dataclass(frozen=True)
class IncumbentStates:
    """A value per incumbent."""

    on: Mask  # whether its radar was due; for somebody else's on the air, whether it was heard
    refereed: Mask  # whether a radio stands at its receiver
    detected: Mask  # whether the controller counts it as present after this capture
    causes: tuple[str, ...]  # why, as `Presence.causes` gives it
    interference_dbm: Array  # by the referee; -inf when all links are silent; NaN when unknown
    threshold_dbm: Array
    effective_threshold_dbm: Array
    guard_cut_db: Array  # what the guard cut from this step's decision, or would have


@dataclass(frozen=True)
class RadioStates:
    """A value per radio; NaN for what it did not measure in this step."""

    connected: Mask
    clipped: Mask
    rx_gain_db: Array
    full_scale_dbm: Array
    noise_dbm: Array
    frequency_offset_hz: Array  # the correction in force
    lease_left_s: Array  # 0 when silent
    position_m: Array  # [radio, 2]
    detections: Mapping[int, Detection]


@dataclass(frozen=True)
class StepRecord:
    step: int
    time_s: float
    work_ms: float  # wall time; the recorder's share is that of the step before
    overran: bool
    guard_intervened: bool
    links: LinkStates
    incumbents: IncumbentStates
    radios: RadioStates
    gain_db: Array  # [link's transmitter, radio], float32; NaN where never measured
    gain_is_bound: Mask
    radar_gain_db: Array  # [incumbent, radio], from the pulses' peaks; NaN where never heard
    zones: tuple[Zone, ...]
    events: tuple[Event, ...]
    changes: Mapping[str, Any]  # lab keys, dotted, that took effect at this step
