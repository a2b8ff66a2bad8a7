"""A run again in the emulator, on the gains that it measured."""

from testbed.replay.agreement import Agreement
from testbed.replay.twin import Replay, ReplayResult

__all__ = ["Agreement", "Replay", "ReplayResult"]
