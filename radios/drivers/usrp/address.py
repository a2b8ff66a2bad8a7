"""A USRP's `uri`: UHD's device arguments, and a few of our own."""

from dataclasses import dataclass

from radios.errors import BadInput

_NAMES_ONE_UNIT = ("serial", "addr", "name", "resource")


@dataclass(frozen=True)
class UsrpAddress:
    device_args: str
    unit: str  # the argument that picks the device, such as "serial=31A2B3C"
    channel: int
    tx_antenna: str
    rx_antenna: str
    clock_source: str | None


def parse_address(uri: str) -> UsrpAddress:
    pairs = (item.partition("=") for item in uri.split(",") if item.strip())
    args = {key.strip(): value.strip() for key, _, value in pairs}
    unit = next((key for key in _NAMES_ONE_UNIT if args.get(key)), None)
    if unit is None:
        raise BadInput(
            f"The uri {uri!r} names no one USRP, and UHD would open the first that it finds. "
            'Give its serial number or address, as in "type=b200,serial=31A2B3C".'
        )
    channel = args.pop("channel", "0")
    if not channel.isdecimal():
        raise BadInput(f"In the uri {uri!r}, channel must be a whole number from 0.")
    tx_antenna, rx_antenna = args.pop("tx_antenna", "TX/RX"), args.pop("rx_antenna", "RX2")
    if tx_antenna == rx_antenna:
        raise BadInput(
            f"In the uri {uri!r}, one port would both send and receive. A node does both at "
            "once, so give rx_antenna another port."
        )
    return UsrpAddress(
        device_args=",".join(f"{key}={value}" if value else key for key, value in args.items()),
        unit=f"{unit}={args[unit]}",
        channel=int(channel),
        tx_antenna=tx_antenna,
        rx_antenna=rx_antenna,
        clock_source=args.get("clock_source"),
    )
