"""One connection to a Pluto. After any failure it is thrown away, as replies may be out of step.

Attributes are looked up once and by name. pyadi-iio's properties would rebuild a channel at every
use, accept misspellings, and skip some writes without a word.
"""

import errno
import threading
import time
from typing import Any

import numpy as np

from radios.drivers.pluto import fir
from radios.drivers.pluto.library import check_host, load_library
from radios.errors import CaptureLost
from radios.radio import GainRange
from radios.units import Samples

MAX_BUFFER_SAMPLES = 2**24  # the firmware's largest block, 64 MiB
_KERNEL_BUFFERS = 4
_STATUS_REGISTER = 0x80000088
_RX_OVERFLOW = 4
_LO_TOLERANCE_HZ = 10  # the synthesisers step by a few Hz
_RATE_TOLERANCE = 1e-5
_BANDWIDTH_RANGE_HZ = (200e3, 20e6)  # the AD9363's; it advertises more and clamps
_CONFIGURE_TIMEOUT_S = 10.0
_SLOWEST_LINK_HZ = 1e6  # samples a second
_UPDATE = "Update its firmware to 0.32 or later"


class WrongAnswer(Exception):
    """The unit is not a Pluto, or a setting did not read back as written."""


class _Attributes(dict[str, Any]):
    def __missing__(self, name: str) -> Any:
        raise WrongAnswer(f"it has no attribute {name}. {_UPDATE}")


