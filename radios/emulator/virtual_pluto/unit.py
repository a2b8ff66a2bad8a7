"""A virtual Pluto as its clients see it: attributes, buffers in real time, and faults."""

import contextlib
import errno
import socket
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from radios.emulator.air import Air
from radios.emulator.virtual_pluto import buffers
from radios.emulator.virtual_pluto.board import Board
from radios.emulator.virtual_pluto.buffers import ReceiveBuffer, TransmitBuffer
from radios.emulator.virtual_pluto.cores import REGISTERS, RX_OVERFLOW, TX_UNDERFLOW
from radios.emulator.virtual_pluto.description import Device
from radios.emulator.virtual_pluto.parsing import Refused

BURST_S = 0.02
_MAX_CONNECTIONS = 64
_DROPPED_SAMPLES = 1001


@dataclass
class Shared:
    """What the virtual Plutos on one air have in common."""

    air: Air
    units: list["VirtualPluto"] = field(default_factory=list)
    lock: threading.RLock = field(default_factory=threading.RLock)
    stopping: threading.Event = field(default_factory=threading.Event)


class VirtualPluto:
    """Safe to use from any thread. Waits happen outside the lock."""

    def __init__(self, shared: Shared, index: int) -> None:
        self._shared, self._air, self._index = shared, shared.air, index
        self.name, self.serial = shared.air.units[index].name, shared.air.units[index].serial
        self._board = Board(shared.air, index)
        self._receiving: list[ReceiveBuffer] = []
        self._sending: list[TransmitBuffer] = []
        self._connections: set[socket.socket] = set()
        self._stalled_until_s = self._down_until_s = 0.0
        self._overflows = 0
        self.bursts = 0  # calibration tones emitted so far
        self._publish()

    def stall(self, duration_s: float) -> None:
        """Answers late, as a hung unit does, and goes on transmitting."""
        self._stalled_until_s = self._now_s() + duration_s

    def restart(self, down_s: float = 0.0, spare: socket.socket | None = None) -> None:
        """Hangs up on everybody, takes no connection for a while, and is then as after boot."""
        with self._changing():
            self._down_until_s, self._stalled_until_s = self._now_s() + down_s, 0.0
            self.hang_up(spare)
            self._board = Board(self._air, self._index)
            self._receiving, self._sending = [], []

    def overflow(self, blocks: int = 1) -> None:
        """The next blocks that are read have a gap, and raise the flag."""
        self._overflows = blocks

    def jump_frequency(self, offset_hz: float) -> None:
        """Moves both oscillators for good, which no attribute shows."""
        with self._shared.lock:
            self._catch_up_all()
            self._air.faults.jump_frequency(self.name, offset_hz)

    def cable_to(self, serial: str, loss_db: float) -> None:
        """Joins this unit to another, or to itself, in place of the air."""
        serials = [unit.serial for unit in self._air.units]
        if serial not in serials:
            raise Refused(errno.ENODEV)
        with self._shared.lock:
            self._catch_up_all()
            self._air.cable(self._index, serials.index(serial), loss_db)

    def uncable(self) -> None:
        with self._shared.lock:
            self._catch_up_all()
            self._air.uncable()

    def admit(self, connection: socket.socket) -> bool:
        with self._shared.lock:
            if self._now_s() < self._down_until_s or len(self._connections) >= _MAX_CONNECTIONS:
                return False
            self._connections.add(connection)
            return True

    def dismiss(self, connection: socket.socket) -> None:
        with self._shared.lock:
            self._connections.discard(connection)

    def hang_up(self, spare: socket.socket | None = None) -> None:
        with self._shared.lock:
            for connection in self._connections - {spare}:
                self._connections.remove(connection)
                with contextlib.suppress(OSError):
                    connection.shutdown(socket.SHUT_RDWR)

    def wait_turn(self, connection: socket.socket) -> bool:
        """Waits out a stall. False if the unit has hung up meanwhile."""
        while connection in self._connections and self._now_s() < self._stalled_until_s:
            self._wait_until(min(self._stalled_until_s, self._now_s() + 0.02))
        return connection in self._connections

    def read(self, device: Device, file: str) -> str:
        with self._shared.lock:
            self._notice_underflows()
            if file == REGISTERS:
                self._notice_overflow()
            if self._board.chip.automatic_gain:  # a read may move the gain
                self._catch_up()
            return self._board.read(device, file)

    def write(self, device: Device, file: str, text: str) -> None:
        with self._changing():
            board, before = self._board, self._board.chip.calibrations
            board.write(device, file, text)
            if board.chip.calibrations == before:
                return
            board.bursts += 1
            self.bursts += 1
        self._wait_until(self._now_s() + BURST_S)
        with self._changing():
            board.bursts -= 1

    def set_kernel_buffers(self, device: Device, count: int) -> None:
        with self._shared.lock:
            core = self._board.core(device)
            if self._sending if core is self._board.dac else self._receiving:
                raise Refused(errno.EBUSY)
            core.kernel_buffers = count

    def open_buffer(
        self, device: Device, samples: int, mask: int, cyclic: bool
    ) -> ReceiveBuffer | TransmitBuffer:
        with self._shared.lock:
            core = self._board.core(device)
            others = self._sending if core is self._board.dac else self._receiving
            if others and (cyclic or others[0].cyclic):
                raise Refused(errno.EBUSY)
            queued = samples + sum(other.samples for other in others)
            if 4 * queued * core.kernel_buffers > buffers.MAX_QUEUE_BYTES:
                raise Refused(errno.ENOMEM)
            if 4 * samples > buffers.MAX_BLOCK_BYTES:
                raise Refused
            if core is self._board.dac:
                self._sending.append(TransmitBuffer(samples, mask, cyclic))
                return self._sending[-1]
            self._receiving.append(
                ReceiveBuffer(
                    samples, mask, cyclic, core.kernel_buffers, core.rate_hz, self._now_s()
                )
            )
            return self._receiving[-1]

    def close_buffer(self, buffer: ReceiveBuffer | TransmitBuffer) -> None:
        """The DAC goes back to its tone generators. The gain and the oscillator stay as set."""
        with self._changing():
            self._receiving = [other for other in self._receiving if other is not buffer]
            if any(other is buffer for other in self._sending):
                self._sending = [other for other in self._sending if other is not buffer]
                if not self._sending:
                    self._board.dac.source, self._board.dac.block = "tones", None

    def receive(self, buffer: ReceiveBuffer, size: int, timeout_s: float) -> bytes:
        parts, missing = [buffer.unread], size - len(buffer.unread)
        while missing > 0:
            parts.append(self._next_block(buffer, timeout_s))
            missing -= len(parts[-1])
        data = b"".join(parts)
        buffer.unread = data[size:]
        return data[:size]

    def transmit(self, buffer: TransmitBuffer, data: bytes) -> None:
        columns = buffers.columns(buffer.mask)
        count, rest = divmod(len(data), 2 * len(columns))
        if rest or count > buffer.samples:
            raise Refused
        if buffer.cyclic and buffer.ends_s is not None:
            raise Refused(errno.EBUSY)
        parts = np.zeros((count, 2), np.float32)
        parts[:, columns] = np.frombuffer(data, "<i2").reshape(count, -1) >> 4
        parts /= 2048
        with self._changing():
            dac = self._board.dac
            if not any(other is buffer for other in self._sending):
                raise Refused(errno.EBADF)
            if buffer.ends_s is None:
                dac.source = "buffer"
            dac.block, block_s = parts.view(np.complex64).ravel(), count / dac.rate_hz
            start_s = max(self._now_s(), buffer.ends_s or 0.0)
            buffer.ends_s = float("inf") if buffer.cyclic else start_s + block_s
        self._wait_until(start_s - (dac.kernel_buffers - 1) * block_s)

    def _next_block(self, buffer: ReceiveBuffer, timeout_s: float) -> bytes:
        with self._shared.lock:
            self._notice_overflow()
            complete_s = buffer.release(self._board.adc.rate_hz, self._now_s())
        deadline_s = self._now_s() + timeout_s if timeout_s else complete_s
        self._wait_until(min(complete_s, deadline_s))
        if deadline_s < complete_s:
            raise Refused(errno.ETIMEDOUT)
        with self._shared.lock:
            self._notice_underflows()
            codes = buffer.take(self._board.render)
            if self._overflows > 0:
                self._overflows -= 1
                self._board.adc.status |= RX_OVERFLOW
                half = len(codes) // 2
                codes[half:] = np.roll(codes[half:], -_DROPPED_SAMPLES, axis=0)
        return (codes if buffer.mask == 3 else codes[:, buffer.mask - 1]).tobytes()

    def _notice_overflow(self) -> None:
        if any(buffer.full_at_s < self._now_s() for buffer in self._receiving):
            self._board.adc.status |= RX_OVERFLOW

    def _notice_underflows(self) -> None:
        """Ends, on every unit, a stream whose client has stopped feeding it."""
        for unit in self._shared.units:
            ends_s = max((buffer.ends_s or 0.0 for buffer in unit._sending), default=0.0)
            if unit._board.dac.block is not None and ends_s < self._now_s():
                unit._board.dac.block = None
                unit._board.dac.status |= TX_UNDERFLOW
                unit._publish(ends_s)

    @contextlib.contextmanager
    def _changing(self) -> Iterator[None]:
        with self._shared.lock:
            self._notice_underflows()
            if self._board.chip.automatic_gain or self._board.chip.digital_loopback:
                self._catch_up()
            try:
                yield
            finally:
                self._publish()

    def _publish(self, since_s: float | None = None) -> None:
        """Tells the air what has changed, once every sample due before then has been computed."""
        current = self._air.settings(self._index)
        changes = {
            key: value
            for key, value in self._board.settings().items()
            if (value is not current.waveform if key == "waveform" else value != vars(current)[key])
        }
        if changes:
            heard_by_others = (current.tx_on or "tx_on" in changes) and not changes.keys() <= {
                "rx_gain_db", "rx_hz",
            }  # fmt: skip
            for unit in self._shared.units if heard_by_others else [self]:
                unit._catch_up(since_s)
            self._air.configure(self._index, **changes)

    def _catch_up(self, until_s: float | None = None) -> None:
        for buffer in self._receiving:
            buffer.fill_until(self._now_s() if until_s is None else until_s, self._board.render)

    def _catch_up_all(self) -> None:
        for unit in self._shared.units:
            unit._catch_up()

    def _now_s(self) -> float:
        return self._air.clock.now_s()

    def _wait_until(self, time_s: float) -> None:
        if self._shared.stopping.wait(max(0.0, time_s - self._now_s())):
            raise EOFError
