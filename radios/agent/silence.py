"""Turning a radio off, whoever controls it."""

from dataclasses import dataclass

import zmq

from radios.agent import messages as wire
from radios.agent.access import Access
from radios.agent.addresses import is_agent, is_served, local_endpoint, tcp_endpoint
from radios.agent.channel import Channel, Peer, new_identity
from radios.agent.keys import Keys
from radios.agent.process import AgentProcess, AgentSettings
from radios.errors import RadioError

_LOCAL_S = 1.0  # then the radio itself is tried
_DIRECT_S = 60.0


@dataclass(frozen=True)
class Silenced:
    silent: bool
    latched: bool  # its agent will take no more orders from its present controller
    problem: str | None = None


def silence_radio(model: str, uri: str, access: Access) -> Silenced:
    """Through its agent; if a radio of this host has none that answers, through its driver."""
    if is_agent(uri):
        endpoint = tcp_endpoint(uri, access.keys is not None)
        problem = _through_agent(endpoint, access.keys, access.timeout_s)
        return Silenced(problem is None, problem is None, problem)
    endpoint = local_endpoint(model, uri)
    if is_served(endpoint) and _through_agent(endpoint, None, _LOCAL_S) is None:
        return Silenced(silent=True, latched=True)
    problem = silence_directly(model, uri, access.python)
    # An agent may have been starting meanwhile.
    if is_served(endpoint) and _through_agent(endpoint, None, _LOCAL_S) is None:
        return Silenced(silent=True, latched=True)
    return Silenced(problem is None, False, problem)


def silence_directly(model: str, uri: str, python: str | None) -> str | None:
    """Opens the radio in a process of its own. Returns the reason if that fails."""
    try:
        process = AgentProcess(uri, AgentSettings(model, uri, only_silence=True), python)
    except RadioError as error:
        return str(error)
    return None if process.end(ask=False, patience_s=_DIRECT_S) else process.last_words


def _through_agent(endpoint: str, keys: Keys | None, patience_s: float) -> str | None:
    context: zmq.Context[zmq.Socket[bytes]]
    with zmq.Context() as context:
        channel = Channel(context, Peer(endpoint, new_identity(), keys))
        try:
            answer = channel.insist(wire.Silence(), patience_s)
        finally:
            channel.close()
    if isinstance(answer, wire.Failed):
        return answer.reason
    if not isinstance(answer, wire.Done):
        return f"no reply from {endpoint} in {patience_s:g} s. Check its agent and the keys."
    return None
