"""A fleet of emulated nodes in this process."""

import contextlib
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from radios.clock import Clock
from radios.dsp.comb import max_slots
from radios.dsp.signals import Signal
from radios.errors import RadioError
from radios.fleet import MAX_COMB_SLOTS, Applied, Band, NodeInfo, Recording
from radios.node import Node
from radios.readings import Readings
from radios.units import Array, Indices, Mask

Answer = TypeVar("Answer")


class LocalFleet:
    """Implements `Fleet`. `prepare(listeners, samples)` lets the air mix a round in one go."""

    def __init__(
        self,
        nodes: Sequence[Node],
        band: Band,
        clock: Clock,
        prepare: Callable[[Indices, int], None] | None = None,
    ) -> None:
        self.band = band
        self.nodes: tuple[NodeInfo, ...] = tuple(node.info for node in nodes)
        self.max_slots = min(MAX_COMB_SLOTS, max_slots(band.sample_rate_hz, band.capture_samples))
        self.faults: dict[int, str] = {}
        self.halted = False
        self._nodes = list(nodes)
        self._prepare = prepare or (lambda listeners, samples: None)
        self._pool = ThreadPoolExecutor(min(os.cpu_count() or 1, 8), "node")
        self._stop_watching = clock.watch(self._check_leases)

    def _check_leases(self) -> None:
        for node in self._nodes:
            node.check_lease()

    def _ask(self, radio: int, question: Callable[..., Answer], *args: object) -> Answer | None:
        try:
            answer = question(self._nodes[radio], *args)
        except RadioError as error:
            self.faults[int(radio)] = str(error)
            return None
        self.faults.pop(int(radio), None)
        return answer

    def _ask_at_once(
        self,
        listeners: Indices,
        question: Callable[..., Answer],
        args: Iterable[tuple[object, ...]],
    ) -> list[Answer | None]:
        self._prepare(listeners, self.band.capture_samples)
        asked = [
            self._pool.submit(self._ask, radio, question, *own_args)
            for radio, own_args in zip(listeners, args, strict=True)
        ]
        return [answer.result() for answer in asked]

    def assign(self, signals: Mapping[int, Signal]) -> None:
        for radio, signal in signals.items():
            self._nodes[radio].assign(signal)

    def transmit(self, radios: Indices, power_dbm: Array, lease_s: float) -> Applied:
        applied = [
            self._ask(radio, Node.transmit, float(power), lease_s)
            for radio, power in zip(radios, power_dbm, strict=True)
        ]
        return Applied(np.array([np.nan if power is None else power for power in applied]))

    def shift_frequency(self, radios: Indices, offset_hz: Array) -> None:
        for radio, offset in zip(radios, offset_hz, strict=True):
            self._ask(radio, Node.shift_frequency, float(offset))

    def measure(
        self, listeners: Indices, slots: int, sensing: Mask, sensing_captures: int = 1
    ) -> Readings:
        args = ((slots, bool(sense), sensing_captures) for sense in sensing)
        return Readings.gather(listeners, slots, self._ask_at_once(listeners, Node.measure, args))

    def find_tone(self, listeners: Indices, offset_hz: float) -> tuple[Array, Array]:
        heard = self._ask_at_once(listeners, Node.find_tone, [(offset_hz,)] * len(listeners))
        found = np.array([tone or (np.nan, np.nan) for tone in heard]).reshape(-1, 2)
        return found[:, 0], found[:, 1]

    def record(
        self, radio: int, samples: int | None = None, rx_gain_db: float | None = None
    ) -> Recording:
        return self._nodes[radio].record(samples, rx_gain_db)

    def halt(self) -> Mapping[str, str]:
        self.halted = True
        for radio in range(len(self._nodes)):
            self._ask(radio, Node.halt)
        return {self.nodes[radio].name: why for radio, why in dict(self.faults).items()}

    def rearm(self) -> None:
        self.halted = False
        for node in self._nodes:
            node.rearm()

    def close(self) -> Mapping[str, str]:
        self._stop_watching()
        for node in self._nodes:
            with contextlib.suppress(RadioError):
                node.close()
        self._pool.shutdown()
        return {}
