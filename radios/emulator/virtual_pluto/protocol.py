"""One client's conversation in the text protocol of iiod 0.x.

A request is a line of words. A reply starts with a number, which is minus an errno on failure.
"""

import contextlib
import errno
import io
import re
import socket
import struct
from collections.abc import Callable

from radios.emulator.virtual_pluto.buffers import MAX_BLOCK_BYTES, ReceiveBuffer, TransmitBuffer
from radios.emulator.virtual_pluto.description import Device, context_xml, find_device
from radios.emulator.virtual_pluto.parsing import Refused, decimal, integer
from radios.emulator.virtual_pluto.unit import VirtualPluto

MAX_LINE_BYTES = 1024
MAX_VALUE_BYTES = 65536
_CHUNK_BYTES = 1 << 20


class Session:
    """A buffer belongs to its connection, and ends with it. Settings belong to the radio."""

    def __init__(self, connection: socket.socket, unit: VirtualPluto) -> None:
        self._connection, self._unit = connection, unit
        self._stream = io.BufferedReader(socket.SocketIO(connection, "rb"))
        self._buffers: dict[str, ReceiveBuffer | TransmitBuffer] = {}
        self._timeout_s = 0.0
        self._cabled = False
        self._commands: dict[str, Callable[[list[str]], bytes]] = {
            "VERSION": lambda _: b"0.24.virtual\n",
            "PRINT": lambda _: _counted(context_xml(unit.serial)),
            "TIMEOUT": self._set_timeout,
            "READ": self._read,
            "WRITE": self._write,
            "OPEN": self._open,
            "CLOSE": self._close,
            "READBUF": self._read_buffer,
            "WRITEBUF": self._write_buffer,
            "SET": self._set_buffer_count,
            "GETTRIG": self._no_trigger,
            "SETTRIG": self._no_trigger,
            "VIRTUAL": self._control,
        }

    def serve(self) -> None:
        try:
            with contextlib.suppress(EOFError, OSError):
                self._converse()
            with contextlib.suppress(EOFError):  # a hung radio does not notice its client leave
                self._unit.wait_turn(self._connection)
        finally:
            for buffer in self._buffers.values():
                self._unit.close_buffer(buffer)
            if self._cabled:
                self._unit.uncable()

    def _converse(self) -> None:
        self._connection.setblocking(True)
        self._connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while True:
            verb, *words = self._next_request()
            if not self._unit.wait_turn(self._connection) or verb.upper() == "EXIT":
                return
            try:
                if verb.upper() not in self._commands:
                    raise Refused
                reply = self._commands[verb.upper()](words)
            except Refused as refusal:
                reply = _number(-refusal.code)
            self._connection.sendall(reply)

    def _next_request(self) -> list[str]:
        overlong = False
        while line := self._stream.readline(MAX_LINE_BYTES):
            if not line.endswith(b"\n"):
                overlong = True
            elif overlong:
                return ["overlong"]
            elif line.strip():
                return [word.decode("ascii", "replace") for word in line.split()]
        raise EOFError

    def _payload(self, size: int) -> bytes:
        data = self._stream.read(size)
        if len(data) < size:
            raise EOFError
        return data

    def _set_timeout(self, words: list[str]) -> bytes:
        self._timeout_s = integer(_exactly(1, words)[0]) / 1000
        return _number(0)

    def _read(self, words: list[str]) -> bytes:
        device, files, name = _target(words)
        if name is not None:
            return _counted(self._unit.read(device, files[name]).encode() + b"\0")
        values = b""
        for name in sorted(files):
            try:
                value = self._unit.read(device, files[name]).encode() + b"\0"
                values += struct.pack(">i", len(value)) + value + bytes(-len(value) % 4)
            except Refused as refusal:
                values += struct.pack(">i", -refusal.code)
        return _counted(values)

    def _write(self, words: list[str]) -> bytes:
        size = integer(words[-1] if words else "")
        # The value follows unasked, so it must be taken even to refuse it.
        if size > MAX_VALUE_BYTES:
            for start in range(0, size, _CHUNK_BYTES):
                self._payload(min(_CHUNK_BYTES, size - start))
            raise Refused
        text = self._payload(size).partition(b"\0")[0].decode("ascii", "replace").strip()
        device, files, name = _target(words[:-1])
        if name is None:
            raise Refused
        self._unit.write(device, files[name], text)
        return _number(size)

    def _open(self, words: list[str]) -> bytes:
        cyclic = len(words) == 4 and words[3].upper() == "CYCLIC"
        name, samples, mask = _exactly(3, words[:3] if cyclic else words)
        device = _device(name)
        if not re.fullmatch("0000000[123]", mask):
            raise Refused
        if device.id in self._buffers:
            raise Refused(errno.EBUSY)
        buffer = self._unit.open_buffer(device, integer(samples, 1), int(mask), cyclic)
        self._buffers[device.id] = buffer
        return _number(0)

    def _close(self, words: list[str]) -> bytes:
        buffer = self._buffers.pop(_device(_exactly(1, words)[0]).id, None)
        if buffer is None:
            raise Refused(errno.ENXIO)
        self._unit.close_buffer(buffer)
        return _number(0)

    def _read_buffer(self, words: list[str]) -> bytes:
        name, size = _exactly(2, words)
        buffer = self._buffers.get(_device(name).id)
        if not isinstance(buffer, ReceiveBuffer):
            raise Refused(errno.EBADF)
        data = self._unit.receive(buffer, integer(size, 1, MAX_BLOCK_BYTES), self._timeout_s)
        return b"%d\n%08x\n%b" % (len(data), buffer.mask, data)

    def _write_buffer(self, words: list[str]) -> bytes:
        name, size = _exactly(2, words)
        buffer = self._buffers.get(_device(name).id)
        if not isinstance(buffer, TransmitBuffer):
            raise Refused(errno.EBADF)
        count = integer(size, 1, MAX_BLOCK_BYTES)
        self._connection.sendall(_number(0))
        self._unit.transmit(buffer, self._payload(count))
        return _number(count)

    def _set_buffer_count(self, words: list[str]) -> bytes:
        name, key, count = _exactly(3, words)
        if key.upper() != "BUFFERS_COUNT":
            raise Refused
        self._unit.set_kernel_buffers(_device(name), integer(count, 1, 64))
        return _number(0)

    def _no_trigger(self, words: list[str]) -> bytes:
        _device(words[0] if words else "")
        raise Refused(errno.ENOENT)

    def _control(self, words: list[str]) -> bytes:
        """Our one addition to the protocol: faults, and a cable that lasts as long as we do."""
        match [word.lower() for word in words]:
            case ["stall", seconds]:
                self._unit.stall(decimal(seconds, 0, 3600))
            case ["restart", seconds]:
                self._unit.restart(decimal(seconds, 0, 3600), spare=self._connection)
            case ["overflow"]:
                self._unit.overflow()
            case ["jump", offset_hz]:
                self._unit.jump_frequency(decimal(offset_hz, -1e8, 1e8))
            case ["cable", _, loss_db]:
                self._unit.cable_to(words[1], decimal(loss_db, 0, 200))
                self._cabled = True
            case ["uncable"]:
                self._unit.uncable()
                self._cabled = False
            case _:
                raise Refused
        return _number(0)


