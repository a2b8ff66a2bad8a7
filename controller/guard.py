"""The second layer of safety: checks every set of powers against every incumbent."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from controller.algorithms.outage import Spread, sampling_margin
from controller.layout import IncumbentPlan
from controller.observation import IncumbentGains
from radios.units import Array, from_db, to_db

_ENOUGH_SNAPSHOTS = 8
_RELEASE_RATE = 0.1  # of the unused allowance, in each step
_BACK_OFF_ALLOWANCE_DB = 3.0


@dataclass(frozen=True)
class Ruling:
    power_w: Array  # what may be sent
    cut_db: Array  # by incumbent


class _Watch:
    """The guard's view of one incumbent."""

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._gains: IncumbentGains | None = None
        self._spread: Spread | None = None
        self.present = False
        self.back_off_db = 0.0

    def learn(self, plan: IncumbentPlan, gains: IncumbentGains, present: bool) -> None:
        self.threshold_w, self.present = plan.threshold_w, present
        spread = self._spread
        same_outage = spread is not None and spread.outage == plan.outage
        if gains is self._gains and same_outage:
            return
        if spread is None or not same_outage or spread.covariance_db2 is not gains.covariance_db2:
            self._spread = Spread(gains.covariance_db2, plan.outage, self._seed)
        self._gains = gains
        self._median = from_db(gains.mean_db)
        self._snapshots = from_db(gains.snapshots_db)
        self._margin_deviations = sampling_margin(
            plan.outage, gains.effective_samples, len(gains.snapshots_db)
        )
        # No stage that aims at its threshold can be further out than the gains' spread.
        spread_db = -float(ndtri(plan.outage)) * float(gains.deviation_db.max(initial=0))
        self.most_back_off_db = max(spread_db, 0) + _BACK_OFF_ALLOWANCE_DB

    def prepare(self) -> None:
        assert self._spread is not None
        self._spread.prepare()

    def margin_db(self, power_w: Array) -> float:
        """For having fitted the gains on few samples."""
        assert self._gains is not None
        if not len(power_w):
            return 0.0
        if not power_w.any():
            power_w = 1 / self._median
        if len(self._snapshots) >= _ENOUGH_SNAPSHOTS:
            deviation_db = float(np.std(to_db(self._snapshots @ power_w), ddof=1))
        else:
            share = self._median * power_w / (self._median @ power_w)
            deviation_db = math.sqrt(max(float(share @ self._gains.covariance_db2 @ share), 0))
        return self._margin_deviations * deviation_db

    def load(self, power_w: Array) -> float:
        """The share of the threshold that these powers use."""
        if not (self.present and power_w.any()):
            return 0.0
        assert self._spread is not None
        level_w = self._spread.level_w(power_w * self._median)
        return level_w * float(from_db(self.margin_db(power_w))) / self.threshold_w

    def shares(self, power_w: Array) -> Array:
        return power_w * self._median / self.threshold_w * self.present


class Guard:
    """Scales all powers down together until each incumbent's outage holds.

    Its recent cuts lower the threshold that the stages aim at, so that the two do not fight.
    """

    def __init__(self, incumbents: int, links: int, seed: int) -> None:
        self._watches = [_Watch(seed) for _ in range(incumbents)]
        self._reserved_w: Array = np.zeros(links)
        self._last_asked_w: Array = np.zeros(links)

    def learn(
        self,
        plans: Sequence[IncumbentPlan],
        gains: Sequence[IncumbentGains],
        present: Sequence[bool],
        reserved_w: Array,
    ) -> None:
        """`reserved_w` is what links that no longer answer may still be sending."""
        for number, watch in enumerate(self._watches):
            watch.learn(plans[number], gains[number], present[number])
        self._reserved_w = reserved_w

    def prepare(self) -> None:
        """Does now the slow work that would otherwise delay the first reaction to a radar."""
        for watch in self._watches:
            watch.prepare()

    def effective_threshold_w(self, margin_db: float) -> list[float]:
        return [
            watch.threshold_w
            * max(1 - watch.load(self._reserved_w), 1e-6)
            / float(from_db(margin_db + watch.margin_db(self._last_asked_w) + watch.back_off_db))
            for watch in self._watches
        ]

    def _loads(self, power_w: Array) -> Array:
        """By incumbent: the share that these powers use of what the lost links leave."""
        loads = np.array([watch.load(power_w) for watch in self._watches])
        if self._reserved_w.any():
            reserved = np.array([watch.load(self._reserved_w) for watch in self._watches])
            both = np.array([watch.load(power_w + self._reserved_w) for watch in self._watches])
            loads = np.maximum(loads, both - reserved) / np.maximum(1 - reserved, 1e-12)
        return loads

    def limit(self, power_w: Array, share: float = 1.0) -> Array:
        """The powers, cut to a share of the budget. The stages are not told of this cut."""
        return power_w / max(float(self._loads(power_w).max(initial=0)) / share, 1.0)

    def rule(self, asked_w: Array, margin_db: float, enforce: bool, held: bool = False) -> Ruling:
        """`held` powers stand in for stages that gave no answer, so their cut teaches nothing."""
        loads = self._loads(asked_w)
        over_db = to_db(np.maximum(loads, 1e-30))
        if asked_w.any():
            self._last_asked_w = asked_w
        for watch, excess_db in zip(self._watches, over_db, strict=True):
            if not enforce:
                watch.back_off_db = 0.0
            elif excess_db > 0:
                grown_db = watch.back_off_db + (0 if held else excess_db)
                watch.back_off_db = min(grown_db, watch.most_back_off_db)
            elif watch.present:
                unused_db = min(max(-excess_db - margin_db, 0), watch.back_off_db)
                watch.back_off_db -= _RELEASE_RATE * unused_db
        scale = max(float(loads.max(initial=0)), 1.0) if enforce else 1.0
        return Ruling(asked_w / scale, np.where(over_db > 1e-6, over_db, 0.0))

    def loudest(self, power_w: Array) -> int:
        """The link that uses the largest share of some incumbent's threshold."""
        return int(np.argmax(np.max([watch.shares(power_w) for watch in self._watches], axis=0)))
