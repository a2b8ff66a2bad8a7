"""All that the parties of `esc` tell each other. None of it names an incumbent's gain or place."""

from dataclasses import dataclass

from radios.units import Array


@dataclass(frozen=True)
class SensorReport:
    """From the sensor network to the SAS: one of its limits, as of a numbered measurement."""

    measurement: int
    headroom: float  # the limit over the load; under 1 when the limit is exceeded
    load_per_w: Array  # by sensor: the share of the limit that a watt received there uses
    price: float  # of the whole limit


@dataclass(frozen=True)
class ReceiverReport:
    """From the links' receivers, with a value for each."""

    weight: Array
    price_per_w: Array  # the rate that the link loses for each watt of interference


@dataclass(frozen=True)
class Broadcast:
    """From the SAS to every transmitter."""

    measurement: int
    links: int  # how many share the limits
    limits: tuple[SensorReport, ...]
    receivers: ReceiverReport
    lift: float  # a factor by which all may rise together
