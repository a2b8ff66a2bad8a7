"""Plutos made of software: iiod servers on loopback that share the emulated air in real time."""

from radios.emulator.virtual_pluto.remote import RemoteControl
from radios.emulator.virtual_pluto.server import VirtualPlutos

__all__ = ["RemoteControl", "VirtualPlutos"]
