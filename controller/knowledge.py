"""What the controller knows of the gains from its transmitters to each incumbent."""

from collections import deque
from dataclasses import replace
from typing import Protocol

import numpy as np

from controller.algorithms.path_loss import PathLoss, fit_path_loss
from controller.layout import IncumbentPlan, Layout
from controller.observation import IncumbentGains
from controller.presence import shares_its_rate
from radios.errors import BadInput
from radios.units import Array, free_space_loss_at_1m_db

_MIN_DEVIATION_DB = 0.02
_UNFITTED_SHADOWING_DB = 6.0
_MIN_FIT_PAIRS = 4
_PLAUSIBLE_EXPONENTS = (1.5, 6.0)
_MOVE_WORTH_DB = 0.05
_OVERHEARD_WINDOW = 400
_PRIOR_SAMPLES = 10.0
_PEAK_ERROR_DB = 0.3


class Source(Protocol):
    def gains(self, plan: IncumbentPlan, layout: Layout) -> IncumbentGains:
        """The same object for as long as nothing changes."""


def effective_samples(snapshots_db: Array) -> float:
    """How many independent snapshots a correlated series [time, path] is worth."""
    count = len(snapshots_db)
    centred = snapshots_db - snapshots_db.mean(axis=0)
    spectrum = np.abs(np.fft.rfft(centred, 2 * count, axis=0)) ** 2
    covariance = np.fft.irfft(spectrum.sum(axis=1))[:count]
    if count < 3 or covariance[0] <= 0:
        return float(count)
    correlation = covariance / covariance[0]
    # The first lag suits a short series once its bias is mended; the sum suits a long memory.
    first = float(np.clip(correlation[1] + (1 + 3 * correlation[1]) / count, 0, 0.999))
    positive = correlation[1 : int(np.argmax(correlation <= 0))]
    return count / max((1 + first) / (1 - first), 1 + 2 * float(positive.sum()))


def fitted_path_loss(distance_m: Array, gain_db: Array) -> PathLoss | None:
    """None with too few paths. A slope that no real channel has is pulled into range."""
    usable = np.isfinite(gain_db) & (distance_m > 0)
    distance_m, gain_db = distance_m[usable], gain_db[usable].astype(float)
    if len(gain_db) < _MIN_FIT_PAIRS:
        return None
    try:
        exponent = float(
            np.clip(fit_path_loss(distance_m, gain_db).exponent, *_PLAUSIBLE_EXPONENTS)
        )
    except BadInput:
        return None
    at_1m_db = gain_db + 10 * exponent * np.log10(distance_m)
    return PathLoss(-float(at_1m_db.mean()), exponent, float(at_1m_db.std(ddof=2)))


def free_space(center_hz: float) -> PathLoss:
    """The model before anything has been measured."""
    return PathLoss(free_space_loss_at_1m_db(center_hz), 2.0, _UNFITTED_SHADOWING_DB)


def _distance_m(plan: IncumbentPlan, layout: Layout) -> Array:
    distance_m: Array = np.linalg.norm(layout.links.tx_position_m - plan.position_m, axis=1)
    return distance_m


class Modelled:
    """Positions and a path-loss fit. Without a position, the path is taken to have no loss."""

    def __init__(self, path_loss: PathLoss, fitted_paths: int, links: int) -> None:
        self._path_loss = path_loss
        deviation_db = max(path_loss.shadowing_db, _MIN_DEVIATION_DB)
        self._gains = IncumbentGains(
            np.full(links, np.inf),
            np.eye(links) * deviation_db**2,
            np.zeros((0, links)),
            fitted_paths,
        )

    def gains(self, plan: IncumbentPlan, layout: Layout) -> IncumbentGains:
        mean_db = np.fmin(self._path_loss.gain_db(_distance_m(plan, layout)), 0)
        if np.any(np.abs(mean_db - self._gains.mean_db) > _MOVE_WORTH_DB):
            self._gains = replace(self._gains, mean_db=mean_db)
        return self._gains


