"""What a node does with an order, for all radios at once: ceiling, steps, lease and halt."""

import threading
from collections.abc import Mapping, Sequence

import numpy as np

from radios.dsp.signals import Comb, Radar, Signal, Tone
from radios.dsp.waveforms import radar_buffer_samples
from radios.emulator.air import Air
from radios.errors import BadInput, OrderRefused
from radios.fleet import MAX_LEASE_S, SILENT_DBM, Band, NodeInfo
from radios.units import Array, Indices, Mask, to_watts

_ROUNDING_DB = 1e-6
NO_COMB = -1


class Transmitters:
    """`error_db` is how much more each radio truly sends than its node believes."""

    def __init__(self, air: Air, band: Band, nodes: Sequence[NodeInfo], error_db: Array) -> None:
        count = len(nodes)
        self._air, self._band, self._error_db = air, band, error_db
        self._min_dbm = np.array([node.min_power_dbm for node in nodes])
        self._step_db = np.array([node.power_step_db for node in nodes])
        gains = [unit.profile.tx_gain for unit in air.units]
        self._top_step = np.array([round((g.max_db - g.min_db) / g.step_db) for g in gains])

        self._assigned: dict[int, Signal] = {}
        self._has_signal = np.zeros(count, bool)
        self._restarts = np.zeros(count, bool)  # its next order starts the signal afresh
        self._power_w: Array = np.zeros(count)
        self._lease_ends_s = np.full(count, -np.inf)
        self._unsure = np.zeros(count, bool)  # its node could not confirm that it is silent
        self._lock = threading.Lock()

        self.halted = False
        self.sending: dict[int, Signal] = {}
        self.slot = np.full(count, NO_COMB)
        self.slots = np.zeros(count, int)
        self.radars: dict[int, tuple[Radar, float]] = {}  # and the time of its first sample
        air.faults.on_drop.append(self._unplug)

    def assign(self, signals: Mapping[int, Signal]) -> None:
        for radio, signal in signals.items():
            if signal == self._assigned.get(radio):
                continue
            rate_hz = self._band.sample_rate_hz
            if isinstance(signal, Tone) and not abs(signal.offset_hz) < rate_hz / 2:
                raise OrderRefused(f"a tone at {signal.offset_hz:g} Hz is outside the band")
            if isinstance(signal, Comb) and not 0 <= signal.slot < signal.slots:
                raise BadInput(f"There is no slot {signal.slot} among {signal.slots}.")
            if isinstance(signal, Radar):
                radar_buffer_samples(signal, rate_hz)
            with self._lock:
                self._assigned[int(radio)] = signal
                self._has_signal[radio] = self._restarts[radio] = True

    def order(
        self, radios: Indices, power_dbm: Array, lease_s: float
    ) -> tuple[Array, dict[int, str]]:
        """The powers applied, and why each radio that refused or failed did. Those fall silent."""
        now_s = self._air.clock.now_s()
        lowest_dbm, step_db = self._min_dbm[radios], self._step_db[radios]
        steps = np.floor((power_dbm + _ROUNDING_DB - lowest_dbm) / step_db)
        applied_dbm = lowest_dbm + np.minimum(steps, self._top_step[radios]) * step_db
        with self._lock:
            on = (steps >= 0) & (not self.halted)
            failures = self._failures(radios, power_dbm, lease_s, on)
            failed = np.isin(radios, list(failures)) if failures else np.zeros_like(on)
            on &= ~failed
            applied_dbm[~on] = SILENT_DBM
            restarting = radios[on & self._restarts[radios]]
            if len(restarting):
                self._start(radios[self._restarts[radios] & self._has_signal[radios]], now_s)
            for radio in self.radars.keys() & radios[on].tolist() if self.radars else ():
                if not self._is_on(now_s)[radio]:
                    self._start(np.array([radio]), now_s)
            self._power_w[radios] = to_watts(applied_dbm + self._error_db[radios])
            self._lease_ends_s[radios] = now_s + lease_s if 0 < lease_s <= MAX_LEASE_S else now_s
            self._unsure[radios] = on | failed
        applied_dbm[failed] = np.nan
        return applied_dbm, failures

    def power_w(self, time_s: float) -> Array:
        """What each radio truly sends: a radar's peak, and otherwise the mean."""
        with self._lock:
            return np.where(self._is_on(time_s), self._power_w, 0.0)

    def halt(self) -> None:
        with self._lock:
            self.halted = True
            self._power_w[:] = 0

    def _is_on(self, time_s: float) -> Mask:
        return (self._power_w > 0) & (time_s <= self._lease_ends_s)

    def _unplug(self, radio: int) -> None:
        with self._lock:
            self._power_w[radio] = 0

    def _failures(
        self, radios: Indices, power_dbm: Array, lease_s: float, on: Mask
    ) -> dict[int, str]:
        failures: dict[int, str] = {}
        if unreachable := self._air.faults.unreachable():
            asked = radios[on | self._unsure[radios]].tolist()
            failures = {radio: unreachable[radio] for radio in unreachable.keys() & asked}
        for radio in radios[on & ~self._has_signal[radios]].tolist():
            failures[radio] = "it was given a power but no signal to send"
        if not 0 < lease_s <= MAX_LEASE_S:
            reason = f"a lease must be over 0 and at most {MAX_LEASE_S:g} s"
            failures = dict.fromkeys(radios.tolist(), reason)
        ceiling_dbm = self._band.max_power_dbm
        for place in np.flatnonzero(~(power_dbm <= ceiling_dbm + _ROUNDING_DB)):
            failures[int(radios[place])] = (
                f"{power_dbm[place]:g} dBm is not at or under the band's ceiling of "
                f"{ceiling_dbm:g} dBm"
            )
        return failures

    def _start(self, radios: Indices, now_s: float) -> None:
        for radio in radios.tolist():
            self.sending[radio] = signal = self._assigned[radio]
            self.slot[radio] = signal.slot if isinstance(signal, Comb) else NO_COMB
            self.slots[radio] = signal.slots if isinstance(signal, Comb) else 0
            self.radars.pop(radio, None)
            if isinstance(signal, Radar):
                self.radars[radio] = (signal, now_s + self._air.units[radio].latency_s)
        self._restarts[radios] = False
