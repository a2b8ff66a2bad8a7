"""How a controller reaches agents."""

from dataclasses import dataclass

from radios.agent.keys import Keys


@dataclass(frozen=True)
class Access:
    keys: Keys | None = None  # for agents at tcp:// addresses
    python: str | None = None  # runs the agents of this host's radios; None for this interpreter
    timeout_s: float = 3.0  # for a reply, while no lease is at stake
