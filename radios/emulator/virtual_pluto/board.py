"""One powered Pluto: its transceiver and cores, and what their settings put on the air."""

import math

import numpy as np

from radios.emulator.air import Air
from radios.emulator.virtual_pluto.buffers import Codes
from radios.emulator.virtual_pluto.cores import Core, TransmitCore
from radios.emulator.virtual_pluto.description import ADC, DAC, DEVICES, MONITOR, PHY, Device
from radios.emulator.virtual_pluto.parsing import Refused
from radios.emulator.virtual_pluto.transceiver import RSSI, RX_GAIN, Transceiver
from radios.emulator.waveform import looped
from radios.units import Samples

_AGC_TARGET_DBFS = -12.0
_AGC_SAMPLES = 4096
_DEAF_DB = -200.0
_CORRECTION, _CORRECTION_OF_RATE = 200e-6, 0.05
_CALIBRATION_TONE = np.exp(2j * np.pi * np.arange(32) / 32).astype(np.complex64)


class Board:
    """Starts in the boot state. Its owner passes `settings` on to the air after each change."""

    def __init__(self, air: Air, index: int) -> None:
        self._air, self._index = air, index
        _, monitor, dac, adc = DEVICES
        self.chip = Transceiver(air.units[index].profile)
        self.dac, self.adc = TransmitCore(dac, self.chip), Core(adc, self.chip)
        self._monitor = monitor.boot_files()
        self.bursts = 0  # calibrations under way

    def core(self, device: Device) -> Core:
        if device.name not in (DAC, ADC):
            raise Refused
        return self.dac if device.name == DAC else self.adc

    def read(self, device: Device, file: str) -> str:
        if device.name == PHY and (file == RSSI or (file == RX_GAIN and self.chip.automatic_gain)):
            level_dbfs = self._settle_gain(self._air.clock.now_s())
            if file == RSSI:  # larger is weaker
                return f"{round(4 * (self.chip.rx_gain_db - level_dbfs)) / 4:.2f} dB"
        if device.name == MONITOR:
            value = self._monitor[file]
        else:
            value = (self.chip if device.name == PHY else self.core(device)).read(file)
        if value is None:
            raise Refused
        return value

    def write(self, device: Device, file: str, text: str) -> None:
        (self.chip if device.name == PHY else self.core(device)).write(file, text)

    def settings(self) -> dict[str, float | bool | Samples | None]:
        """The fields of the air's `Settings`."""
        chip, channel_hz = self.chip, self._channel_hz()
        shift_hz = chip.rx_lo_hz - channel_hz
        settings: dict[str, float | bool | Samples | None] = {
            "tx_hz": chip.tx_lo_hz - shift_hz,
            "rx_hz": channel_hz,
            "shift_hz": shift_hz,
            "sample_rate_hz": self._rate_hz(),
            "trim_ppm": chip.correction_ppm,
            "rx_gain_db": self._rx_gain_db(),
            "tx_on": chip.transmitting,
            "tx_gain_db": chip.tx_gain_db + _to_db(chip.fir.tx_gain),
            "waveform": self.dac.output(),
        }
        if self.bursts:  # heeds neither the gain nor the oscillator's switch
            settings |= {"tx_on": True, "tx_gain_db": 0.0, "waveform": _CALIBRATION_TONE}
        return settings

    def render(self, start_s: float, count: int) -> Codes:
        if self.chip.digital_loopback:
            sent = self.dac.output()
            start = round(start_s * self.adc.rate_hz)
            samples = np.zeros(count, np.complex64) if sent is None else looped(sent, start, count)
        else:
            if self.chip.automatic_gain:
                self._settle_gain(start_s)
            samples = self._air.receive(self._index, count, start_s)
        return (samples.view(np.float32) * 2048).astype(np.int16).reshape(count, 2)

    def _channel_hz(self) -> float:
        """A frequency that a radio is on already, if ours is only a clock's correction from it.

        The air filters each waveform once for a channel, which is most of the cost of a capture.
        """
        lo_hz = self.chip.rx_lo_hz
        near_hz = min(_CORRECTION * lo_hz, _CORRECTION_OF_RATE * self._rate_hz())
        channels = (
            self._air.settings(n).rx_hz for n in (self._index, *range(len(self._air.units)))
        )
        return next((hz for hz in channels if abs(hz - lo_hz) <= near_hz), lo_hz)

    def _rate_hz(self) -> int:
        """The air has one rate for a radio. The FPGA's filters can make two; the busy side wins."""
        return self.adc.rate_hz if self.dac.output() is None else self.dac.rate_hz

    def _rx_gain_db(self) -> float:
        chip = self.chip
        return chip.rx_gain_db + _to_db(chip.fir.rx_gain) if chip.receiving else _DEAF_DB

    def _settle_gain(self, time_s: float) -> float:
        """Lets the AGC act, if it is on, and returns the level in dBFS."""
        for _ in range(8):
            samples = self._air.receive(self._index, _AGC_SAMPLES, time_s)
            level_dbfs = 10 * math.log10(float(samples.var()) + 1e-12)
            before_db = self.chip.rx_gain_db
            if self.chip.automatic_gain and abs(level_dbfs - _AGC_TARGET_DBFS) > 2:
                self.chip.rx_gain_db = round(before_db + _AGC_TARGET_DBFS - level_dbfs)
                self._air.configure(self._index, rx_gain_db=self._rx_gain_db())
            if self.chip.rx_gain_db == before_db:
                break
        return level_dbfs


def _to_db(amplitude: float) -> float:
    return 20 * math.log10(amplitude) if amplitude else _DEAF_DB
