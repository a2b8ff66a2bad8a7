"""Holds USRP drivers for a test, inside the network namespace and the agent environment.

It reads pickled calls on standard input and answers on standard output.
"""

import ctypes
import os
import pickle
import runpy
import socket
import sys
import threading
from pathlib import Path

runpy.run_path(str(Path(__file__).parents[2] / "radios/agent/launch.py"))["load_packages"]()

from radios.drivers.usrp import UsrpRadio  # noqa: E402
from radios.profile import load_profile  # noqa: E402


class Spoiler:
    """Stands round a real streamer and its metadata, and reports an error on the third packet.

    The SoapySDR bridge has no way to say `alignment` or `out_of_sequence`, and UHD's metadata
    cannot be written from Python.
    """

    def __init__(self, receiver, code, out_of_sequence):
        self._streamer, self._metadata, self._calls = receiver._streamer, receiver._metadata, 0
        self._error = {
            "error_code": getattr(receiver._types.RXMetadataErrorCode, code),
            "out_of_sequence": out_of_sequence,
        }
        self.issue_stream_cmd = self._streamer.issue_stream_cmd
        receiver._streamer = receiver._metadata = self

    def recv(self, buffer, _, timeout_s):
        self._calls += 1
        return self._streamer.recv(buffer[:2040], self._metadata, timeout_s)

    def __getattr__(self, name):
        spoilt = self._error if self._calls == 3 else {}
        return spoilt.get(name, getattr(self._metadata, name))


class Host:
    def __init__(self, module):
        self.radios = {}
        self.device = ctypes.CDLL(module)
        self.device.test_device_get.restype = ctypes.c_double

    def open(self, args, model):
        self.radios[args] = UsrpRadio(args, load_profile(model))

    def call(self, args, name, *arguments):
        found = getattr(self.radios[args], name)
        return found(*arguments) if callable(found) else found

    def call_soon(self, delay_s, args, name):
        threading.Timer(delay_s, self.call, (args, name)).start()

    def spoil(self, args, code, out_of_sequence):
        Spoiler(self.radios[args]._device.receiver, code, out_of_sequence)

    def get(self, serial, name):
        return self.device.test_device_get(serial.encode(), name.encode())

    def set(self, serial, name, value):
        self.device.test_device_set(serial.encode(), name.encode(), ctypes.c_double(value))


def main():
    # UHD's discovery broadcasts on every interface.
    assert [name for _, name in socket.if_nameindex()] == ["lo"]
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    host = Host(sys.argv[1])
    while sys.stdin.buffer.peek(1):
        name, arguments = pickle.load(sys.stdin.buffer)
        try:
            answer = getattr(host, name)(*arguments)
        except Exception as error:
            answer = error.with_traceback(None)
        pickle.dump(answer, answers, protocol=4)
        answers.flush()


main()