class Surveyed:
    """What the incumbent's radio heard before time 0.

    A radio that has moved since gets the model's change of gain, and the doubt of new shadowing.
    """

    def __init__(
        self, snapshots_db: Array, plan: IncumbentPlan, layout: Layout, path_loss: PathLoss
    ) -> None:
        snapshots_db = snapshots_db.astype(float)
        centred = snapshots_db - snapshots_db.mean(axis=0)
        covariance_db2 = centred.T @ centred / (len(centred) - 1)
        covariance_db2 += _MIN_DEVIATION_DB**2 * np.eye(len(covariance_db2))
        self._surveyed = self._gains = IncumbentGains(
            snapshots_db.mean(axis=0), covariance_db2, snapshots_db, effective_samples(snapshots_db)
        )
        self._path_loss = path_loss
        self._from_m = layout.links.tx_position_m - plan.position_m
        self._distance_m = np.maximum(_distance_m(plan, layout), 0.1)
        self._doubt: Array = np.zeros(len(covariance_db2))

    def gains(self, plan: IncumbentPlan, layout: Layout) -> IncumbentGains:
        model, surveyed = self._path_loss, self._surveyed
        apart_m = layout.links.tx_position_m - plan.position_m
        moved = np.nan_to_num(np.linalg.norm(apart_m - self._from_m, axis=1) / self._distance_m)
        if not moved.any():
            return surveyed
        change_db = model.gain_db(_distance_m(plan, layout)) - model.gain_db(self._distance_m)
        mean_db = surveyed.mean_db + np.nan_to_num(change_db)
        doubt = np.minimum(np.round(8 * moved) / 4, 1)  # in steps, so the guard's bank lasts
        if np.any(doubt != self._doubt):
            self._doubt = doubt
            covariance_db2 = surveyed.covariance_db2 + np.diag(doubt * model.shadowing_db**2)
            self._gains = replace(self._gains, covariance_db2=covariance_db2)
        if np.any(np.abs(mean_db - self._gains.mean_db) > _MOVE_WORTH_DB):
            snapshots_db = surveyed.snapshots_db + (mean_db - surveyed.mean_db)
            self._gains = replace(self._gains, mean_db=mean_db, snapshots_db=snapshots_db)
        return self._gains


class Overheard:
    """The radar's pulses at each transmitter, by reciprocity; the model until they are heard.

    While there are few snapshots, the paths are taken to fade as the lab's other paths do. They
    are kept as departures from the model, so that they follow a radio that moves.
    """

    def __init__(self, until_heard: Source, fading_db: float) -> None:
        self._until_heard = until_heard
        self._prior_db2 = fading_db**2 + _PEAK_ERROR_DB**2
        self._window: deque[Array] = deque(maxlen=_OVERHEARD_WINDOW)
        self._departures: IncumbentGains | None = None
        self._placed: tuple[IncumbentGains, IncumbentGains] | None = None  # a model, and the sum

    def __len__(self) -> int:
        return len(self._window)

    def add(self, gain_db: Array, plan: IncumbentPlan, layout: Layout) -> None:
        self._window.append(gain_db - self._until_heard.gains(plan, layout).mean_db)
        if shares_its_rate(plan, layout.incumbents):
            # Any snapshot may be of the other radar, so only the strongest is a safe guess.
            strongest_db = np.max(self._window, axis=0)
            self._window = deque([strongest_db] * len(self._window), _OVERHEARD_WINDOW)
        snapshots_db = np.array(self._window)
        worth = effective_samples(snapshots_db)
        centred = snapshots_db - snapshots_db.mean(axis=0)
        scatter_db2 = centred.T @ centred * worth / len(centred)
        prior_db2 = np.eye(len(gain_db)) * self._prior_db2
        # The prior steadies the spread; the doubt in the mean is added to it.
        covariance_db2 = (scatter_db2 + _PRIOR_SAMPLES * prior_db2) / (worth + _PRIOR_SAMPLES)
        self._placed = None
        self._departures = IncumbentGains(
            snapshots_db.mean(axis=0),
            covariance_db2 * (1 + 1 / max(worth, 1)),
            snapshots_db,
            worth + _PRIOR_SAMPLES,
        )

    def gains(self, plan: IncumbentPlan, layout: Layout) -> IncumbentGains:
        model, departures = self._until_heard.gains(plan, layout), self._departures
        if departures is None:
            return model
        if self._placed is None or self._placed[0] is not model:
            mean_db = model.mean_db + departures.mean_db
            snapshots_db = model.mean_db + departures.snapshots_db
            self._placed = model, replace(departures, mean_db=mean_db, snapshots_db=snapshots_db)
        return self._placed[1]
