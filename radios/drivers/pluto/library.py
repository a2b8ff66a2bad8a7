"""Loading pyadi-iio, and keeping it from searching the network."""

import re
import socket
from typing import Any

from radios.errors import BadInput, RadioError

_HOST = r"(?P<host>[A-Za-z0-9][A-Za-z0-9._-]*)"
_IPV6 = r"[0-9A-Fa-f]*:[0-9A-Fa-f]*:[0-9A-Fa-f:.]+(%\w+)?"
_URI = re.compile(
    rf"ip:({_HOST}|\[{_IPV6}\])(:(?P<port>\d{{1,5}}))?|ip:{_IPV6}|usb:\d+\.\d+(\.\d+)?|local:",
    re.ASCII,
)


def check_uri(uri: str) -> None:
    """Refuses a URI that names no one radio: libiio would scan and take the first that it found."""
    match = _URI.fullmatch(uri)
    if not match or not 0 < int(match["port"] or 1) < 65536:
        raise BadInput(
            f"{uri!r} does not name one Pluto. Write ip:HOST, ip:HOST:PORT or "
            "usb:BUS.ADDRESS.INTERFACE."
        )


def check_host(uri: str) -> None:
    """libiio answers a name that does not resolve with a multicast query; only .local asks that."""
    match = _URI.fullmatch(uri)
    host = match["host"] if match else None
    if host and not host.endswith(".local"):
        try:
            socket.getaddrinfo(host, None)
        except (OSError, UnicodeError) as error:
            raise RadioError(f"The host in {uri} does not resolve. Check its spelling.") from error


def load_library() -> tuple[Any, Any]:
    """The modules `adi` and `iio`. A broken install seldom shows as an ImportError."""
    try:
        import adi
        import iio
    except (ImportError, OSError, AttributeError) as error:
        raise RadioError(f"pyadi-iio cannot be loaded ({error}). {_mend(error)}") from error
    return adi, iio


def _mend(error: Exception) -> str:
    text = str(error)
    if isinstance(error, ImportError):
        return "Run: pip install pyadi-iio==0.0.21 pylibiio==0.25"
    if "1.x required" in text or "iio_context_get_version" in text:
        return "pylibiio 1.0 is not supported. Run: pip install pylibiio==0.25"
    if "libiio.so.1" in text:
        return "libiio 1.0 is not supported. Install libiio 0.23 to 0.26 (apt install libiio0)."
    return "The libiio C library is missing. Run: sudo apt install libiio0"
