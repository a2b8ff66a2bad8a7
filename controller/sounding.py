"""Measures the gain from a set of transmitters to every radio, with no more power than it needs."""

from collections.abc import Callable, Iterator

import numpy as np

from controller.estimator import GainEstimator, measured_gain_db
from controller.frequency import RAMP_STEP_DB, SOUNDING_BACK_OFF_DB
from controller.patience import insist
from controller.pilots import Pilots
from radios.clock import Clock
from radios.fleet import Fleet
from radios.readings import Readings
from radios.units import Array, Indices, Mask, from_db, to_watts

RUNNING_BACK_OFF_DB = 10.0  # how far under its damage limit a receiver stays in a run
_GOOD_SNR = 10.0  # a gain read at this is right within 0.02 dB
_NEAR_FAR_RATIO = 1e3  # a comb further under the total may be another comb's distortion
_CLEAN_TOTAL_SNR = 300.0  # a total under this leaves its distortion under the noise


def _unlimited(power_w: Array) -> Array:
    return power_w


def quiet_noise_w(fleet: Fleet, clock: Clock) -> Array:
    """Every radio's noise while ours are silent."""
    radios = np.arange(len(fleet.nodes))

    def attempt() -> Array | None:
        readings = fleet.measure(radios, 0, np.zeros(len(radios), bool))
        return readings.noise_w if readings.answered.all() else None

    # The first round settles the gains.
    rounds = [insist(fleet, clock, attempt) for _ in range(3)]
    quiet_w: Array = np.minimum(*rounds[1:])
    return quiet_w


