"""Where agents listen."""

import hashlib
import ipaddress
import re
import socket
import sys
import tempfile

from radios.drivers.pluto.library import check_uri
from radios.drivers.usrp.address import parse_address
from radios.errors import BadInput
from radios.profile import load_profile

_TCP = re.compile(r"tcp://(?:\[([0-9a-fA-F:.]+)\]|([\w.*-]+)):(\d{1,5})", re.ASCII)


def is_agent(uri: str) -> bool:
    return uri.startswith("tcp:")


def split_tcp(address: str) -> tuple[str, int]:
    found = _TCP.fullmatch(address)
    if not found or not 0 < int(found[3]) < 65536:
        raise BadInput(f"{address!r} is no agent's address. Write tcp://HOST:PORT.")
    host = (found[1] or found[2]).lower()
    return "127.0.0.1" if host == "localhost" else host, int(found[3])


def tcp_endpoint(address: str, has_keys: bool) -> str:
    """The address as ZeroMQ takes it. Refuses any but loopback without keys."""
    host, port = split_tcp(address)
    if not has_keys and not _is_loopback(host):
        raise BadInput(
            f"{address} is not a loopback address, so it needs keys. Make them with `testbed "
            "keys DIR`; give the agent --keys, and set `keys` under [agents] in the lab."
        )
    return f"tcp://[{host}]:{port}" if ":" in host else f"tcp://{host}:{port}"


def _is_loopback(host: str) -> bool:
    """Names are not looked up: one may resolve elsewhere by the time that it is used."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def radio_identity(model: str, uri: str) -> str:
    """The same text for the usual spellings of one radio's uri. Refuses one that names none."""
    if is_agent(uri):
        return "tcp://{}:{}".format(*split_tcp(uri))
    if load_profile(model).driver == "usrp":
        return parse_address(uri).unit
    check_uri(uri)
    return re.sub("^ip:localhost(?=:|$)", "ip:127.0.0.1", uri.lower()).removesuffix(":30431")


def local_endpoint(model: str, uri: str) -> str:
    """Where this host's agent for a radio is found, by any process that knows its uri.

    On Linux it is an abstract socket: only one process can hold it, and it goes when that does.
    """
    name = "sdr-testbed-" + hashlib.sha256(radio_identity(model, uri).encode()).hexdigest()[:24]
    return f"ipc://@{name}" if sys.platform == "linux" else f"ipc://{tempfile.gettempdir()}/{name}"


def is_served(endpoint: str) -> bool:
    """Whether a process holds a `local_endpoint`, even a frozen one."""
    with socket.socket(socket.AF_UNIX) as probe:
        probe.settimeout(0.2)
        try:
            probe.connect(re.sub("^@", "\0", endpoint.removeprefix("ipc://")))
        except (ConnectionRefusedError, FileNotFoundError):
            return False
        except OSError:
            pass  # its queue is full
    return True
