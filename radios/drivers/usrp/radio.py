"""One channel of a USRP as a `Radio`."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from radios.drivers.usrp.address import parse_address
from radios.drivers.usrp.library import load_uhd, uhd_version
from radios.drivers.usrp.streams import Receiver, Transmitter
from radios.drivers.usrp.tuning import Chain, wait_for_lock
from radios.errors import OrderRefused, RadioError
from radios.profile import Profile
from radios.radio import Capture, GainRange, RadioInfo
from radios.units import Samples


@dataclass(frozen=True)
class _Device:
    """Every reference to UHD's objects. UHD releases a radio when the last one goes."""

    usrp: Any
    rx: Chain
    tx: Chain
    receiver: Receiver
    transmitter: Transmitter


@dataclass(frozen=True)
class _Tuning:
    center_hz: float
    sample_rate_hz: float
    info: RadioInfo


@contextlib.contextmanager
def _uhd_errors(doing: str) -> Iterator[None]:
    try:
        yield
    except (RuntimeError, OSError, LookupError, ValueError) as error:
        raise RadioError(f"The USRP failed to {doing}: {' '.join(str(error).split())}") from None


def _gain_range(chain: Chain) -> GainRange:
    found = chain.get("gain_range")
    return GainRange(found.start(), found.stop(), found.step() or 1.0)


def _require(settings: str, value: float, least: float, most: float) -> None:
    """UHD would take the nearest value (full power, for too high a gain), and lets NaN through."""
    if not least <= value <= most:
        raise OrderRefused(f"{value:g} is outside the USRP's {settings}, {least:g} to {most:g}.")


