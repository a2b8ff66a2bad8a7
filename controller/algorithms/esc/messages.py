"""All that the parties of `esc` tell each other. None of it names an incumbent's gain or place."""

from dataclasses import dataclass

from radios.units import Array, Mask


@dataclass(frozen=True)
class Entry:
    """From the transmitters: the least that each radio can send; 0 if it does not want to."""

    power_w: Array


@dataclass(frozen=True)
class Seats:
    """From the sensor network: the links for whose least powers there is room."""

    taken: Mask


@dataclass(frozen=True)
class Bid:
    """From the transmitters: what each would send. Arrays are [plan, link]."""

    power_w: Array
    weight: Array  # what its floor makes its rate worth; 0 with no floor
    give_w2: Array  # the watts that it gives up for a unit rise in its price per watt
    room: Array  # by plan: the factor by which all could rise before one is at its maximum


@dataclass(frozen=True)
class Tariff:
    """From the sensor network to the transmitters."""

    price_per_w: Array  # [plan, sensor]: of a watt received there


@dataclass(frozen=True)
class Headroom:
    """From the sensor network to the SAS."""

    factor: Array  # by plan: what scales its bids to fill the tightest limit


@dataclass(frozen=True)
class Plan:
    """From the SAS to the receivers: the bids, scaled together to the first cap or limit."""

    power_w: Array
    weight: Array


@dataclass(frozen=True)
class Prices:
    """From the receivers. Arrays are [plan, link]."""

    weight: Array  # of the link's rate, without its floor
    price_per_w: Array  # what the link loses for each watt of interference
    needed_w: Array  # the signal that would just meet its floor; 0 with none
    sinr: Array
    relieved: Mask | None  # the plans that have just given up a floor, whose prices start again


@dataclass(frozen=True)
class Request:
    """From the transmitters: how far each wants to rise from a numbered measurement's power."""

    measurement: int
    rise_w: Array


@dataclass(frozen=True)
class Grant:
    """From the sensor network, through the SAS: how far powers may go from that measurement's."""

    measurement: int
    headroom: float  # the tightest limit over its load; under 1, all must fall by this factor
    share: float  # of each requested rise


@dataclass(frozen=True)
class Margin:
    """From the sensor network in the paper's own method: eq. 6, the least over the limits."""

    margin_w: float
    cut: float  # under 1 when a limit is exceeded: all must fall by this factor
    sensor_weights: Array  # [limit, sensor]


@dataclass(frozen=True)
class Levels:
    """From the receivers in the paper's own method."""

    total_w: Array
    interference_w: Array  # as at the start of the inner loop
    penalty_per_w: Array  # of signal; 0 while the floor is met
