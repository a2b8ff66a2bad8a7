"""A host name, a subnet and an agent's address for each radio.

Only plain characters get through, since the firmware's shell evaluates config.txt.
"""

import ipaddress
import itertools
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Network

from radios.agent.addresses import is_agent, radio_identity, split_tcp
from radios.calibration.stored import VIRTUAL_SERIAL
from radios.errors import BadInput
from radios.profile import load_profile
from testbed.lab import Lab
from testbed.lab.keys import join_key
from testbed.provision.earlier import Earlier

MAX_RADIOS = 200
_FIRST_SUBNET = 20  # clear of the factory's 192.168.2, and of most home networks
_FIRST_PORT = 5600
_PLAIN = re.compile(r"[A-Za-z0-9_.,:=/-]+")
_MDNS = re.compile(r"ip:([a-z0-9](?:[a-z0-9-]{0,61}[a-z0-9])?)\.local")


@dataclass(frozen=True)
class RadioPlan:
    name: str  # the user's own text: it goes in no file that a program reads
    slug: str
    model: str
    serial: str | None
    is_pluto: bool
    hostname: str
    settings: dict[tuple[str, str], str]  # by section and key of config.txt
    local_uri: str  # as its own host reaches it
    uri: str | None  # as the controller does
    listen: str
    needs_keys: bool


def plan(lab: Lab, ethernet: bool, earlier: Earlier) -> list[RadioPlan]:
    """A Pluto keeps the address that its `uri` gives: on USB, or with `ethernet` on an adapter.

    One with none keeps its `earlier` subnet, and an agent its port.
    """
    if len(lab.radios) > MAX_RADIOS:
        raise BadInput(
            f"{lab.file.name} has over {MAX_RADIOS} radios, more than there are subnets."
        )
    uris = {name: _real_uri(lab, name) for name in lab.radios}
    given = {name: address for name, uri in uris.items() if (address := _address(uri))}
    if not ethernet:
        _check_subnets(lab, given)
    taken = {_subnet(address) for address in given.values()}
    free = _free_subnets(taken | set(earlier.subnets.values()))
    spare_ports = (p for p in itertools.count(_FIRST_PORT) if p not in earlier.ports.values())
    hostnames = {found[1] for uri in uris.values() if (found := _MDNS.fullmatch(uri or ""))}
    slugs: set[str] = set()
    plans = []
    for name, radio in lab.radios.items():
        uri = uris[name]
        slug = next(s for s in _slugs(name) if s not in slugs and f"pluto-{s}" not in hostnames)
        slugs.add(slug)
        named = _MDNS.fullmatch(uri or "")
        hostname = named[1] if named else f"pluto-{slug}"
        serial = None if (radio.serial or "").startswith(VIRTUAL_SERIAL) else radio.serial
        _check_plain(lab, name, "serial", serial)
        local_uri = "" if uri is None or is_agent(uri) else uri
        _check_plain(lab, name, "uri", local_uri)
        is_pluto, settings = load_profile(radio.model).driver == "pluto", {}
        if is_pluto:
            if name in given and not ethernet:
                address = given[name]
            else:
                subnet = earlier.subnets.get(slug)
                address = (next(free) if subnet is None or subnet in taken else subnet)[1]
                taken.add(_subnet(address))
            settings = _network(hostname, address)
            if ethernet and name in given:
                settings["USB_ETHERNET", "ipaddr_eth"] = str(given[name])
            local_uri = local_uri or f"ip:{address}"
        elif serial:
            local_uri = local_uri or f"serial={serial}"
        listen, needs_keys = _listen(uri, earlier.ports.get(slug) or next(spare_ports))
        plans.append(
            RadioPlan(
                name=name,
                slug=slug,
                model=radio.model,
                serial=serial,
                is_pluto=is_pluto,
                hostname=hostname,
                settings=settings,
                local_uri=local_uri,
                uri=uri or local_uri or None,
                listen=listen,
                needs_keys=needs_keys,
            )
        )
    return plans


def _real_uri(lab: Lab, name: str) -> str | None:
    radio = lab.radios[name]
    if not radio.uri or re.match(r"ip:(127\.|localhost(:|$))", radio.uri):
        return None
    try:
        radio_identity(radio.model, radio.uri)
    except BadInput as error:
        raise _fault(lab, name, "uri", str(error)) from None
    return radio.uri


def _address(uri: str | None) -> IPv4Address | None:
    try:
        return IPv4Address(uri.split(":")[1]) if uri and uri.startswith("ip:") else None
    except ValueError:
        return None


def _subnet(address: IPv4Address) -> IPv4Network:
    return IPv4Network((address, 24), strict=False)


def _check_subnets(lab: Lab, given: dict[str, IPv4Address]) -> None:
    owners: dict[IPv4Network, str] = {}
    for name, address in given.items():
        if address.packed[3] in (0, 255):
            raise _fault(lab, name, "uri", f"{address} is no unit's address. End it in 1 to 254.")
        if (owner := owners.setdefault(_subnet(address), name)) != name:
            raise _fault(
                lab,
                name,
                "uri",
                f"it is in {_subnet(address)} with {owner}, and each Pluto on USB needs a subnet "
                "of its own. Leave the uri out to have one chosen, or give --ethernet if these "
                "are addresses of Ethernet adapters.",
            )


def _free_subnets(taken: set[IPv4Network]) -> Iterator[IPv4Network]:
    subnets = (IPv4Network(f"192.168.{third}.0/24") for third in range(_FIRST_SUBNET, 255))
    yield from (subnet for subnet in subnets if subnet not in taken)
    raise BadInput("No subnet of 192.168 is left. Give each radio's address in its uri.")


def _network(hostname: str, address: IPv4Address) -> dict[tuple[str, str], str]:
    subnet = _subnet(address)
    host = subnet[10] if address != subnet[10] else subnet[1]
    values = {
        "hostname": hostname,
        "ipaddr": address,
        "ipaddr_host": host,
        "netmask": subnet.netmask,
    }
    return {("NETWORK", key): str(value) for key, value in values.items()}


def _slugs(name: str) -> Iterator[str]:
    letters = unicodedata.normalize("NFKD", name.casefold()).encode("ascii", "ignore").decode()
    slug = "-".join(re.findall("[a-z0-9]+", letters))[:48].strip("-") or "radio"
    yield slug
    yield from (f"{slug}-{number}" for number in itertools.count(2))


def _listen(uri: str | None, spare_port: int) -> tuple[str, bool]:
    """Where the radio's agent listens, and whether that needs keys."""
    host, port = split_tcp(uri) if uri and is_agent(uri) else ("127.0.0.1", spare_port)
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return f"tcp://0.0.0.0:{port}", True  # a name cannot be bound to
    return (
        f"tcp://{f'[{address}]' if address.version == 6 else address}:{port}",
        not address.is_loopback,
    )


def _check_plain(lab: Lab, name: str, key: str, value: str | None) -> None:
    if value and not _PLAIN.fullmatch(value):
        raise _fault(lab, name, key, "use only letters, digits and _ . , : = / - in it.")


def _fault(lab: Lab, name: str, key: str, text: str) -> BadInput:
    return BadInput(f"{lab.file.name}: {join_key(('radios', name, key))}: {text}")