def _target(words: list[str]) -> tuple[Device, dict[str, str], str | None]:
    """The device, the files of the attributes in the scope named, and the one asked for."""
    if not words:
        raise Refused
    device, rest = _device(words[0]), words[1:]
    scope = rest[0].upper() if rest else ""
    if scope in ("INPUT", "OUTPUT"):
        channel = device.channel(rest[1] if rest[1:] else "", scope == "OUTPUT")
        if channel is None:
            raise Refused(errno.ENXIO)
        files, rest = {name: channel.file(name) for name in channel.values}, rest[2:]
    elif scope in ("DEBUG", "BUFFER"):
        names = device.debug if scope == "DEBUG" else device.buffer
        files, rest = {name: f"{scope.lower()}/{name}" for name in names}, rest[1:]
    else:
        files = {name: name for name in device.attributes}
    if len(rest) > 1:
        raise Refused
    if rest and rest[0] not in files:
        raise Refused(errno.ENOENT)
    return device, files, rest[0] if rest else None


def _device(id_or_name: str) -> Device:
    device = find_device(id_or_name)
    if device is None:
        raise Refused(errno.ENODEV)
    return device


def _exactly(count: int, words: list[str]) -> list[str]:
    if len(words) != count:
        raise Refused
    return words


def _number(value: int) -> bytes:
    return b"%d\n" % value


def _counted(data: bytes) -> bytes:
    return b"%d\n%b\n" % (len(data), data)
