"""The kernel's queues of sample blocks, which fill and drain in real time."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

MAX_BLOCK_BYTES = 64 << 20
MAX_QUEUE_BYTES = 256 << 20
_CHUNK_SAMPLES = 1 << 20

Codes = NDArray[np.int16]  # [sample, (I, Q)]
Render = Callable[[float, int], Codes]  # from a start time and a count


def columns(mask: int) -> list[int]:
    return [column for column in (0, 1) if mask >> column & 1]


@dataclass
class TransmitBuffer:
    samples: int
    mask: int
    cyclic: bool
    ends_s: float | None = None  # when what has been pushed runs out


@dataclass
class _Block:
    start_s: float
    rate_hz: float
    codes: Codes
    filled: int = 0

    @property
    def end_s(self) -> float:
        return self.start_s + len(self.codes) / self.rate_hz


class ReceiveBuffer:
    """Capture starts at once and stops while the queue is full, so blocks can be of any age.

    Samples are computed only when they are read, or when the air is about to change under them.
    """

    def __init__(
        self, samples: int, mask: int, cyclic: bool, blocks: int, rate_hz: float, now_s: float
    ) -> None:
        self.samples, self.mask, self.cyclic = samples, mask, cyclic
        self.unread = b""
        self.full_at_s = now_s
        self._queue: deque[_Block] = deque()
        self._holding = False
        for _ in range(blocks):
            self._enqueue(rate_hz, now_s)

    def release(self, rate_hz: float, now_s: float) -> float:
        """Gives back the block last read. Returns when the next one is complete."""
        if self._holding:
            self._holding = False
            self._enqueue(rate_hz, now_s)
        return self._queue[0].end_s

    def take(self, render: Render) -> Codes:
        block, self._holding = self._queue.popleft(), True
        _fill(block, self.samples, render)
        return block.codes

    def fill_until(self, time_s: float, render: Render) -> None:
        for block in self._queue:
            _fill(block, min(int((time_s - block.start_s) * block.rate_hz), self.samples), render)

    def _enqueue(self, rate_hz: float, now_s: float) -> None:
        block = _Block(max(now_s, self.full_at_s), rate_hz, np.empty((self.samples, 2), np.int16))
        self._queue.append(block)
        self.full_at_s = block.end_s


def _fill(block: _Block, until: int, render: Render) -> None:
    """Computes whole chunks and keeps the part that is due, so that the parts join exactly."""
    while block.filled < until:
        first = block.filled - block.filled % _CHUNK_SAMPLES
        count = min(_CHUNK_SAMPLES, len(block.codes) - first)
        last = min(until, first + count)
        chunk = render(block.start_s + first / block.rate_hz, count)
        block.codes[block.filled : last] = chunk[block.filled - first : last - first]
        block.filled = last
