"""What an earlier `provision` gave out. Units and hosts may be set up with it already."""

import contextlib
import re
import tomllib
from dataclasses import dataclass
from ipaddress import IPv4Network
from pathlib import Path

from testbed.lab.text import read_bytes


@dataclass(frozen=True)
class Earlier:
    subnets: dict[str, IPv4Network]  # by the radio's folder, as are the ports
    ports: dict[str, int]
    uris: dict[str, str]  # by the radio's name


def read_earlier(folder: Path) -> Earlier:
    """Takes what it can: the files may be missing, or edited in any way."""
    earlier = Earlier({}, {}, {})
    for file in sorted(folder.glob("radios/*/fw_setenv.sh")):
        if found := re.search(rb"\bipaddr '?(192\.168\.\d+)\.1\b", read_bytes(file)):
            with contextlib.suppress(ValueError):
                earlier.subnets[file.parent.name] = IPv4Network(f"{found[1].decode()}.0/24")
    for file in sorted(folder.glob("radios/*/agent.env")):
        if found := re.search(rb"(?m)^LISTEN=\S+:(\d{1,5})\s*$", read_bytes(file)):
            earlier.ports[file.parent.name] = int(found[1])
    if (lab := folder / "lab.toml").is_file():
        with contextlib.suppress(ValueError, KeyError, TypeError, AttributeError, RecursionError):
            radios = tomllib.loads(read_bytes(lab).decode("utf-8-sig"))["radios"]
            earlier.uris.update({n: str(r["uri"]) for n, r in radios.items() if "uri" in r})
    return earlier