class UsrpRadio:
    """`silence` may be called from another thread during a capture."""

    def __init__(self, args: str, profile: Profile) -> None:
        self._address = parse_address(args)
        self._profile = profile
        self._uhd = load_uhd()
        self._tuning: _Tuning | None = None
        self._rx_gain_db = 0.0
        with _uhd_errors("open (check its uri, cable and power, and that it is not in use)"):
            self._opened: _Device | None = self._open()

    def tune(self, center_hz: float, sample_rate_hz: float) -> RadioInfo:
        _require("frequencies", center_hz, *self._profile.frequency_range_hz)
        _require("sample rates", sample_rate_hz, *self._profile.sample_rate_range_hz)
        self.silence()
        device, self._tuning = self._device, None
        with _uhd_errors("tune"):
            # A B2xx picks its master clock anew at each rate, so check once both are set.
            for chain in (device.rx, device.tx):
                chain.set("rate", float(sample_rate_hz))
            for chain in (device.rx, device.tx):
                chain.check_rate(sample_rate_hz)
                chain.tune(float(center_hz), sample_rate_hz)
            info = self._describe()
        self.silence()
        self._tuning = _Tuning(center_hz, sample_rate_hz, info)
        self.set_rx_gain(info.rx_gain.min_db)
        return info

    def shift_frequency(self, offset_hz: float) -> None:
        frequency_hz = float(self._tuned.center_hz + offset_hz)
        _require("frequencies", frequency_hz, *self._profile.frequency_range_hz)
        with _uhd_errors("shift its frequency"):
            self._device.rx.shift(frequency_hz)
            self._device.tx.shift(frequency_hz)

    def set_rx_gain(self, gain_db: float) -> float:
        if not math.isfinite(gain_db):
            raise OrderRefused(f"A receive gain of {gain_db} dB is not a number to set.")
        with _uhd_errors("set its receive gain"):
            self._rx_gain_db = self._device.rx.set_gain(self._tuned.info.rx_gain.floor(gain_db))
        return self._rx_gain_db

    def capture(self, samples: int) -> Capture:
        with _uhd_errors("capture"):
            taken = self._device.receiver.capture(int(samples), self._tuned.sample_rate_hz)
        return Capture(taken, self._rx_gain_db)

    def start_transmit(self, waveform: Samples) -> None:
        waveform = np.ascontiguousarray(waveform, np.complex64)
        if waveform.ndim != 1 or not waveform.size or not np.abs(waveform).max() <= 1 + 1e-6:
            raise OrderRefused("A waveform must be a row of samples, none over a magnitude of 1.")
        sample_rate_hz = self._tuned.sample_rate_hz
        self.silence()
        self._device.transmitter.start(waveform, sample_rate_hz)

    def set_tx_gain(self, gain_db: float) -> float:
        gains = self._tuned.info.tx_gain
        _require("transmit gains", gain_db, gains.min_db, gains.max_db)
        try:
            self._device.transmitter.check()
            with _uhd_errors("set its transmit gain"):
                return self._device.tx.set_gain(gains.floor(gain_db))
        except RadioError:
            with contextlib.suppress(RadioError):
                self.silence()
            raise

    def silence(self) -> None:
        device = self._device
        try:
            with _uhd_errors("turn its transmit gain down"):
                device.tx.set_gain(_gain_range(device.tx).min_db)
        finally:
            device.transmitter.stop()

    def close(self) -> None:
        if self._opened is not None:
            try:
                self.silence()
            finally:
                self._opened = self._tuning = None

    @property
    def transmit_gaps(self) -> dict[str, int]:
        """How often the transmission broke, by UHD's name for the cause."""
        return dict(self._device.transmitter.events)

    @property
    def _device(self) -> _Device:
        if self._opened is None:
            raise RadioError("The USRP is closed.")
        return self._opened

    @property
    def _tuned(self) -> _Tuning:
        if self._tuning is None:
            raise RadioError("The USRP is closed, or not tuned yet.")
        return self._tuning

    def _open(self) -> _Device:
        uhd, address = self._uhd, self._address
        usrp = uhd.usrp.MultiUSRP(address.device_args)
        # Whatever its last user left on any channel is turned down first.
        for channel in range(usrp.get_tx_num_channels()):
            usrp.set_tx_gain(usrp.get_tx_gain_range(channel).start(), channel)
        channels = min(usrp.get_tx_num_channels(), usrp.get_rx_num_channels())
        if address.channel >= channels:
            raise RadioError(f"The USRP has no channel {address.channel}; it has {channels}.")
        if address.clock_source:
            self._select_clock(usrp, address.clock_source)
        rx, tx = (Chain(uhd, usrp, side, address.channel) for side in ("rx", "tx"))
        rx.select_antenna(address.rx_antenna)
        tx.select_antenna(address.tx_antenna)
        with contextlib.suppress(RuntimeError):  # raised by radios that have no AGC
            rx.set("agc", False)
        receiver = Receiver(uhd, usrp, address.channel)
        return _Device(usrp, rx, tx, receiver, Transmitter(uhd, usrp, address.channel))

    @staticmethod
    def _select_clock(usrp: Any, source: str) -> None:
        usrp.set_clock_source(source)
        if source != "internal" and "ref_locked" in usrp.get_mboard_sensor_names(0):
            wait_for_lock(
                lambda: usrp.get_mboard_sensor("ref_locked", 0),
                f"The USRP does not lock to its {source} reference. Check the 10 MHz cable.",
            )

    def _describe(self) -> RadioInfo:
        device, expected = self._device, self._profile.tx_gain
        board, tx_gain = device.usrp.get_mboard_name(0), _gain_range(device.tx)
        # The same gain gives powers 60 dB apart on different models.
        if (tx_gain.min_db, tx_gain.max_db) != (expected.min_db, expected.max_db):
            raise RadioError(
                f"This {board} has transmit gains of {tx_gain.min_db:g} to {tx_gain.max_db:g} dB, "
                f"so it is no {self._profile.description}. Correct its model in the lab."
            )
        return RadioInfo(
            serial=device.usrp.get_usrp_rx_info(self._address.channel).get("mboard_serial", ""),
            tx_gain=expected,
            rx_gain=_gain_range(device.rx),
            versions={"uhd": uhd_version(self._uhd), "board": board},
        )
