"""What the lab tells the controller: roles, limits and positions. Radios go by their number."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from controller.observation import Knowledge, Links
from radios.units import Array, Indices


@dataclass(frozen=True)
class IncumbentPlan:
    """It holds nothing about when the radar is due."""

    name: str
    threshold_w: float
    outage: float
    knowledge: Knowledge
    position_m: Array  # of its receiver
    tx_position_m: Array
    power_w: float
    pulse_rate_hz: float
    reciprocity_margin_db: float
    receiver: int | None  # the radio that listens in its place during the survey
    foreign: bool  # somebody else's radar, which may be on during start-up


@dataclass(frozen=True)
class Layout:
    links: Links
    link_tx: Indices
    link_rx: Indices
    sensor_names: tuple[str, ...]
    sensor_radios: Indices
    incumbents: tuple[IncumbentPlan, ...]
    position_m: Array  # [radio, 2]

    @cached_property
    def listeners(self) -> Indices:
        """The radios that capture in every step."""
        return np.union1d(self.link_rx, self.sensor_radios)

    @property
    def own_radios(self) -> Indices:
        """The radios whose readings the controller may use."""
        return np.union1d(self.listeners, self.link_tx)
