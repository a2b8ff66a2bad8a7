"""One emulated radio, behind the interface that real ones have."""

import math

import numpy as np

from radios.emulator.air import Air
from radios.errors import OrderRefused, RadioError
from radios.radio import Capture, RadioInfo
from radios.units import Samples

_ROUNDING = 1e-6  # of single precision, in a magnitude or a gain that was meant to be exact


class EmulatedRadio:
    """Implements `Radio`. `air` and `index` reach its raw settings and its truth."""

    def __init__(self, air: Air, index: int) -> None:
        self.air, self.index = air, index
        self._info: RadioInfo | None = None

    def tune(self, center_hz: float, sample_rate_hz: float) -> RadioInfo:
        self.air.faults.check_reachable(self.index)
        info = self.air.units[self.index].tuned(center_hz, sample_rate_hz)
        self.silence()
        self.air.configure(
            self.index,
            tx_hz=center_hz,
            rx_hz=center_hz,
            sample_rate_hz=sample_rate_hz,
            shift_hz=0.0,
            rx_gain_db=info.rx_gain.min_db,
        )
        self._info = info
        return info

    def shift_frequency(self, offset_hz: float) -> None:
        self._ready()
        _check_finite("frequency shift", offset_hz)
        self.air.configure(self.index, shift_hz=float(offset_hz))

    def set_rx_gain(self, gain_db: float) -> float:
        gains = self._ready().rx_gain
        _check_finite("receive gain", gain_db)
        self.air.configure(self.index, rx_gain_db=gains.floor(gain_db))
        return gains.floor(gain_db)

    def capture(self, samples: int) -> Capture:
        self._ready()
        if samples < 1:
            raise RadioError(f"A capture needs at least one sample, not {samples}.")
        if lost := self.air.faults.lose_capture(self.index):
            raise lost
        gain_db = self.air.settings(self.index).rx_gain_db
        return Capture(self.air.receive(self.index, samples), gain_db)

    def start_transmit(self, waveform: Samples) -> None:
        lowest_db = self._ready().tx_gain.min_db
        if waveform.ndim != 1 or not len(waveform) or not np.abs(waveform).max() <= 1 + _ROUNDING:
            raise OrderRefused("A waveform must be a row of finite samples of magnitude 1 or less.")
        self.air.configure(self.index, waveform=waveform, tx_on=True, tx_gain_db=lowest_db)

    def set_tx_gain(self, gain_db: float) -> float:
        gains = self._ready().tx_gain
        if not gains.min_db - _ROUNDING <= gain_db <= gains.max_db + _ROUNDING:
            raise OrderRefused(
                f"A transmit gain of {gain_db} dB is outside {gains.min_db} to {gains.max_db} dB."
            )
        self.air.configure(self.index, tx_gain_db=gains.floor(gain_db))
        return gains.floor(gain_db)

    def silence(self) -> None:
        self._switch_off()
        self.air.faults.check_reachable(self.index)

    def _switch_off(self) -> None:
        if self.air.settings(self.index).tx_on:
            lowest_db = self.air.units[self.index].profile.tx_gain.min_db
            self.air.configure(self.index, waveform=None, tx_on=False, tx_gain_db=lowest_db)

    def close(self) -> None:
        self._info = None
        self._switch_off()

    def _ready(self) -> RadioInfo:
        self.air.faults.check_reachable(self.index)
        if self._info is None:
            raise RadioError("The radio is closed or was never tuned. Tune it first.")
        return self._info


def _check_finite(what: str, value: float) -> None:
    if not math.isfinite(value):
        raise RadioError(f"A {what} must be finite, not {value}.")
