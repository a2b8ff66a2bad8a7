"""Brings all oscillators together at start-up, and keeps them so."""

from collections.abc import Mapping

import numpy as np

from controller.patience import insist
from radios.clock import Clock
from radios.dsp.comb import offset_tolerance_hz
from radios.dsp.signals import Tone
from radios.fleet import SILENT_DBM, Fleet
from radios.readings import Readings
from radios.units import Array, Indices, Mask, to_dbm

RAMP_STEP_DB = 20.0
SOUNDING_BACK_OFF_DB = 25.0  # how far under its damage limit a receiver stays while sounding
_GOOD_ERROR_DB = 0.5
_CORRECT_AT = 0.25  # of the combs' tolerance
_FRUITLESS_SENDERS = 4


class FrequencyKeeper:
    """A radio's two oscillators share a reference, so listening is enough to correct both."""

    def __init__(self, fleet: Fleet, clock: Clock) -> None:
        self._fleet, self._clock = fleet, clock
        self.correction_hz: Array = np.zeros(len(fleet.nodes))
        self.found_s: Array = np.full(len(fleet.nodes), -np.inf)  # when a tone last placed each
        self.in_doubt = False  # some radio may be too far off for the combs to tell
        damage_dbm = np.array([node.max_input_dbm for node in fleet.nodes])
        self._loudest_dbm = damage_dbm - SOUNDING_BACK_OFF_DB
        self._shift(np.arange(len(fleet.nodes)))  # a survey that was cut short has left its own

    def align(
        self,
        senders: Indices,
        allowed_w: Array,
        lease_s: float,
        partners: Mapping[int, int],
        ramp: bool = True,
    ) -> Mask:
        """Has senders send a tone in turn until every radio has heard one; returns those that did.

        The senders must be silent, and are left so with the tone assigned. `partners` gives, for
        a receiver, the sender that it is surest to hear. With `ramp` the gains are not yet known,
        so each tone starts at the minimum, and rises only while every radio is there to hear it.
        """
        aligned = np.zeros(len(self.correction_hz), bool)
        if not ramp:
            aligned[list(self._fleet.faults)] = True
        trusted = np.zeros_like(aligned)
        self.in_doubt = False
        allowed_dbm = dict(zip(senders.tolist(), to_dbm(allowed_w).tolist(), strict=True))
        fruitless = 0
        while allowed_dbm and not aligned.all() and fruitless < _FRUITLESS_SENDERS:
            pending = np.flatnonzero(~aligned).tolist()
            likely = (s for r in pending for s in (r, partners.get(r, r)) if s in allowed_dbm)
            sender = next(likely, next(iter(allowed_dbm)))
            offset_hz = self._sound(sender, allowed_dbm.pop(sender), lease_s, ~aligned, ramp)
            heard = np.isfinite(offset_hz)
            known = heard & trusted
            own_error_hz = float(np.median(offset_hz[known])) if known.any() else 0.0
            found = heard & ~trusted
            self.correction_hz[found] += offset_hz[found] - own_error_hz
            self.correction_hz[sender] -= own_error_hz
            found[sender] = heard.any()
            fruitless += not np.any(found & ~aligned)
            aligned |= found
            trusted |= found
            self._shift(np.flatnonzero(found))
        if trusted.any():
            # The clocks' median is nearer the true frequency than any one of them.
            self.correction_hz[trusted] -= np.median(self.correction_hz[trusted])
            self._shift(np.flatnonzero(trusted))
        self.found_s[trusted] = self._clock.now_s()
        return trusted

    def _sound(
        self, sender: int, allowed_dbm: float, lease_s: float, wanted: Mask, ramp: bool
    ) -> Array:
        """Every radio's offset from the sender's tone, raised only until those wanted hear it."""
        fleet, radio = self._fleet, np.array([sender])
        tone_hz = fleet.band.sample_rate_hz / 4
        listeners = np.delete(np.arange(len(fleet.nodes)), sender)
        top_dbm = min(allowed_dbm, fleet.nodes[sender].max_power_dbm)
        power_dbm = min(fleet.nodes[sender].min_power_dbm, top_dbm) if ramp else top_dbm
        fleet.assign({sender: Tone(tone_hz)})

        def attempt() -> tuple[Array, Array] | None:
            lease_ends_s = self._clock.now_s() + lease_s
            fleet.transmit(radio, np.array([power_dbm]), lease_s)
            found = fleet.find_tone(listeners, tone_hz)
            return None if ramp and (fleet.faults or self._clock.now_s() > lease_ends_s) else found

        try:
            while True:
                found = insist(fleet, self._clock, attempt) if ramp else attempt()
                assert found is not None
                offset_hz, heard_w = found
                room_db = np.fmin.reduce(self._loudest_dbm[listeners] - to_dbm(heard_w), initial=99)
                rise_db = min(RAMP_STEP_DB, room_db, top_dbm - power_dbm)
                if not rise_db >= 1 or np.isfinite(offset_hz[wanted[listeners]]).all():
                    return np.insert(offset_hz, sender, np.nan)
                power_dbm += rise_db
        finally:
            fleet.transmit(radio, np.array([SILENT_DBM]), lease_s)

    def track(self, readings: Readings, senders: Indices, on: Mask) -> None:
        """Corrects senders and listeners by least squares, once some comb has drifted far."""
        drifted = self._drifted(readings, on)
        if drifted is None:
            return
        slot, column, offset_hz = drifted
        pairs = np.concatenate([senders[slot], readings.listeners[column]])
        radios, place = np.unique(pairs, return_inverse=True)
        tx, rx = np.split(place, 2)
        laplacian, pull_hz = np.zeros((len(radios), len(radios))), np.zeros(len(radios))
        for own, other, sign in ((tx, rx, 1), (rx, tx, -1)):
            np.add.at(laplacian, (own, own), 1)
            np.add.at(laplacian, (own, other), -1)
            np.add.at(pull_hz, own, sign * offset_hz)
        self.correction_hz[radios] -= np.linalg.lstsq(laplacian, pull_hz, rcond=1e-9)[0]
        self._shift(radios)

    def follow(self, readings: Readings, on: Mask) -> None:
        """Corrects only the listeners, for radios whose readings must not steer the others."""
        drifted = self._drifted(readings, on)
        if drifted is None:
            return
        _, column, offset_hz = drifted
        for place in np.unique(column):
            self.correction_hz[readings.listeners[place]] += np.median(offset_hz[column == place])
        self._shift(readings.listeners[np.unique(column)])

    def _drifted(self, readings: Readings, on: Mask) -> tuple[Indices, Indices, Array] | None:
        if readings.offset_hz is None:
            return None
        band, rows = self._fleet.band, slice(len(on))
        good = ~readings.below_floor[rows] & (readings.error_db[rows] < _GOOD_ERROR_DB)
        slot, column = np.nonzero(good & on[:, None] & readings.valid)
        offset_hz = readings.offset_hz[slot, column]
        if not len(offset_hz):
            return None
        slots = len(readings.signal_w)
        tolerance_hz = offset_tolerance_hz(slots, band.sample_rate_hz, band.capture_samples)
        drifted = np.abs(offset_hz).max() > _CORRECT_AT * tolerance_hz
        return (slot, column, offset_hz) if drifted else None

    def _shift(self, radios: Indices) -> None:
        self._fleet.shift_frequency(radios, self.correction_hz[radios])
