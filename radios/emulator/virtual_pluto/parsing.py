"""Values as the kernel's driver reads them. Anything else is refused with an errno."""

import errno
import re
from dataclasses import dataclass

_DECIMAL = re.compile(r"([-+]?\d{1,20}(?:\.\d*)?)( ?dB)?", re.ASCII)
_FIR_HEADER = re.compile(r"(RX|TX) [123] GAIN (-12|-6|0|6) (?:DEC|INT) ([124])")
_FIR_TAPS = re.compile(r"(-?\d{1,5})(?:, ?(-?\d{1,5}))?", re.ASCII)


class Refused(Exception):
    """The client gets minus this errno."""

    def __init__(self, code: int = errno.EINVAL) -> None:
        super().__init__(code)
        self.code = code


def decimal(text: str, low: float = -1e20, high: float = 1e20) -> float:
    match = _DECIMAL.fullmatch(text)
    if not match or not low <= float(match[1]) <= high:
        raise Refused
    return float(match[1])


def integer(text: str, low: int = 0, high: int = 2**32 - 1) -> int:
    """Decimal, or hexadecimal after 0x."""
    if not re.fullmatch(r"\d{1,20}|0x[0-9a-fA-F]{1,16}", text, re.ASCII):
        raise Refused
    value = int(text, 16 if text.startswith("0x") else 10)
    if not low <= value <= high:
        raise Refused
    return value


def choice(text: str, choices: str) -> str:
    if text not in choices.split():
        raise Refused
    return text


@dataclass(frozen=True)
class Fir:
    """The programmable filter. Its gains are amplitudes in the passband."""

    taps: int = 0
    factor: int = 1
    tx_gain: float = 1.0
    rx_gain: float = 1.0


def fir(text: str) -> Fir:
    headers, tx_taps, rx_taps = {}, [], []
    for line in map(str.strip, text.splitlines()):
        if header := _FIR_HEADER.fullmatch(line):
            headers[header[1]] = 2 ** (int(header[2]) / 6), int(header[3])
        elif taps := _FIR_TAPS.fullmatch(line):
            tx_taps.append(int(taps[1]))
            rx_taps.append(int(taps[2] or taps[1]))
        elif line and not line.startswith(("#", "RTX", "RRX", "BWTX", "BWRX")):
            raise Refused
    if len(headers) != 2 or len(tx_taps) not in range(16, 129, 16):
        raise Refused
    (tx_scale, factor), (rx_scale, _) = headers["TX"], headers["RX"]
    if tx_scale not in (0.5, 1) or not all(-32768 <= tap < 32768 for tap in tx_taps + rx_taps):
        raise Refused
    tx_gain = abs(sum(tx_taps)) / 32768 * tx_scale / factor  # the stuffed zeros dilute it
    return Fir(len(tx_taps), factor, tx_gain, abs(sum(rx_taps)) / 32768 * rx_scale)
