"""Virtual Plutos for tests, and a plain client of the iiod protocol."""

import contextlib
import socket

import numpy as np

from radios.clock import WallClock
from radios.emulator.air import Air
from radios.emulator.channel import Channel, Propagation
from radios.emulator.motion import Track
from radios.emulator.unit import Unit
from radios.emulator.virtual_pluto import VirtualPlutos
from radios.errors import RadioError
from radios.profile import load_profile
from tests.support import missing_tool

CENTER_HZ, RATE_HZ, LOSS_DB = 915e6, 4.096e6, 40.0


def two_radio_air(clock):
    """Radios "a" and "b", `LOSS_DB` apart."""
    units = [Unit(name, load_profile("pluto"), seed=1) for name in "ab"]
    channel = Channel(Propagation(), [Track(), Track()], np.full((2, 2), -LOSS_DB))
    return Air(units, channel, clock, seed=1)


def two_plutos():
    return VirtualPlutos(two_radio_air(WallClock()))


def vendor_library():
    """The modules `adi` and `iio`."""
    from radios.drivers.pluto import load_library

    try:
        return load_library()
    except RadioError:
        missing_tool("libiio0")


@contextlib.contextmanager
def plain_pluto(uri):
    """pyadi-iio's own class, as a user's script has it."""
    sdr = vendor_library()[0].Pluto(uri)
    try:
        yield sdr
    finally:
        sdr.rx_destroy_buffer()
        sdr.tx_destroy_buffer()


def tone(offset_hz, rate_hz=RATE_HZ, samples=4096):
    return np.exp(2j * np.pi * offset_hz / rate_hz * np.arange(samples)).astype(np.complex64)


def line(samples, near_hz, rate_hz=RATE_HZ, span_hz=100e3):
    """The power in dBFS and the frequency of the strongest line near a frequency."""
    window = np.blackman(len(samples))
    power = np.abs(np.fft.fft(samples * window)) ** 2 / (len(samples) * (window**2).sum())
    frequency_hz = np.fft.fftfreq(len(samples), 1 / rate_hz)
    peak = np.argmax(np.where(np.abs(frequency_hz - near_hz) < span_hz, power, 0))
    bins = (peak + np.arange(-4, 5)) % len(samples)
    return 10 * np.log10(power[bins].sum()), np.average(frequency_hz[bins], weights=power[bins])


class Client:
    """Speaks to an iiod server with no library in between."""

    def __init__(self, uri):
        _, host, port = uri.split(":")
        self.socket = socket.create_connection((host, int(port)), timeout=20)
        self.stream = self.socket.makefile("rb")

    def ask(self, request, payload=b""):
        self.socket.sendall(request.encode() + b"\r\n" + payload)
        return int(self.stream.readline())

    def read(self, target):
        """The attribute's text, or minus an errno."""
        count = self.ask(f"READ {target}")
        return count if count < 0 else self.stream.read(count + 1)[:-2].decode()

    def write(self, target, value):
        """Zero, or minus an errno."""
        payload = str(value).encode() + b"\0"
        return min(self.ask(f"WRITE {target} {len(payload)}", payload), 0)

    def close(self):
        self.stream.close()
        self.socket.close()
