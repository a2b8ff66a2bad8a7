"""Sweeps over one cable, from a transmitter through a known loss to a receiver.

The fleet runs on nominal levels, so all that is read here is an error from nominal.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from radios.calibration.fit import Fit, fit_receiver, fit_transmitter
from radios.dsp.signals import Tone
from radios.dsp.tone import find_tone
from radios.errors import BadInput, RadioError
from radios.fleet import SILENT_DBM, Fleet
from radios.profile import load_profile
from radios.ranging import Level

ErrorAt = Callable[[float], float]  # true minus nominal full-scale level, by gain setting

UNDER_CEILING_DB = 6.0  # the true power is not known yet
UNDER_DAMAGE_DB = 10.0
_FARTHEST_FROM_NOMINAL_DB = 20.0
_SURELY_HEARD_DBM = -105.0  # at the connector
_TARGET_DBFS = -22.0
_BACK_OFF_DB = 6.0
_ENOUGH_SNR = 2e5  # in one bin, summed over captures; a level is then good to 0.02 dB
_MOST_CAPTURES = 5
_SAMPLES = 65536
_TONE_SHARE = 941 / 4096  # of the sample rate: well clear of DC, the band's edge and its own image
_SEARCH_PPM = 80.0
_LEASE_S = 3.0


@dataclass(frozen=True)
class Point:
    tx_gain_db: float
    rx_gain_db: float
    reading_dbfs: float
    excess_db: float  # over the reading that nominal radios would give
    offset_hz: float


class Cable:
    """`check` comes first; the sweeps then know how far they may go."""

    def __init__(
        self, fleet: Fleet, tx: int, rx: int, loss_db: float, rx_pad_db: float, step_db: float
    ) -> None:
        self._fleet, self._tx, self._rx, self._step_db = fleet, tx, rx, step_db
        self._sender, self._listener = fleet.nodes[tx], fleet.nodes[rx]
        self._tx_profile = load_profile(self._sender.model)
        self._rx_profile = load_profile(self._listener.model)
        self._rx_gains = self._rx_profile.rx_gain(fleet.band.center_hz)
        self._loss_db, self._rx_pad_db = loss_db, rx_pad_db
        self._tone_hz = _TONE_SHARE * fleet.band.sample_rate_hz
        self._excess_db = self._checked_gain_db = 0.0
        self._clipped = False
        self.offset_hz = 0.0  # the tone's frequency error
        if self._highest_dbm(0.0) < self._sender.min_power_dbm:
            raise BadInput(
                f"Even at its lowest power, {self._sender.name} would come within "
                f"{UNDER_CEILING_DB:g} dB of band.max_power_dbm or {UNDER_DAMAGE_DB:g} dB of the "
                f"damage limit of {self._listener.name}. Raise the ceiling, or use a larger pad."
            )

    def check(self) -> None:
        """Ramps up from the minimum until the tone reads well, and compares it with the pad."""
        self._fleet.assign({self._tx: Tone(self._tone_hz)})
        ends = f"from {self._sender.name} at {self._listener.name}"
        sure_dbm = _SURELY_HEARD_DBM + self._rx_pad_db + self._loss_db + _FARTHEST_FROM_NOMINAL_DB
        power_dbm = self._sender.min_power_dbm
        while True:
            gain_db = self._rx_gain_for(power_dbm + 10)
            point = self._read(power_dbm, gain_db)
            while self._clipped and gain_db > self._rx_gains.min_db:
                gain_db -= 20
                point = self._read(power_dbm, gain_db)
            if self._clipped:
                raise RadioError(f"The tone {ends} is far too strong. Is the pad in place?")
            if point:
                break
            if power_dbm >= min(sure_dbm, self._highest_dbm(0.0)):
                raise RadioError(f"There is no clear tone {ends}. Check the cable and the pad.")
            power_dbm = min(power_dbm + _BACK_OFF_DB, self._highest_dbm(0.0))
        if abs(point.excess_db) > _FARTHEST_FROM_NOMINAL_DB:
            raise RadioError(
                f"The tone {ends} is {point.excess_db:+.0f} dB from what a loss of "
                f"{self._loss_db:g} dB would give. Check the cable, the pad and --pad-db."
            )
        self._excess_db, self._checked_gain_db = point.excess_db, point.rx_gain_db
        self.offset_hz = point.offset_hz

    def sweep_transmitter(self, rx_error: ErrorAt | None) -> Fit:
        """Holds the receiver at one gain, where its converter is the linear meter.

        With no `rx_error`, only the shape of the result has a meaning.
        """
        tx_error_db = self._excess_db + rx_error(self._checked_gain_db) if rx_error else 0.0
        unclipped_dbm = self._power_for(self._rx_gains.min_db, _TARGET_DBFS)
        top_dbm = max(
            min(self._highest_dbm(tx_error_db), unclipped_dbm), self._sender.min_power_dbm
        )
        gain_db, points = self._rx_gain_for(top_dbm), []
        step_db = max(2 * self._step_db, self._sender.power_step_db)
        for power_dbm in np.arange(top_dbm, self._sender.min_power_dbm - 1e-6, -step_db)[::-1]:
            if point := self._read(power_dbm, gain_db):
                points.append(point)
        gains_db = np.array([point.tx_gain_db for point in points])
        errors_db = np.array([point.excess_db for point in points])
        errors_db += rx_error(gain_db) if rx_error else 0.0
        levels_dbm = self._tx_profile.tx_full_scale_dbm + gains_db + errors_db
        fit = self._usable(fit_transmitter(gains_db, levels_dbm), self._sender.name)
        if (np.diff(fit.full_scale_dbm) < 0.002).any():
            raise RadioError(
                f"The power of {self._sender.name} fell as its gain rose. Is a plug loose?"
            )
        return fit

    def sweep_receiver(self, tx_error: ErrorAt) -> Fit:
        """Two levels at each gain, the second to show that the first is not compressed."""
        gains, rows = self._rx_gains, []
        highest_dbm = self._highest_dbm(tx_error(self._tx_profile.tx_gain.max_db))
        step_db = max(self._step_db, gains.step_db)
        for gain_db in np.arange(gains.min_db, gains.max_db + step_db - 1e-6, step_db)[::-1]:
            gain_db = gains.floor(gain_db)
            upper_dbm = min(self._power_for(gain_db, _TARGET_DBFS), highest_dbm)
            for power_dbm in (upper_dbm - _BACK_OFF_DB, upper_dbm):
                reachable = power_dbm >= self._sender.min_power_dbm
                if reachable and (point := self._read(power_dbm, gain_db)):
                    error_db = tx_error(point.tx_gain_db) - point.excess_db
                    full_scale_dbm = (
                        self._rx_profile.rx_full_scale_dbm - point.rx_gain_db + error_db
                    )
                    input_dbm = full_scale_dbm + point.reading_dbfs
                    rows.append((point.rx_gain_db, input_dbm, point.reading_dbfs))
        return self._usable(fit_receiver(*np.reshape(rows, (-1, 3)).T), self._listener.name)

    def silence(self) -> None:
        self._order(SILENT_DBM)

    def _highest_dbm(self, tx_error_db: float) -> float:
        ceiling_dbm = self._fleet.band.max_power_dbm - UNDER_CEILING_DB - max(tx_error_db, 0)
        harmless_dbm = self._listener.max_input_dbm - UNDER_DAMAGE_DB - max(self._excess_db, 0)
        return min(self._sender.max_power_dbm, ceiling_dbm, harmless_dbm + self._loss_db)

    def _power_for(self, rx_gain_db: float, reading_dbfs: float) -> float:
        input_dbm = self._rx_profile.rx_full_scale_dbm - rx_gain_db + reading_dbfs
        return input_dbm + self._rx_pad_db + self._loss_db - self._excess_db

    def _rx_gain_for(self, power_dbm: float) -> float:
        return self._rx_gains.floor(self._power_for(0.0, _TARGET_DBFS) - power_dbm)

    def _read(self, power_dbm: float, rx_gain_db: float) -> Point | None:
        """None where the tone is clipped or too weak to trust. A weak one is read repeatedly."""
        band, total_snr = self._fleet.band, 0.0
        powers: list[float] = []
        span_hz = min(_SEARCH_PPM * 1e-6 * band.center_hz, 0.2 * band.sample_rate_hz)
        while total_snr < _ENOUGH_SNR:
            applied_dbm = self._order(power_dbm)
            if not math.isfinite(applied_dbm):
                cause = self._fleet.faults.get(self._tx, "it has been silenced")
                raise RadioError(f"{self._sender.name} does not transmit: {cause}")
            taken = self._fleet.record(self._rx, _SAMPLES, rx_gain_db=rx_gain_db)
            self._clipped = Level.of(taken.samples).clipped
            tone = find_tone(taken.samples, band.sample_rate_hz, self._tone_hz, span_hz)
            if tone is None or self._clipped:
                return None
            noise = max(float(taken.samples.var()) - tone.power, 1e-20)
            snr = tone.power / noise * _SAMPLES
            if snr < _ENOUGH_SNR / _MOST_CAPTURES and not powers:
                return None
            powers.append(tone.power)
            offset_hz = tone.offset_hz
            total_snr += max(snr, _ENOUGH_SNR / _MOST_CAPTURES)
        reading_dbfs = 10 * math.log10(sum(powers) / len(powers))
        return Point(
            tx_gain_db=self._tx_profile.tx_gain.min_db + applied_dbm - self._sender.min_power_dbm,
            rx_gain_db=taken.rx_gain_db,
            reading_dbfs=reading_dbfs,
            excess_db=reading_dbfs + taken.full_scale_dbm - (applied_dbm - self._loss_db),
            offset_hz=offset_hz,
        )

    def _order(self, power_dbm: float) -> float:
        applied = self._fleet.transmit(np.array([self._tx]), np.array([power_dbm]), _LEASE_S)
        return float(applied.power_dbm[0])

    @staticmethod
    def _usable(fit: Fit, name: str) -> Fit:
        if not len(fit.gain_db):
            raise RadioError(f"No level of {name} was both clear and linear. Try another pad.")
        return fit
