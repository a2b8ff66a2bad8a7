"""The FPGA's two cores: the one that feeds the DAC, and the one that reads the ADC."""

import errno
from typing import Literal

import numpy as np

from radios.emulator.virtual_pluto.description import TONES, Device
from radios.emulator.virtual_pluto.parsing import Refused, decimal, integer
from radios.emulator.virtual_pluto.transceiver import Transceiver
from radios.units import Samples

STATUS_REGISTER = 0x80000088
RX_OVERFLOW, TX_UNDERFLOW = 4, 1
REGISTERS = "debug/direct_reg_access"
_PHASES = 65536  # of a tone generator's accumulator


class Core:
    def __init__(self, device: Device, chip: Transceiver) -> None:
        self._files, self._chip = device.boot_files(), chip
        self._divider = 1
        self._address = 0
        self.status = 0
        self.kernel_buffers = 4

    @property
    def rate_hz(self) -> int:
        return self._chip.rate_hz // self._divider

    def read(self, file: str) -> str | None:
        if file.endswith("_sampling_frequency"):
            return str(self.rate_hz)
        if file.endswith("_sampling_frequency_available"):
            return f"{self._chip.rate_hz} {self._chip.rate_hz // 8} "
        if file == REGISTERS:
            return f"0x{self.status if self._address == STATUS_REGISTER else 0:X}"
        return self._files[file]

    def write(self, file: str, text: str) -> None:
        if file.endswith("_voltage_sampling_frequency"):
            dividers = {self._chip.rate_hz: 1, self._chip.rate_hz // 8: 8}
            if int(decimal(text)) not in dividers:
                raise Refused
            self._divider = dividers[int(decimal(text))]
        elif file == REGISTERS:
            address, _, value = text.partition(" ")
            self._address = integer(address)
            if value and self._address == STATUS_REGISTER:
                self.status &= ~integer(value)
        elif file == "buffer/watermark":
            self._files[file] = str(integer(text, 1))
        else:
            raise Refused(errno.EOPNOTSUPP if "_calib" in file else errno.EACCES)


class TransmitCore(Core):
    """Feeds the DAC from its tone generators, from a buffer, or with zeros."""

    def __init__(self, device: Device, chip: Transceiver) -> None:
        super().__init__(device, chip)
        self.source: Literal["tones", "buffer", "zeros"] = "tones"
        self.block: Samples | None = None
        self._tones: tuple[object, Samples | None] = (None, None)

    def read(self, file: str) -> str | None:
        return str(int(self.source == "tones")) if file.endswith("_raw") else super().read(file)

    def write(self, file: str, text: str) -> None:
        if "_TX1_" not in file:
            super().write(file, text)
        elif file.endswith("_raw"):  # any one of the four switches them all
            self.source = "tones" if integer(text, 0, 1) else "zeros"
        elif file.endswith("_scale"):
            self._files[file] = f"{decimal(text, 0, 1):f}"
        elif file.endswith("_phase"):
            self._files[file] = str(int(decimal(text, 0, 360_000)))
        else:
            steps = round(decimal(text, 0, self.rate_hz / 2) / self.rate_hz * _PHASES)
            self._files[file] = str(round(steps * self.rate_hz / _PHASES))

    def output(self) -> Samples | None:
        """One period. It is the same array for as long as nothing has changed."""
        if self.source != "tones":
            return self.block if self.source == "buffer" else None
        settings = [
            [float(str(self._files[f"out_altvoltage{n}_{name}_{key}"])) for key in _TONE_KEYS]
            for n, name in enumerate(TONES)
        ]
        if self._tones[0] != (settings, self.rate_hz):
            self._tones = (settings, self.rate_hz), self._generate(settings)
        return self._tones[1]

    def _generate(self, settings: list[list[float]]) -> Samples | None:
        if not any(scale for scale, _, _ in settings):
            return None
        turns = np.arange(_PHASES) / _PHASES
        parts = np.zeros((_PHASES, 2), np.float32)
        for n, (scale, frequency_hz, millidegrees) in enumerate(settings):
            steps = round(frequency_hz / self.rate_hz * _PHASES)
            parts[:, n // 2] += scale * np.sin(2 * np.pi * (steps * turns + millidegrees / 360e3))
        return np.clip(parts, -1, 1).view(np.complex64).ravel()


_TONE_KEYS = ("scale", "frequency", "phase")
