"""Rate, frequency and lock. UHD takes the nearest value without an error, so all is read back."""

import math
import time
from collections.abc import Callable
from typing import Any

from radios.errors import RadioError

LOCK_S = 1.0
_FREQUENCY_TOLERANCE_HZ = 1.0
_USABLE_SHARE = 0.8  # of the converter's band; its filters roll off beyond


def lo_offset_hz(sample_rate_hz: float, master_clock_hz: float) -> float:
    """How far to tune the oscillator from the centre to put DC and leakage outside the band.

    It is 0 where the converter is too slow to leave room for that."""
    room_hz = _USABLE_SHARE * master_clock_hz / 2 - sample_rate_hz / 2
    return min(sample_rate_hz, room_hz) if room_hz >= 0.6 * sample_rate_hz else 0.0


def wait_for_lock(sensor: Callable[[], Any], failure: str) -> None:
    deadline_s = time.monotonic() + LOCK_S
    while not sensor().to_bool():
        if time.monotonic() > deadline_s:
            raise RadioError(failure)
        time.sleep(0.002)


class Chain:
    """The receive or the transmit side of one channel. UHD has the same calls for both."""

    def __init__(self, uhd: Any, usrp: Any, side: str, channel: int) -> None:
        self._types, self._usrp = uhd.types, usrp
        self._side, self._channel = side, channel
        self._name = {"rx": "receiver", "tx": "transmitter"}[side]

    def get(self, setting: str, *args: object) -> Any:
        return getattr(self._usrp, f"get_{self._side}_{setting}")(*args, self._channel)

    def set(self, setting: str, value: object) -> None:
        getattr(self._usrp, f"set_{self._side}_{setting}")(value, self._channel)

    def select_antenna(self, port: str) -> None:
        if port not in (ports := self.get("antennas")):
            raise RadioError(
                f"The USRP's {self._name} has no port {port!r}. "
                f"Set {self._side}_antenna in its uri to one of {', '.join(ports)}."
            )
        self.set("antenna", port)

    def set_gain(self, gain_db: float) -> float:
        self.set("gain", gain_db)
        if not abs((applied_db := self.get("gain")) - gain_db) < 0.01:
            raise RadioError(
                f"The USRP's {self._name} took a gain of {applied_db:g} dB for {gain_db:g} dB."
            )
        return gain_db

    def check_rate(self, sample_rate_hz: float) -> None:
        if not math.isclose(applied_hz := self.get("rate"), sample_rate_hz, rel_tol=1e-7):
            raise RadioError(
                f"The USRP's {self._name} runs at {applied_hz:.0f} S/s, not {sample_rate_hz:.0f}. "
                f"The rate must divide its master clock ({self._usrp.get_master_clock_rate():.0f} "
                "Hz): change band.sample_rate_hz, or add master_clock_rate=HZ to its uri."
            )

    def tune(self, center_hz: float, sample_rate_hz: float) -> None:
        offset_hz = lo_offset_hz(sample_rate_hz, self._usrp.get_master_clock_rate())
        oscillator_range = getattr(self._usrp, f"get_fe_{self._side}_freq_range")(self._channel)
        if center_hz + offset_hz > oscillator_range.stop():
            offset_hz = -offset_hz
        needed_hz = 2 * abs(offset_hz) + sample_rate_hz
        if self.get("bandwidth") < needed_hz:
            self.set("bandwidth", needed_hz)
            if self.get("bandwidth") < 0.999 * needed_hz:
                offset_hz = 0.0  # the analogue filter would cut into the band
        self._request(self._types.TuneRequest(center_hz, offset_hz), center_hz)
        if "lo_locked" in self.get("sensor_names"):
            wait_for_lock(
                lambda: self.get("sensor", "lo_locked"),
                f"The oscillator of the USRP's {self._name} does not lock. Check its reference.",
            )

    def shift(self, frequency_hz: float) -> None:
        """Moves only the digital mixer, so nothing unlocks or recalibrates."""
        request = self._types.TuneRequest(frequency_hz)
        request.rf_freq_policy = self._types.TuneRequestPolicy.none
        self._request(request, frequency_hz)

    def _request(self, request: Any, frequency_hz: float) -> None:
        self.set("freq", request)
        if not abs((applied_hz := self.get("freq")) - frequency_hz) <= _FREQUENCY_TOLERANCE_HZ:
            raise RadioError(
                f"The USRP's {self._name} tuned to {applied_hz:.0f} Hz, not {frequency_hz:.0f}."
            )