class Sounder:
    """`limit` has the last word on every set of powers, so that a guard can have its say."""

    def __init__(
        self,
        fleet: Fleet,
        clock: Clock,
        pilots: Pilots,
        quiet_w: Array,
        limit: Callable[[Array], Array] = _unlimited,
    ) -> None:
        self._fleet, self._clock, self._pilots, self._limit = fleet, clock, pilots, limit
        self._quiet_w = quiet_w
        self._radios = np.arange(len(fleet.nodes))
        self._damage_w = to_watts(np.array([node.max_input_dbm for node in fleet.nodes]))
        self.gains = GainEstimator(len(pilots.radios), len(fleet.nodes))
        self.power_w = pilots.min_power_w.copy()

    def sound(self, allowed_w: Array, most_rounds: int | None = None) -> None:
        """Ramps up, then measures weak paths again with the strong ones off. Ends silent."""
        self.power_w = np.where(self.power_w <= allowed_w * (1 + 1e-7), self.power_w, 0)
        try:
            self._measure(self.power_w, self._radios)
            self._ramp(allowed_w)
            self.resolve_weak_paths(most_rounds)
            if self._ramp(allowed_w):
                self.resolve_weak_paths(most_rounds)
        finally:
            self._pilots.silence()

    def _ramp(self, allowed_w: Array) -> bool:
        """Whether any power rose. Gains and bounds from each round make the next one safe."""
        rose = False
        while True:
            gain = self.gains.gain(self._radios)
            if np.isnan(self.gains.mean_db).all(axis=1).any():
                return rose  # a receiver is overloaded even so, or hears nothing but pulses
            with np.errstate(divide="ignore"):
                needed_w = np.where(gain > 0, _GOOD_SNR * self._quiet_w / gain, 0).max(axis=1)
            next_w = np.minimum(needed_w, self.power_w * from_db(RAMP_STEP_DB))
            next_w = self._harmless_w(np.minimum(next_w, allowed_w), SOUNDING_BACK_OFF_DB)
            if not np.any(next_w > 1.25 * self.power_w):
                return rose
            self.power_w, rose = np.maximum(next_w, self.power_w), True
            self._measure(self.power_w, self._radios)

    def _harmless_w(self, power_w: Array, back_off_db: float) -> Array:
        gain = self.gains.gain(self._radios)
        gain[np.isnan(self.gains.mean_db).T] = 1  # a path that was not measured may be a bare cable
        limit_w = self._damage_w / from_db(back_off_db)
        power_w = power_w.copy()
        for radio in np.flatnonzero(power_w @ gain > limit_w):
            # Only the loudest are lowered, to the level at which the total fits.
            heard_w = np.sort(power_w * gain[:, radio])
            if heard_w.sum() > limit_w[radio]:
                under_w = np.cumsum(heard_w) - heard_w
                level_w = np.max((limit_w[radio] - under_w) / np.arange(len(heard_w), 0, -1))
                power_w = np.minimum(power_w, level_w / np.maximum(gain[:, radio], 1e-30))
        return power_w

    def harmless_power_w(self) -> Array:
        """The most that the transmitters may send together, with every receiver safe."""
        return self._harmless_w(self._pilots.max_power_w, RUNNING_BACK_OFF_DB)

    def resolve_weak_paths(self, most_rounds: int | None) -> None:
        heard_w = self.gains.gain(self._radios) * self.power_w[:, None].astype(np.float32)
        clean_w = (_CLEAN_TOTAL_SNR * self._quiet_w).astype(np.float32)
        sure_w = np.where(self.gains.is_bound.T, 0, heard_w)
        bearable_w = np.maximum(_NEAR_FAR_RATIO * sure_w, clean_w)
        drowned = heard_w.sum(axis=0) > bearable_w
        for _ in range(most_rounds or len(heard_w)):
            if not drowned.any():
                return
            on = _quiet_company(heard_w, bearable_w, drowned)
            listeners = np.flatnonzero(drowned[on].any(axis=0))
            # The drowned reading must not be averaged with the new one.
            self.gains.distrust((drowned & on[:, None]).T)
            self._measure(np.where(on, self.power_w, 0), listeners)
            drowned[on] = False

    def snapshot_db(self, listeners: Indices) -> tuple[Array, Mask]:
        """One reading of each gain, [listener, transmitter], and which are only bounds."""
        gain_db = np.full((len(listeners), len(self.power_w)), np.nan, np.float32)
        is_bound = np.ones(gain_db.shape, bool)
        for group, readings in self._rounds(self.power_w, listeners):
            gain_db[:, group] = measured_gain_db(readings, self._pilots.power_w[group])
            is_bound[:, group] = readings.below_floor[: len(group)].T
        return gain_db, is_bound

    def _measure(self, power_w: Array, listeners: Indices) -> None:
        for group, readings in self._rounds(power_w, listeners):
            self.gains.update(self._clock.now_s(), readings, group, self._pilots.power_w[group])

    def _rounds(self, power_w: Array, listeners: Indices) -> Iterator[tuple[Indices, Readings]]:
        fleet, pilots = self._fleet, self._pilots
        deaf = np.zeros(len(listeners), bool)
        group_w = np.zeros(len(power_w))

        def attempt() -> Readings | None:
            pilots.apply(self._limit(group_w))
            readings = fleet.measure(listeners, pilots.slots, deaf)
            missed = pilots.lapsed or pilots.lost.any() or not readings.answered.all()
            return None if missed else readings

        for turn, group in enumerate(pilots.groups):
            group_w[:] = 0
            group_w[group] = power_w[group]
            if group_w.any():
                pilots.assign(turn)
                yield group, insist(fleet, self._clock, attempt)


def _quiet_company(heard_w: Array, bearable_w: Array, drowned: Mask) -> Mask:
    """Transmitters with drowned paths that can be on together, and drown none of each other's."""
    on = np.zeros(len(heard_w), bool)
    total_w, room_w = np.zeros(heard_w.shape[1]), np.full(heard_w.shape[1], np.inf)
    for sender in np.flatnonzero(drowned.any(axis=1)):
        tighter_w = np.where(drowned[sender], np.minimum(room_w, bearable_w[sender]), room_w)
        if not on.any() or np.all(total_w + heard_w[sender] <= tighter_w):
            on[sender], total_w, room_w = True, total_w + heard_w[sender], tighter_w
    return on
