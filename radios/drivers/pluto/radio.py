"""The `Radio` interface on a Pluto: checks what is asked, and recovers from a lost connection."""

import atexit
import contextlib
import errno
import math
import threading
from collections.abc import Iterator

import numpy as np

from radios.drivers.pluto.connection import MAX_BUFFER_SAMPLES, Connection, WrongAnswer
from radios.drivers.pluto.library import check_uri
from radios.errors import OrderRefused, RadioError
from radios.profile import Profile
from radios.radio import Capture, RadioInfo
from radios.units import Samples

_FAILURES = (OSError, WrongAnswer, UnicodeDecodeError)


class PlutoRadio:
    """`silence` may come from another thread, and does not wait for a capture.

    When the unit fails a call, the call raises `RadioError` and the waveform is gone. The driver
    connects again, silent and tuned as before: at once if it can, or else at the next call.
    """

    def __init__(self, uri: str, profile: Profile, timeout_s: float = 1.0) -> None:
        check_uri(uri)
        self._uri, self._profile, self._timeout_s = uri, profile, timeout_s
        self._connection: Connection | None = None
        self._serial: str | None = None
        self._info: RadioInfo | None = None
        self._frequency_range_hz = profile.frequency_range_hz
        self._center_hz = self._offset_hz = self._rate_hz = self._rx_gain_db = 0.0
        self._closed = False
        self._lock = threading.RLock()
        self._connect()
        atexit.register(self._close_at_exit)

    def tune(self, center_hz: float, sample_rate_hz: float) -> RadioInfo:
        self._check_range("sample rate", sample_rate_hz, self._profile.sample_rate_range_hz)
        with self._connected() as unit:
            self._frequency_range_hz = unit.frequency_range_hz()
            self._check_range("frequency", center_hz, self._frequency_range_hz)
            self._info = None
            unit.configure(center_hz, sample_rate_hz)
            rx_gain = unit.rx_gain_range()
            unit.set_rx_gain(rx_gain.min_db)
        self._center_hz, self._offset_hz, self._rate_hz = center_hz, 0.0, sample_rate_hz
        self._rx_gain_db = rx_gain.min_db
        self._info = RadioInfo(unit.serial, self._profile.tx_gain, rx_gain, versions=unit.versions)
        return self._info

    def shift_frequency(self, offset_hz: float) -> None:
        self._tuned()
        self._check_range("frequency", self._center_hz + offset_hz, self._frequency_range_hz)
        with self._connected() as unit:
            if round(offset_hz) != round(self._offset_hz):
                unit.set_frequency(self._center_hz + offset_hz)
        self._offset_hz = offset_hz

    def set_rx_gain(self, gain_db: float) -> float:
        if not math.isfinite(gain_db):
            raise OrderRefused(f"A receive gain of {gain_db} dB is not a number.")
        applied_db = float(self._tuned().rx_gain.floor(gain_db))
        with self._connected() as unit:
            unit.set_rx_gain(applied_db)
        self._rx_gain_db = applied_db
        return applied_db

    def capture(self, samples: int) -> Capture:
        self._tuned()
        if not 0 < samples <= MAX_BUFFER_SAMPLES:
            raise OrderRefused(f"A Pluto takes 1 to {MAX_BUFFER_SAMPLES} samples, not {samples}.")
        with self._connected() as unit:
            unit.begin_capture(int(samples))
        with self._recovering(unit):
            unit.await_capture()
            with self._lock:
                if unit is not self._connection:
                    raise OSError(errno.EPIPE, "dropped")
                return Capture(unit.end_capture(int(samples)), unit.rx_gain_db())

    def start_transmit(self, waveform: Samples) -> None:
        self._tuned()
        waveform = np.ascontiguousarray(waveform, np.complex64)
        longest = MAX_BUFFER_SAMPLES // (1 + waveform.size % 2)  # an odd one is sent twice
        if waveform.ndim != 1 or not 0 < len(waveform) <= longest:
            raise OrderRefused(f"A waveform is a row of 1 to {longest} samples.")
        if not np.abs(waveform).max() <= 1 + 1e-6:
            raise OrderRefused("A waveform must be finite, with a magnitude of at most 1.")
        with self._connected() as unit:
            unit.start_waveform(waveform)

    def set_tx_gain(self, gain_db: float) -> float:
        limits = self._tuned().tx_gain
        if not limits.min_db <= gain_db <= limits.max_db:
            raise OrderRefused(
                f"A transmit gain of {gain_db} dB is outside {limits.min_db} to {limits.max_db} dB."
            )
        applied_db = float(limits.floor(gain_db))  # the unit itself would round up
        with self._connected() as unit:
            unit.check_tuning()
            unit.set_tx_gain(applied_db)
        return applied_db

    def silence(self) -> None:
        with self._connected() as unit:
            unit.silence()

    def close(self) -> None:
        if self._closed:
            return
        atexit.unregister(self._close_at_exit)
        try:
            self.silence()
        except RadioError:
            if self._connection is None:  # otherwise it has reconnected, which silences
                raise
        finally:
            with self._lock:
                self._closed = True
                self._disconnect()

    def _close_at_exit(self) -> None:
        with contextlib.suppress(RadioError):
            self.close()

    def _tuned(self) -> RadioInfo:
        if self._info is None:
            raise RadioError(f"Tune the Pluto at {self._uri} first.")
        return self._info

    def _check_range(self, what: str, value_hz: float, limits_hz: tuple[float, float]) -> None:
        low, high = limits_hz
        if not low <= value_hz <= high:
            raise OrderRefused(
                f"The Pluto at {self._uri} has a {what} of {low / 1e6:g} to {high / 1e6:g} MHz, "
                f"not {value_hz / 1e6:g} MHz."
            )

    @contextlib.contextmanager
    def _connected(self) -> Iterator[Connection]:
        with self._lock:
            if self._closed:
                raise RadioError(f"The Pluto at {self._uri} has been closed.")
            unit = self._connection or self._connect()
            with self._recovering(unit):
                yield unit

    @contextlib.contextmanager
    def _recovering(self, unit: Connection) -> Iterator[None]:
        try:
            yield
        except _FAILURES as error:
            with self._lock, contextlib.suppress(RadioError):
                if unit is self._connection:  # otherwise another thread has seen to it
                    self._disconnect()
                    self._connect()
            outcome = (
                "It is connected again, and silent."
                if self._connection
                else "It does not answer, and may still be transmitting: check its cable."
            )
            message = f"The Pluto at {self._uri} failed: {_cause(error)}. {outcome}"
            raise RadioError(message) from error

    def _connect(self) -> Connection:
        try:
            self._connection = unit = Connection(
                self._uri, self._profile.tx_gain.min_db, self._timeout_s
            )
            if self._serial not in (None, unit.serial):
                raise WrongAnswer(f"its serial is now {unit.serial}, and was {self._serial}")
            self._serial = unit.serial
            if self._info is None:
                unit.take_over()
            else:
                unit.configure(self._center_hz + self._offset_hz, self._rate_hz)
                unit.set_rx_gain(self._rx_gain_db)
        except _FAILURES as error:
            self._disconnect()
            raise RadioError(
                f"The Pluto at {self._uri} cannot be opened: {_cause(error)}. "
                "Check its cable, its power and the uri."
            ) from error
        return unit

    def _disconnect(self) -> None:
        unit, self._connection = self._connection, None
        if unit is not None:
            unit.drop()


def _cause(error: Exception) -> str:
    if not isinstance(error, OSError):
        return str(error)
    if error.errno in (errno.EPIPE, errno.ETIMEDOUT, errno.EAGAIN):  # libiio confuses these
        return "it timed out or hung up"
    if error.errno == errno.EBUSY:
        return "another program is using it"
    return (error.strerror or str(error)).lower()
