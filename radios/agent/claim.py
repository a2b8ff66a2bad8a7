"""Who owns an agent's radio, and which of their requests still count."""

import math
from collections import deque

from radios.agent.messages import Request

CLAIM_S = 3.0  # an owner that has been quiet for this long can be displaced


class Claim:
    def __init__(self, started_by: str | None) -> None:
        self.owner = self.started_by = started_by
        self._heard_s = -math.inf
        self._last_number = 0
        self._displaced: deque[str] = deque(maxlen=1000)  # owners that never let go
        self._latched: deque[str] = deque(maxlen=2000)

    def hear(self, sender: str, now_s: float) -> bool:
        """Notes that the sender lives, and tells whether it is the owner."""
        if sender == self.owner:
            self._heard_s = now_s
        return sender == self.owner

    def is_free(self, now_s: float) -> bool:
        """An agent that a controller started is that controller's for life."""
        return self.started_by is None and now_s - self._heard_s > CLAIM_S

    def take(self, sender: str, now_s: float) -> None:
        if self.owner is not None and self.owner not in self._displaced:
            self._displaced.append(self.owner)
        self.owner, self._heard_s, self._last_number = sender, now_s, 0

    def release(self) -> None:
        self.owner, self._heard_s = self.started_by, -math.inf

    def is_newest(self, request: Request) -> bool:
        """False for a request that is repeated, or was overtaken."""
        if request.number <= self._last_number:
            return False
        self._last_number = request.number
        return True

    def latch(self) -> None:
        """An owner that was displaced may only be frozen, and would come back for the radio."""
        for sender in (*self._displaced, self.owner):
            if sender is not None and sender not in self._latched:
                self._latched.append(sender)

    def is_latched(self, sender: str) -> bool:
        return sender in self._latched
