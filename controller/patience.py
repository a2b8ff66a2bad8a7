"""Before time 0 every radio is needed, so a round is repeated until all have answered."""

from collections.abc import Callable
from typing import TypeVar

from radios.clock import Clock
from radios.errors import NodesUnavailable, RadioError
from radios.fleet import Fleet

Result = TypeVar("Result")

_TRIES = 3
_PATIENCE_S = 5.0  # long enough for an agent to be started again
_PAUSE_S = 0.1


class Halted(RadioError):
    """The radios were latched silent during a measurement."""


def insist(fleet: Fleet, clock: Clock, attempt: Callable[[], Result | None]) -> Result:
    """`attempt` gives None for a round that a radio missed, or that outlasted its lease."""
    give_up_s, slow_rounds = clock.now_s() + _PATIENCE_S, 0
    while slow_rounds < _TRIES:
        result = attempt()
        if fleet.halted:
            raise Halted("The radios were silenced before the measurement was complete.")
        if result is not None:
            return result
        reasons = {fleet.nodes[radio].name: why for radio, why in dict(fleet.faults).items()}
        if reasons and clock.now_s() > give_up_s:
            raise NodesUnavailable(reasons)
        slow_rounds += not reasons
        clock.wait_until(clock.now_s() + _PAUSE_S)
    raise RadioError(
        "A round of captures takes longer than the lease on this machine. Raise control.lease_s."
    )