class Connection:
    def __init__(self, uri: str, min_tx_gain_db: float, timeout_s: float) -> None:
        """The least gain is given, since older firmware advertises attenuations in its place.

        Its range reads [0 250 89750], and a gain of 0 is full power.
        """
        adi, self._iio = load_library()
        check_host(uri)
        # Made here, since pyadi-iio turns every cause of failure into "No device found".
        self._context = self._iio.Context(uri)
        self._timeout_s, self._timeout_ms = max(timeout_s, 0.1), 0
        self._allow(self._timeout_s)
        for name in ("ad9361-phy", "cf-ad9361-lpc", "cf-ad9361-dds-core-lpc"):
            if self._context.find_device(name) is None:
                raise WrongAnswer(f"it has no device {name}, so it is not a Pluto")
        self._sdr = adi.Pluto(self._context)
        self._phy, self._adc, self._dac = self._sdr._ctrl, self._sdr._rxadc, self._sdr._txdac
        self._rx = _Attributes(self._phy.find_channel("voltage0", False).attrs)
        self._tx = _Attributes(self._phy.find_channel("voltage0", True).attrs)
        self._rx_lo = _Attributes(self._phy.find_channel("altvoltage0", True).attrs)
        self._tx_lo = _Attributes(self._phy.find_channel("altvoltage1", True).attrs)
        # A unit in 2r2t mode has a second transmitter, on the same oscillator.
        self._second_tx = self._phy.find_channel("voltage1", True)
        self._min_tx_gain_db = min_tx_gain_db
        self._tones = [each.attrs for each in self._dac.channels if "raw" in each.attrs]
        self._frequency_hz = self._rate_hz = self._opened_s = 0.0
        self._refilling = threading.Lock()

        facts = self._context.attrs
        self.serial: str = facts.get("hw_serial", "")
        self.versions = {
            "hardware": facts.get("hw_model", ""),
            "firmware": facts.get("fw_version", ""),
            "libiio": "{}.{}".format(*self._iio.version),
            "pyadi-iio": adi.__version__,
        }

    def take_over(self) -> bool:
        """Silences the unit, in whatever state it was left. Tells whether it is safe to tune."""
        state = self._phy.attrs["ensm_mode"]
        asleep = state.value != "fdd"
        if asleep:
            state.value = "alert"  # takes settings, as sleep does not, but emits nothing
        self.silence()
        try:
            # Otherwise each retune or change of rate emits tones at full drive, whatever the gain.
            _set_word(self._phy.attrs["calib_mode"], "manual_tx_quad")
        except OSError as error:
            if error.errno != errno.EINVAL:
                raise
            return False
        if asleep:
            _set_word(state, "fdd")
        return True

    def silence(self) -> None:
        self.stop_waveform()
        if self._second_tx is not None:
            _set_number(self._second_tx.attrs["hardwaregain"], self._min_tx_gain_db)
        for tone in self._tones:
            _set_number(tone["scale"], 0)
        for tone in self._tones:
            try:
                _set_number(tone["raw"], 0)
            except WrongAnswer:  # another client's buffer closed just then, which selects the tones
                _set_number(tone["raw"], 0)
        _set_number(self._tx_lo["powerdown"], 1)

    def stop_waveform(self) -> None:
        self.set_tx_gain(self._min_tx_gain_db)
        self._destroy(self._sdr._txbuf)
        self._sdr.tx_destroy_buffer()

    def start_waveform(self, waveform: Samples) -> None:
        self.stop_waveform()
        # The DAC drops the low four bits, and pyadi-iio's cast wraps round at full scale.
        codes = np.clip(np.rint(waveform.view(np.float32) * 2048), -2047, 2047) * 16
        whole_words = 1 + len(waveform) % 2  # a buffer is a multiple of 8 bytes
        self._sdr.tx_cyclic_buffer = True
        self._allow(self._timeout_s + len(waveform) / _SLOWEST_LINK_HZ)
        self._sdr.tx(np.tile(codes.astype(np.float32).view(np.complex64), whole_words))
        self._allow(self._timeout_s)
        self.check_tuning()
        _set_number(self._tx_lo["powerdown"], 0)

    def check_tuning(self) -> None:
        """A Pluto takes settings from any client, at any time."""
        for setting, value, tolerance in (
            (self._tx_lo["frequency"], self._frequency_hz, _LO_TOLERANCE_HZ),
            (self._rx_lo["frequency"], self._frequency_hz, _LO_TOLERANCE_HZ),
            (self._rx["sampling_frequency"], self._rate_hz, self._rate_hz * _RATE_TOLERANCE),
        ):
            if not abs((found := _number(setting)) - value) <= tolerance:
                raise WrongAnswer(
                    f"its {setting.name} is {found:.12g} and was {value:.12g}, so it has "
                    "restarted or another program is using it"
                )

    def set_tx_gain(self, gain_db: float) -> None:
        _set_number(self._tx["hardwaregain"], gain_db)

    def set_rx_gain(self, gain_db: float) -> None:
        _set_number(self._rx["hardwaregain"], gain_db)

    def rx_gain_db(self) -> float:
        return _number(self._rx["hardwaregain"])

    def rx_gain_range(self) -> GainRange:
        """Depends on the band, so ask after tuning."""
        low, step, high = _range(self._rx["hardwaregain_available"])
        return GainRange(low, high, step)

    def frequency_range_hz(self) -> tuple[float, float]:
        rx, tx = (_range(lo["frequency_available"]) for lo in (self._rx_lo, self._tx_lo))
        return max(rx[0], tx[0]), min(rx[2], tx[2])

    def set_frequency(self, frequency_hz: float) -> None:
        for oscillator in (self._rx_lo, self._tx_lo):
            _set_number(oscillator["frequency"], round(frequency_hz), _LO_TOLERANCE_HZ)
        self._frequency_hz = round(frequency_hz)

    def configure(self, frequency_hz: float, rate_hz: float) -> None:
        """Silences last as well as first: a change of rate can reset the transmit gain."""
        if not self.take_over():
            raise WrongAnswer(f"it would emit calibration tones at full power if tuned. {_UPDATE}")
        self._allow(_CONFIGURE_TIMEOUT_S)
        for name, off in (("loopback", "0"), ("bist_prbs", "0"), ("bist_tone", "0 0 0 0")):
            if _number(self._phy.debug_attrs[name]):
                self._phy.debug_attrs[name].value = off
        self._set_rate(round(rate_hz))
        bandwidth_hz = round(float(np.clip(rate_hz, *_BANDWIDTH_RANGE_HZ)))
        for path in (self._rx, self._tx):
            _set_number(path["rf_bandwidth"], bandwidth_hz)
        _set_number(self._rx_lo["powerdown"], 0)
        self.set_frequency(frequency_hz)
        _set_word(self._rx["gain_control_mode"], "manual")
        self._adc.set_kernel_buffers_count(_KERNEL_BUFFERS)
        for name in ("voltage0", "voltage1"):
            self._adc.find_channel(name).enabled = True
        self._allow(self._timeout_s)
        self.silence()

    def _set_rate(self, rate_hz: int) -> None:
        rate = self._rx["sampling_frequency"]
        if rate_hz > fir.MAX_RATE_HZ:
            self._sdr.sample_rate = rate_hz  # pyadi-iio's filters for these rates lose nothing
        else:
            enabled = self._phy.find_channel("out", False).attrs["voltage_filter_fir_en"]
            rate.value = "3000000"  # allowed both with the filter and without
            _set_number(enabled, 0)
            self._phy.attrs["filter_fir_config"].value = fir.config_text()
            if rate_hz > fir.MIN_UNFILTERED_RATE_HZ:
                rate.value = str(rate_hz)
                _set_number(enabled, 1)
            else:
                _set_number(enabled, 1)
                rate.value = str(rate_hz)
        self._sdr.rx_dec8_filter_en = self._sdr.tx_int8_filter_en = False
        streams = (self._adc.find_channel("voltage0"), self._dac.find_channel("voltage0", True))
        for each in (rate, *(stream.attrs["sampling_frequency"] for stream in streams)):
            _expect(each, rate_hz, rate_hz * _RATE_TOLERANCE)
        self._rate_hz = rate_hz

    def begin_capture(self, samples: int) -> None:
        """Makes a new buffer, since an old one's queue holds blocks of any age."""
        self._destroy(self._sdr._rxbuf)  # left by a capture that was interrupted
        self._sdr.rx_destroy_buffer()
        block = samples + samples % 2
        # The unit itself waits for half of the timeout.
        self._allow(max(self._timeout_s, 4 * block / self._rate_hz))
        self._opened_s = time.monotonic()
        self._sdr._rxbuf = self._iio.Buffer(self._adc, block, False)
        self._adc.reg_write(_STATUS_REGISTER, _RX_OVERFLOW)

    def await_capture(self) -> None:
        """Uses only the buffer's own socket, so another thread may use the rest meanwhile."""
        with self._refilling:
            if self._sdr._rxbuf is None:
                raise OSError(errno.EPIPE, "dropped")
            self._sdr._rxbuf.refill()

    def end_capture(self, samples: int) -> Samples:
        overflowed = self._adc.reg_read(_STATUS_REGISTER) & _RX_OVERFLOW
        # Once the queue is full the flag rises anyway, for samples that came after ours.
        queue_full = time.monotonic() - self._opened_s >= _KERNEL_BUFFERS * samples / self._rate_hz
        words = np.frombuffer(self._sdr._rxbuf.read(), "<i2")
        self._destroy(self._sdr._rxbuf)
        self._sdr.rx_destroy_buffer()
        self._allow(self._timeout_s)
        self.check_tuning()
        if overflowed and not queue_full:
            raise CaptureLost("The Pluto dropped samples. If it goes on, lower the sample rate.")
        if len(words) < 2 * samples:
            raise WrongAnswer(f"it sent {len(words) // 2} of {samples} samples")
        scaled: Samples = (words[: 2 * samples] * np.float32(1 / 2048)).view(np.complex64)
        return scaled

    def drop(self) -> None:
        """Lets go without waiting for the unit, which stops a buffer when its connection ends."""
        buffers = [buffer for buffer in (self._sdr._txbuf, self._sdr._rxbuf) if buffer is not None]
        for buffer in buffers:
            buffer.cancel()
        with self._refilling:
            for buffer in buffers:
                self._destroy(buffer)
            self._sdr.tx_destroy_buffer()
            self._sdr.rx_destroy_buffer()
        self._context.__del__()  # now, though a traceback may hold on to it
        self._context._context = None

    @staticmethod
    def _destroy(buffer: Any) -> None:
        """A buffer left to the garbage collector may outlive its context, and crash the process."""
        if buffer is not None:
            buffer.__del__()
            buffer._buffer = None

    def _allow(self, timeout_s: float) -> None:
        timeout_ms = round(timeout_s * 10) * 100
        if timeout_ms != self._timeout_ms:
            self._context.set_timeout(timeout_ms)
            self._timeout_ms = timeout_ms


def _number(attribute: Any) -> float:
    text = attribute.value
    try:
        return float(text.partition(" ")[0])
    except ValueError:
        raise WrongAnswer(f"{attribute.name} reads {text!r}") from None


def _range(attribute: Any) -> tuple[float, float, float]:
    text = attribute.value
    try:
        low, step, high = map(float, text.strip("[] ").split())
    except ValueError:
        raise WrongAnswer(f"{attribute.name} reads {text!r}") from None
    return low, step, high


def _expect(attribute: Any, value: float, tolerance: float) -> None:
    found = _number(attribute)
    if not abs(found - value) <= tolerance:
        raise WrongAnswer(f"{attribute.name} reads {found:.12g} after {value:.12g} was written")


def _set_number(attribute: Any, value: float, tolerance: float = 1e-3) -> None:
    attribute.value = f"{value:.12g}"
    _expect(attribute, value, tolerance)


def _set_word(attribute: Any, word: str) -> None:
    attribute.value = word
    found = attribute.value
    if found.partition(" ")[0] != word:
        raise WrongAnswer(f"{attribute.name} reads {found!r} after {word!r} was written")
