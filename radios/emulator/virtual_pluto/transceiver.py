"""The AD9363's settings: their ranges, their rounding, and what else a write sets off."""

import errno
import math
import re

from radios.emulator.virtual_pluto import parsing
from radios.emulator.virtual_pluto.description import DEVICES, REFERENCE_HZ
from radios.emulator.virtual_pluto.parsing import Fir, Refused, choice, decimal, integer
from radios.profile import Profile
from radios.radio import GainRange

RX_GAIN = "in_voltage0_hardwaregain"
RSSI = "in_voltage0_rssi"
_TX_GAIN = "out_voltage0_hardwaregain"
_GAIN_MODE = "in_voltage0_gain_control_mode"
_RX_LO, _TX_LO = "out_altvoltage0_RX_LO", "out_altvoltage1_TX_LO"
_LO_STEP_HZ = 4
_RECALIBRATE_HZ = 100e6
_MIN_RATE_HZ, _MAX_RATE_HZ = 2_083_333, 61_440_000
_READ_ONLY = re.compile(r".*(_available|_rssi|_rates|_input|_scale|_offset)|in_voltage2_raw")


class Transceiver:
    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._files = DEVICES[0].boot_files()
        self._loaded_fir: Fir | None = None
        self._fir_enabled = False
        self._calibrated_at_hz = self.tx_lo_hz
        self.rate_hz = 30_720_000
        self.calibrations = 0  # of the transmitter's quadrature; each one emits a tone

    @property
    def rx_lo_hz(self) -> float:
        return self._number(f"{_RX_LO}_frequency")

    @property
    def tx_lo_hz(self) -> float:
        return self._number(f"{_TX_LO}_frequency")

    @property
    def tx_gain_db(self) -> float:
        return self._number(_TX_GAIN)

    @property
    def rx_gain_db(self) -> float:
        return self._number(RX_GAIN)

    @rx_gain_db.setter
    def rx_gain_db(self, gain_db: float) -> None:
        limits = self._rx_gain_range
        self._files[RX_GAIN] = f"{min(max(int(gain_db), limits.min_db), limits.max_db):f} dB"

    @property
    def automatic_gain(self) -> bool:
        return self._files[_GAIN_MODE] != "manual"

    @property
    def transmitting(self) -> bool:
        return self._files["ensm_mode"] == "fdd" and not self._number(f"{_TX_LO}_powerdown")

    @property
    def receiving(self) -> bool:
        return self._files["ensm_mode"] == "fdd" and not self._number(f"{_RX_LO}_powerdown")

    @property
    def digital_loopback(self) -> bool:
        return self._files["debug/loopback"] == "1"

    @property
    def correction_ppm(self) -> float:
        """Told that its reference is faster, the chip tunes lower."""
        return (REFERENCE_HZ / self._number("xo_correction") - 1) * 1e6

    @property
    def fir(self) -> Fir:
        return self._loaded_fir if self._loaded_fir and self._fir_enabled else Fir()

    def read(self, file: str) -> str | None:
        if file.endswith("_sampling_frequency"):
            return str(self.rate_hz)
        if file.endswith("_sampling_frequency_available"):
            return "[{} 1 {}]".format(*self._rate_range_hz(self.fir))
        if file.endswith("_filter_fir_en"):
            return str(int(self._fir_enabled))
        if file == f"{RX_GAIN}_available":
            limits = self._rx_gain_range
            return f"[{limits.min_db:g} {limits.step_db:g} {limits.max_db:g}]"
        if file.endswith("_path_rates"):
            return self._path_rates(file.startswith("tx"))
        return self._files[file]

    def write(self, file: str, text: str) -> None:
        if _READ_ONLY.fullmatch(file):
            raise Refused(errno.EACCES)
        asleep = self._files["ensm_mode"] == "sleep"
        if asleep and file.endswith(("_hardwaregain", "_sampling_frequency")):
            raise Refused
        if file == _TX_GAIN:
            limits = self._profile.tx_gain
            attenuation_db = -decimal(text, limits.min_db, limits.max_db)
            steps = math.floor(attenuation_db / limits.step_db)  # toward more power
            self._files[file] = f"{-steps * limits.step_db:f} dB"
        elif file == RX_GAIN:
            if self.automatic_gain:
                raise Refused(errno.EOPNOTSUPP)
            if int(decimal(text)) > self._rx_gain_range.max_db:
                raise Refused
            self.rx_gain_db = decimal(text)
        elif file.endswith("_LO_frequency"):
            self._tune(file, text)
        elif file.endswith("_sampling_frequency"):
            self.rate_hz = int(decimal(text, *self._rate_range_hz(self.fir)))
            self._recalibrate()
        elif file.endswith("_rf_bandwidth"):
            self._files[file] = str(min(max(integer(text), 200_000), 20_000_000))
            self._recalibrate()
        elif file.endswith("_filter_fir_en"):
            self._enable_fir(bool(integer(text, 0, 1)))
        elif file == "filter_fir_config":
            self._loaded_fir = fir = parsing.fir(text)
            self._files[file] = f"FIR Rx: {fir.taps},{fir.factor} Tx: {fir.taps},{fir.factor}"
        elif file == "calib_mode":
            self._set_calibration_mode(text.partition(" ")[0])
        else:
            self._files[file] = self._plain_value(file, text)

    def _plain_value(self, file: str, text: str) -> str:
        if file == _GAIN_MODE:
            return choice(text, str(self._files["in_voltage_gain_control_mode_available"]))
        if file in ("ensm_mode", "trx_rate_governor"):
            return choice(text, str(self._files[f"{file}_available"]))
        if file.endswith("_rf_port_select"):
            return choice(text, str(self._files[file]))  # locked: only one port is wired
        if file == "xo_correction":
            return str(integer(text, REFERENCE_HZ - 8000, REFERENCE_HZ + 8000))
        if file.endswith(("_powerdown", "_tracking_en")):
            return str(integer(text, 0, 1))
        if file.endswith("_raw"):
            return str(integer(text, 0, 3300))
        if file in ("debug/loopback", "debug/bist_prbs", "debug/bist_tone"):
            mode, *rest = text.split() or [""]
            if len(rest) != (3 if file.endswith("tone") else 0):
                raise Refused
            return str(integer(mode, 0, 2))
        raise Refused(errno.EOPNOTSUPP)  # fast lock, gain tables and the chip's own registers

    def _tune(self, file: str, text: str) -> None:
        low_hz, high_hz = map(int, self._profile.frequency_range_hz)
        self._files[file] = str(round(integer(text, low_hz, high_hz) / _LO_STEP_HZ) * _LO_STEP_HZ)
        self.rx_gain_db = self.rx_gain_db  # another band has other limits
        moved_hz = abs(self.tx_lo_hz - self._calibrated_at_hz)
        if file.startswith(_TX_LO) and moved_hz > _RECALIBRATE_HZ:
            self._recalibrate(only_if_auto=True)

    def _enable_fir(self, enabled: bool) -> None:
        fir = self._loaded_fir if enabled else Fir()
        if fir is None:
            raise Refused
        low_hz, high_hz = self._rate_range_hz(fir)
        if not low_hz <= self.rate_hz <= high_hz:
            raise Refused
        if enabled != self._fir_enabled:
            self._fir_enabled = enabled
            self._recalibrate()

    def _set_calibration_mode(self, mode: str) -> None:
        choice(mode, str(self._files["calib_mode_available"]))
        if mode == "tx_quad":
            self._calibrate()
        elif mode in ("auto", "manual", "manual_tx_quad"):
            self._files["calib_mode"] = mode

    def _recalibrate(self, only_if_auto: bool = False) -> None:
        if self._files["calib_mode"] in (("auto",) if only_if_auto else ("auto", "manual")):
            self._calibrate()

    def _calibrate(self) -> None:
        self._calibrated_at_hz = self.tx_lo_hz
        self.calibrations += 1

    def _path_rates(self, transmit: bool) -> str:
        filtered_hz = self.rate_hz * self.fir.factor
        rates_hz = [filtered_hz]
        for _ in range(3):  # the half-band stages double the rate while the converter can follow
            doubled_hz = 2 * rates_hz[0]
            rates_hz.insert(0, doubled_hz if doubled_hz <= 320e6 else rates_hz[0])
        pll_hz = rates_hz[0] * 2 ** math.ceil(math.log2(715e6 / rates_hz[0]))
        names = "BBPLL DAC T2 T1 TF TXSAMP" if transmit else "BBPLL ADC R2 R1 RF RXSAMP"
        pairs = zip(names.split(), (pll_hz, *rates_hz, self.rate_hz), strict=True)
        return " ".join(f"{name}:{rate_hz}" for name, rate_hz in pairs)

    @property
    def _rx_gain_range(self) -> GainRange:
        return self._profile.rx_gain(self.rx_lo_hz)

    @staticmethod
    def _rate_range_hz(fir: Fir) -> tuple[int, int]:
        return _MIN_RATE_HZ // fir.factor, min(_MAX_RATE_HZ, 2 * _MAX_RATE_HZ // fir.factor)

    def _number(self, file: str) -> float:
        return float(str(self._files[file]).partition(" ")[0])
