"""A lab's real radios, each behind an agent."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor

from radios.agent.access import Access
from radios.agent.addresses import is_agent, radio_identity, tcp_endpoint
from radios.agent.fleet import AgentFleet
from radios.agent.keys import load_keys
from radios.agent.link import NodeSpec
from radios.agent.messages import Open
from radios.agent.silence import Silenced, silence_radio
from radios.calibration import Calibrations
from radios.clock import Clock
from radios.errors import BadInput, NodesUnavailable, TestbedError
from radios.fleet import Band, NodeInfo
from testbed.calibration import find_calibrations
from testbed.lab import Lab


def open_fleet(lab: Lab, clock: Clock | None = None, calibrated: bool = True) -> AgentFleet:
    """Opens every radio of the lab, silent. The caller checks the permit before it transmits.

    Leases run on each agent's own clock, so `clock` has no say in them.
    """
    if problems := uri_problems(lab):
        lines = "".join(f"\n  radios.{name}.uri: {text}" for name, text in problems.items())
        raise BadInput(f"{lab.file.name} cannot go on the air:{lines}")
    fleet = open_radios(lab, lab.radios, calibrated)
    if twins := same_units(fleet.nodes):
        fleet.close()
        raise NodesUnavailable(twins)
    return fleet


def open_radios(lab: Lab, names: Iterable[str], calibrated: bool = True) -> AgentFleet:
    settings = lab.band
    band = Band(
        settings.center_hz,
        settings.sample_rate_hz,
        settings.capture_samples,
        settings.max_power_dbm,
    )
    specs = []
    for name in names:
        radio = lab.radios[name]
        calibrations = find_calibrations(lab, name) if calibrated else Calibrations()
        setup = Open(name, radio.model, band, radio.pad_db, radio.serial, calibrations)
        specs.append(NodeSpec(radio.uri or "", setup))
    return AgentFleet(specs, band, agent_access(lab, [spec.uri for spec in specs]))


def agent_python(lab: Lab) -> str | None:
    python = lab.agents.python
    return str(lab.resolve(python)) if python and "/" in python else python


def agent_access(lab: Lab, uris: Iterable[str]) -> Access:
    """Reads the keys only if one of these uris needs them."""
    folder = lab.agents.keys if any(map(is_agent, uris)) else None
    keys = load_keys(lab.resolve(folder), "controller") if folder else None
    return Access(keys, agent_python(lab), lab.agents.timeout_s)


def uri_problems(lab: Lab) -> dict[str, str]:
    """What is wrong with each radio's `uri`, as far as can be told without using it."""
    problems, identities = {}, {}
    for name, radio in lab.radios.items():
        try:
            if not radio.uri:
                raise BadInput("it is missing. Add it, or try the lab on `testbed emulate`.")
            if is_agent(radio.uri):
                tcp_endpoint(radio.uri, has_keys=bool(lab.agents.keys))
            identities[name] = radio_identity(radio.model, radio.uri)
        except BadInput as error:
            problems[name] = str(error)
    for name, first in _repeats(identities).items():
        problems[name] = f"it names the same radio as radios.{first}.uri. Give each its own."
    return problems


def same_units(nodes: Iterable[NodeInfo]) -> dict[str, str]:
    """Different uris can reach one unit, as USB and IP do."""
    serials = {node.name: node.serial for node in nodes if node.serial}
    return {
        name: f"it is the same unit as {first} (serial {serials[name]}). Correct one's uri."
        for name, first in _repeats(serials).items()
    }


def _repeats(values: Mapping[str, str]) -> dict[str, str]:
    """For each name whose value came before, the name that had it first."""
    names = defaultdict(list)
    for name, value in values.items():
        names[value].append(name)
    return {name: first for first, *others in names.values() for name in others}


def silence_lab(lab: Lab) -> dict[str, Silenced]:
    """Silences all at once each radio that has a `uri`. One's failure holds up no other."""
    uris = {name: radio.uri for name, radio in lab.radios.items() if radio.uri}
    if not uris:
        raise BadInput(
            f"No radio in {lab.file.name} has a uri, so there is nothing to silence. "
            "Name the lab that is on the air."
        )

    def silence(name: str) -> Silenced:
        try:
            access = agent_access(lab, [uris[name]])
            return silence_radio(lab.radios[name].model, uris[name], access)
        except TestbedError as error:
            return Silenced(silent=False, latched=False, problem=str(error))

    with ThreadPoolExecutor(len(uris)) as pool:
        return dict(zip(uris, pool.map(silence, uris), strict=True))
