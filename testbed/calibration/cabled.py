"""Calibration with no instruments: every radio against one reference radio, over a cable.

A cable shows only the sum of a transmitter's error and a receiver's. The reference's transmitter is
taken as right, which gives every other receiver. One of those gives a second transmitter, which
gives the reference's receiver, which gives the remaining transmitters.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from msgspec import structs

from radios.calibration import Calibration
from radios.calibration.fit import Fit
from radios.calibration.lookup import Blend
from radios.errors import BadInput, RadioError
from radios.fleet import Fleet
from radios.profile import load_profile
from testbed.calibration.cable import Cable, ErrorAt
from testbed.calibration.store import merged
from testbed.lab import Lab

_MOST_LOOP_LOSS_DB = 35.0  # beyond it, the leak inside a radio rivals the cable


class Hands(Protocol):
    """Whoever moves the cable."""

    def connect(self, tx: str, rx: str) -> None: ...

    def complain(self, fault: RadioError) -> None:
        """Raises it, unless the cable can be mended and tried again."""

    def close(self) -> None: ...


@dataclass(frozen=True)
class Plan:
    reference: str
    others: Sequence[str]
    loss_db: float  # between the outer ends of the radios' own pads
    step_db: float = 1.0
    keep_reference: bool = False  # use its stored curves, where it has them


class CabledCalibration:
    """`stored` has each radio's calibration so far. An instrument's curve is never replaced."""

    def __init__(
        self, lab: Lab, fleet: Fleet, hands: Hands, plan: Plan, stored: Mapping[str, Calibration]
    ) -> None:
        self._lab, self._fleet, self._hands, self._plan = lab, fleet, hands, plan
        self._center_hz = lab.band.center_hz
        self._needs_shape = True
        self.calibrations = dict(stored)
        self.rejected = dict.fromkeys(stored, 0)

    def run(self) -> None:
        reference, others = self._plan.reference, list(self._plan.others)
        self._check_plan()
        self._needs_shape = not self._settled(reference, "tx")
        for radio in others or [reference]:
            self._over_cable(reference, radio, self._measure_against_reference)
        self._set_clock(reference, 0.0)

        if others and not self._settled(reference, "rx"):
            sender = reference if len(others) == 1 else others.pop(0)
            if not self._settled(sender, "tx") and sender != reference:
                self._over_cable(sender, others[0], self._measure_transmitter)
            self._over_cable(sender, reference, self._measure_receiver)
        for radio in others:
            if not self._settled(radio, "tx"):
                self._over_cable(radio, reference, self._measure_transmitter)

    def _check_plan(self) -> None:
        plan = self._plan
        metered = [name for name in self.calibrations if metered_at(self._blend(name, "tx"))]
        if metered and self._blend(plan.reference, "tx").kind != "absolute":
            raise BadInput(
                f"{metered[0]} was calibrated with a power meter, and {plan.reference} was not, so "
                f"their scales would disagree. Give --reference {metered[0]}."
            )
        loop_db = plan.loss_db + 2 * self._lab.radios[plan.reference].pad_db
        looped = len(plan.others) < 2 and not self._settled(plan.reference, "rx")
        if looped and loop_db > _MOST_LOOP_LOSS_DB:
            raise BadInput(
                f"With under three radios, {plan.reference} is cabled to itself, and through "
                f"{loop_db:g} dB its own leak would spoil that. Use {_MOST_LOOP_LOSS_DB:g} dB or "
                "less in all, or add a third radio."
            )

    def _over_cable(self, tx: str, rx: str, measure: Callable[[Cable, str, str], None]) -> None:
        """Nothing transmits while the cable is moved. A failure costs only this cable's turn."""
        names, plan = [node.name for node in self._fleet.nodes], self._plan
        ends, pad_db = (names.index(tx), names.index(rx)), self._lab.radios[rx].pad_db
        while True:
            cable = Cable(self._fleet, *ends, plan.loss_db, pad_db, plan.step_db)
            self._hands.connect(tx, rx)
            try:
                cable.check()
                measure(cable, tx, rx)
                return
            except RadioError as error:
                if self._fleet.halted:
                    raise
                fault = error
            finally:
                cable.silence()
            self._hands.complain(fault)

    def _measure_against_reference(self, cable: Cable, reference: str, radio: str) -> None:
        if self._needs_shape:
            # Only the shape of the reference's curve can be measured; its level is its profile's.
            fit = cable.sweep_transmitter(None)
            nominal_dbm = load_profile(self._lab.radios[reference].model).tx_full_scale_dbm
            error_db = np.median(fit.full_scale_dbm - fit.gain_db - nominal_dbm)
            self._store(reference, "tx", replace(fit, full_scale_dbm=fit.full_scale_dbm - error_db))
            self._needs_shape = False
        if not self._settled(radio, "rx"):
            self._measure_receiver(cable, reference, radio)
        self._set_clock(radio, -cable.offset_hz / self._center_hz * 1e6)

    def _measure_receiver(self, cable: Cable, tx: str, rx: str) -> None:
        self._store(rx, "rx", cable.sweep_receiver(self._error(tx, "tx")))

    def _measure_transmitter(self, cable: Cable, tx: str, rx: str) -> None:
        self._store(tx, "tx", cable.sweep_transmitter(self._error(rx, "rx")))

    def _blend(self, name: str, side: str) -> Blend:
        switches_hz = load_profile(self._lab.radios[name].model).band_switches_hz
        return Blend.of(getattr(self.calibrations[name], side), self._center_hz, switches_hz)

    def _settled(self, name: str, side: str) -> bool:
        blend = self._blend(name, side)
        kept = self._plan.keep_reference and name == self._plan.reference
        return metered_at(blend) or (kept and bool(blend.parts))

    def _error(self, name: str, side: str) -> ErrorAt:
        blend, profile = self._blend(name, side), load_profile(self._lab.radios[name].model)
        slope = 1 if side == "tx" else -1
        nominal_dbm = profile.tx_full_scale_dbm if side == "tx" else profile.rx_full_scale_dbm
        return lambda gain_db: blend.at(gain_db, slope) - nominal_dbm - slope * gain_db

    def _store(self, name: str, side: str, fit: Fit) -> None:
        reference = self._plan.reference
        kept = self._blend(reference, "tx") if self._settled(reference, "tx") else Blend()
        absolute, source = kept.kind == "absolute", self.calibrations[reference].serial
        if kept.kind == "relative":
            source = kept.parts[0][0].source  # the reference has its scale from that radio
        curve = fit.curve(self._center_hz, "absolute" if absolute else "relative", "cable", source)
        curves = merged(getattr(self.calibrations[name], side), [curve])
        self.calibrations[name] = structs.replace(self.calibrations[name], **{side: curves})
        self.rejected[name] += int((~fit.kept).sum())

    def _set_clock(self, name: str, error_ppm: float) -> None:
        rounded_ppm = round(error_ppm, 3)
        self.calibrations[name] = structs.replace(
            self.calibrations[name], clock_error_ppm=rounded_ppm
        )


def metered_at(blend: Blend) -> bool:
    return bool(blend.parts) and all(curve.method == "instrument" for curve, _ in blend.parts)
