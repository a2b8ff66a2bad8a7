"""A lab's real radios, each behind an agent."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from radios.agent.addresses import is_agent, radio_identity, tcp_endpoint
from radios.agent.fleet import AgentFleet
from radios.agent.link import NodeSpec
from radios.agent.messages import Open
from radios.agent.silence import Silenced
from radios.calibration import Calibrations
from radios.clock import Clock
from radios.errors import BadInput, NodesUnavailable, RadioError
from radios.fleet import Band, NodeInfo
from testbed.calibration import find_calibrations
from testbed.lab import Lab
from testbed.silence_watch import watching
from testbed.wiring import Wiring


def require_uris(lab: Lab) -> None:
    if problems := uri_problems(lab):
        lines = "".join(f"\n  radios.{name}.uri: {text}" for name, text in problems.items())
        raise BadInput(f"{lab.file.name} cannot go on the air:{lines}")


def open_fleet(lab: Lab, clock: Clock | None = None, calibrated: bool = True) -> AgentFleet:
    """Opens every radio of the lab, silent. The caller checks the permit before it transmits.

    Leases run on each agent's own clock, so `clock` has no say in them.
    """
    require_uris(lab)
    radios = [(radio.model, radio.uri or "") for radio in lab.radios.values()]
    with watching("run", radios) as silenced:
        fleet = open_radios(lab, lab.radios, calibrated)
        if silenced():
            fleet.close()
            raise RadioError("The radios were silenced from outside as they were being opened.")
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
    return AgentFleet(specs, band, Wiring.of(lab).access(spec.uri for spec in specs))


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
    """What `testbed silence` does."""
    return Wiring.of(lab).silence()
