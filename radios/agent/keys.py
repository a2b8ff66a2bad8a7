"""CURVE keys. A controller and its agents each hold their own secret and the other's public key."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import zmq
from zmq.auth.certs import create_certificates, load_certificate

from radios.errors import BadInput

Side = Literal["controller", "agent"]
_SIDES: tuple[Side, Side] = ("controller", "agent")


@dataclass(frozen=True)
class Keys:
    public: bytes
    secret: bytes = field(repr=False)
    peers: tuple[bytes, ...]

    def callback(self, domain: str, key: bytes) -> bool:
        """Whether to let a client in, as ZeroMQ's authenticator asks it."""
        return key in self.peers


def make_keys(folder: Path) -> None:
    """Writes `controller/` and `agent/`, each with all that its side needs and no more."""
    if any((folder / side).exists() for side in _SIDES):
        raise BadInput(f"{folder} has keys already, which agents may rely on. Name a new folder.")
    umask = os.umask(0o077)
    try:
        for side in _SIDES:
            (folder / side).mkdir(parents=True)
        for side, other in (_SIDES, _SIDES[::-1]):
            public, _ = create_certificates(folder / side, side)
            Path(public).rename(folder / other / f"{side}.key")
    except OSError as error:
        raise BadInput(f"Keys cannot be written in {folder}: {error.strerror}.") from None
    finally:
        os.umask(umask)


def load_keys(folder: Path, side: Side) -> Keys:
    """Takes the folder that `make_keys` wrote, or that side's part of it."""
    if os.path.isdir(folder / side):  # noqa: PTH112 (Path.is_dir raises if it may not look)
        folder /= side
    other = "agent" if side == "controller" else "controller"
    if [file.stem for file in folder.glob("*.key_secret")] == [other]:
        raise BadInput(
            f"{folder} holds the {other}'s half of the keys. Use the folder named {side}."
        )
    public, secret = _read(folder / f"{side}.key_secret")
    if secret is None or zmq.curve_public(secret) != public:
        raise BadInput(f"{folder / side}.key_secret holds no matching secret key. Copy it again.")
    files = [folder / "agent.key"] if side == "controller" else sorted(folder.glob("*.key"))
    if not files:
        raise BadInput(f"{folder} has no controller.key, so nobody could use this agent.")
    return Keys(public, secret, tuple(_read(file)[0] for file in files))


def _read(file: Path) -> tuple[bytes, bytes | None]:
    try:
        public, secret = load_certificate(file)
        for key in (public, secret or public):
            zmq.curve_public(key)  # refuses what is not a key
    except (OSError, ValueError, IndexError, zmq.ZMQError):
        raise BadInput(
            f"{file} is missing, unreadable or not a key. Make keys with `testbed keys DIR`, "
            "and copy DIR/agent to each agent's host."
        ) from None
    return public, secret
