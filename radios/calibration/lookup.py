"""From stored curves to the levels of one tuned radio."""

import bisect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import msgspec

from radios.calibration.stored import VIRTUAL_SERIAL, Calibration, Curve
from radios.errors import BadInput
from radios.levels import Levels, NominalLevels
from radios.profile import Profile
from radios.radio import RadioInfo

WIDEST_GAP_HZ = 500e6  # between two curves that are interpolated
REACH = 0.01  # of its frequency: how far a curve with no neighbour holds

Kind = Literal["nominal", "relative", "absolute"]


@dataclass(frozen=True)
class Blend:
    """The one or two curves that hold at a frequency, each with its weight. Empty if none does."""

    parts: tuple[tuple[Curve, float], ...] = ()

    @classmethod
    def of(
        cls, curves: Sequence[Curve], frequency_hz: float, switches_hz: Sequence[float]
    ) -> "Blend":
        """Uses no curve from across a band switch, where the level jumps.

        Radios differ in which side the switch itself is on, so it counts as a band of its own.
        """

        def band(hz: float) -> tuple[int, int]:
            return bisect.bisect_left(switches_hz, hz), bisect.bisect_right(switches_hz, hz)

        near = [curve for curve in curves if band(curve.frequency_hz) == band(frequency_hz)]
        below = [c for c in near if c.frequency_hz <= frequency_hz][-1:]
        above = [c for c in near if c.frequency_hz >= frequency_hz][:1]
        if below and above:
            gap_hz = above[0].frequency_hz - below[0].frequency_hz
            if 0 < gap_hz <= WIDEST_GAP_HZ:
                share = (frequency_hz - below[0].frequency_hz) / gap_hz
                return cls(((below[0], 1 - share), (above[0], share)))
        for curve in sorted(below + above, key=lambda c: abs(c.frequency_hz - frequency_hz)):
            if abs(curve.frequency_hz - frequency_hz) <= REACH * curve.frequency_hz:
                return cls(((curve, 1.0),))
        return cls()

    @property
    def kind(self) -> Kind:
        return _weakest([curve.kind for curve, _ in self.parts] or ["nominal"])

    def at(self, gain_db: float, slope: float) -> float:
        return sum(weight * curve.at(gain_db, slope) for curve, weight in self.parts)


@dataclass(frozen=True)
class CalibratedLevels:
    """A side that was not measured keeps its nominal level, and the whole is labelled so."""

    tx: Blend
    rx: Blend
    clock_error_ppm: float
    nominal: NominalLevels

    @property
    def kind(self) -> Kind:
        return _weakest([self.tx.kind, self.rx.kind])

    def tx_full_scale_dbm(self, gain_db: float) -> float:
        if not self.tx.parts:
            return self.nominal.tx_full_scale_dbm(gain_db)
        return self.tx.at(gain_db, slope=1) - self.nominal.radio.tx_loss_db

    def rx_full_scale_dbm(self, gain_db: float) -> float:
        if not self.rx.parts:
            return self.nominal.rx_full_scale_dbm(gain_db)
        return self.rx.at(gain_db, slope=-1)


class Calibrations(msgspec.Struct, frozen=True):
    """The calibrations that may be a radio's. Its serial, known once it is open, picks one."""

    candidates: tuple[Calibration, ...] = ()
    named_file: str | None = None  # where the lab names the file, it is an error if it does not fit

    def of_unit(self, serial: str) -> Calibration | None:
        return next((each for each in self.candidates if each.serial == serial), None)

    def levels_for(self, profile: Profile, center_hz: float) -> Callable[[RadioInfo], Levels]:
        def levels(radio: RadioInfo) -> Levels:
            nominal = NominalLevels(profile, radio)
            own = self.of_unit(radio.serial)
            if own is None:
                if radio.serial.startswith(VIRTUAL_SERIAL) and not any(
                    each.virtual for each in self.candidates
                ):
                    return nominal  # the emulator stands in for the unit that the lab describes
                made_for = ", ".join(each.serial for each in self.candidates)
                self._refuse(f"was made for serial {made_for}, and the radio is {radio.serial}")
                return nominal
            tx = Blend.of(own.tx, center_hz, profile.band_switches_hz)
            rx = Blend.of(own.rx, center_hz, profile.band_switches_hz)
            if not tx.parts and not rx.parts:
                self._refuse(f"has no levels for {center_hz / 1e6:g} MHz")
            return CalibratedLevels(tx, rx, own.clock_error_ppm, nominal)

        return levels

    def _refuse(self, reason: str) -> None:
        if self.named_file is not None:
            raise BadInput(
                f"The calibration {self.named_file} {reason}. Run `testbed calibrate`, or remove "
                "the radio's `calibration` key."
            )


def _weakest(kinds: Sequence[Kind]) -> Kind:
    return min(kinds, key=("nominal", "relative", "absolute").index)
