"""Where a lab's real radios are, and silencing them all.

An emergency stop must be quick, and must work on a lab that has a mistake somewhere else. So this
part of a lab can be read alone, without the controller's libraries.
"""

import contextlib
import os
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec

from radios.agent.access import Access
from radios.agent.addresses import is_agent
from radios.agent.keys import load_keys
from radios.agent.silence import Silenced, silence_radio
from radios.errors import BadInput, TestbedError
from testbed.lab.syntax import parse_toml
from testbed.lab.text import read_text
from testbed.silence_watch import tell_watchers

if TYPE_CHECKING:
    from testbed.lab import Lab


class RadioAddress(msgspec.Struct, frozen=True, omit_defaults=True):
    uri: str | None = None
    model: str = "pluto"


class AgentOptions(msgspec.Struct, frozen=True, omit_defaults=True):
    python: str | None = None
    keys: str | None = None
    timeout_s: float = Access.timeout_s


class Wiring(msgspec.Struct, frozen=True):
    file: str
    radios: dict[str, RadioAddress]
    agents: AgentOptions = AgentOptions()

    @classmethod
    def of(cls, lab: "Lab") -> "Wiring":
        radios = {name: RadioAddress(each.uri, each.model) for name, each in lab.radios.items()}
        agents = AgentOptions(lab.agents.python, lab.agents.keys, lab.agents.timeout_s)
        return cls(str(lab.file), radios, agents)

    @classmethod
    def read(cls, file: Path) -> "Wiring | None":
        """None where it takes `load_lab` to find the lab, or to say what is wrong with it."""
        try:
            written = parse_toml(read_text(file).text, str(file))
            return msgspec.convert({**written, "file": str(file.absolute())}, cls)
        except (BadInput, msgspec.ValidationError):
            return None

    @classmethod
    def salvage(cls, file: Path) -> "Wiring | None":
        """From each line of a broken file that can be read alone. None if no radio has a uri."""
        try:
            lines = read_text(file).text.splitlines()
        except BadInput:
            return None
        radios: dict[str, dict[str, str]] = {}
        agents, header = AgentOptions(), ""
        for line in lines:
            with contextlib.suppress(BadInput, msgspec.ValidationError):
                if line.lstrip().startswith("["):
                    parse_toml(line, "")
                    header = line
                    continue
                part = {"radios": {}, **parse_toml(f"{header}\n{line}", ""), "file": ""}
                found = msgspec.convert(part, cls)
                agents = msgspec.structs.replace(agents, **msgspec.to_builtins(found.agents))
                for name, radio in found.radios.items():
                    # The first stands: lines under a broken header seem to belong to the last one.
                    radios[name] = msgspec.to_builtins(radio) | radios.get(name, {})
        addresses = {name: RadioAddress(**keys) for name, keys in radios.items()}
        has_uri = any(address.uri for address in addresses.values())
        return cls(str(file.absolute()), addresses, agents) if has_uri else None

    @property
    def python(self) -> str | None:
        python = self.agents.python
        return str(self._resolve(python)) if python and "/" in python else python

    def access(self, uris: Iterable[str]) -> Access:
        """Reads the keys only if one of these uris needs them."""
        folder = self.agents.keys if any(map(is_agent, uris)) else None
        keys = load_keys(self._resolve(folder), "controller") if folder else None
        return Access(keys, self.python, self.agents.timeout_s)

    def _resolve(self, path: str) -> Path:
        return Path(self.file).parent / os.path.expanduser(path)  # noqa: PTH111 (it never raises)

    def silence(self) -> dict[str, Silenced]:
        """Silences all at once each radio that has a `uri`. One's failure holds up no other."""
        uris = {name: radio.uri for name, radio in self.radios.items() if radio.uri}
        if not uris:
            raise BadInput(
                f"No radio in {Path(self.file).name} has a uri, so there is nothing to silence. "
                "Name the lab that is on the air."
            )

        def silence(name: str) -> Silenced:
            model, uri = self.radios[name].model, uris[name]
            try:
                tell_watchers(model, uri)
                return silence_radio(model, uri, self.access([uri]))
            except TestbedError as error:
                return Silenced(silent=False, latched=False, problem=str(error))

        with ThreadPoolExecutor(len(uris)) as pool:
            return dict(zip(uris, pool.map(silence, uris), strict=True))


def unconfirmed(outcomes: Mapping[str, Silenced]) -> dict[str, str]:
    """By radio, why some are not known to be silent."""
    return {name: each.problem or "" for name, each in outcomes.items() if not each.silent}
