"""All that a stage may know at one step. Gains are linear and [transmitter, receiver]."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from scipy.special import ndtri

from controller.algorithms.path_loss import PathLoss
from radios.units import Array, Mask, from_db

Knowledge: TypeAlias = Literal["survey", "overheard", "model"]


@dataclass(frozen=True)
class Links:
    """The lab's links, with a value for each. A position that the lab omits is NaN."""

    names: tuple[str, ...]
    tx_position_m: Array
    rx_position_m: Array
    min_power_w: Array  # the radio is silent under this
    max_power_w: Array
    min_sinr: Array  # 0 where there is no floor
    weight: Array
    networks: tuple[str, ...]  # a link in no network is its own, under its own name

    def __len__(self) -> int:
        return len(self.names)


@dataclass(frozen=True)
class Sensors:
    names: tuple[str, ...]
    position_m: Array
    gain: Array  # [link, sensor]
    alive: Mask


@dataclass(frozen=True)
class IncumbentGains:
    """What is known of the gains from the links' transmitters to an incumbent: normal in dB."""

    mean_db: Array
    covariance_db2: Array
    snapshots_db: Array  # [snapshot, link]; no rows where the gains come from a model
    effective_samples: float  # how many independent snapshots those are worth

    @property
    def deviation_db(self) -> Array:
        return np.sqrt(np.diagonal(self.covariance_db2))

    def quantile(self, outage: float) -> Array:
        """The gain that each link alone exceeds with probability `outage`."""
        return from_db(self.mean_db - float(ndtri(outage)) * self.deviation_db)


@dataclass(frozen=True)
class Incumbent:
    name: str
    present: bool  # heard lately, or assumed because a sensor cannot tell
    threshold_w: float  # the effective one, under every margin: aim at it and add none
    outage: float
    knowledge: Knowledge
    gains: IncumbentGains  # the same object until the knowledge changes
    position_m: Array  # of its receiver
    tx_position_m: Array
    power_w: float  # its peak power, from the lab
    peak_w: Array  # its pulses as last measured at each sensor; NaN where never heard


@dataclass(frozen=True)
class Observation:
    time_s: float
    links: Links
    candidates: Mask  # links that want to transmit, and that no earlier stage has denied
    power_w: Array  # in force during this step's capture
    gain: Array  # [link's transmitter, link's receiver]; an upper bound where too weak to measure
    gain_variance_db2: Array
    gain_age_s: Array  # of each link's own gain
    noise_w: Array  # at each link's receiver, outside signals included
    sensors: Sensors
    incumbents: tuple[Incumbent, ...]
    path_loss: PathLoss | None  # None when the lab has too few positions

    @property
    def present(self) -> tuple[Incumbent, ...]:
        """The incumbents that must be protected now."""
        return tuple(incumbent for incumbent in self.incumbents if incumbent.present)
