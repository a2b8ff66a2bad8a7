"""Everything measured before time 0: frequencies, noise, gains, and how the gains vary."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from controller import knowledge
from controller.algorithms.path_loss import PathLoss
from controller.estimator import MIN_DRIFT_DB2_PER_S, GainEstimator
from controller.events import EventLog
from controller.frequency import FrequencyKeeper
from controller.layout import IncumbentPlan, Layout
from controller.pilots import Pilots
from controller.settings import ControlSettings
from controller.sounding import Sounder, quiet_noise_w
from radios.clock import Clock
from radios.errors import RadioError
from radios.fleet import Fleet
from radios.units import Array, Indices, from_db

WEAK_PATH_ROUNDS = 16
_FEWEST_SNAPSHOTS = 8
_MOST_SNAPSHOT_VALUES = 2_000_000
_WITNESSES = 4  # link receivers that watch how gains vary
_FEW_INDEPENDENT_SNAPSHOTS = 10
_NOTICEABLE_FADING_DB = 0.5
_UNFITTED_SAMPLES = 30


@dataclass(frozen=True)
class Survey:
    gains: GainEstimator  # to the controller's own radios
    witness_gains: GainEstimator  # to every radio, for the referee
    quiet_w: Array
    sounding_w: Array  # what each link needs for a good reading
    harmless_w: Array  # the most that each link may send with every receiver safe
    path_loss: PathLoss | None
    sources: tuple[knowledge.Source, ...]  # by incumbent
    snapshots_db: dict[str, Array]  # of the surveyed incumbents


def receivers_partners(layout: Layout) -> dict[int, int]:
    return dict(zip(layout.link_rx.tolist(), layout.link_tx.tolist(), strict=True))


def run_survey(
    fleet: Fleet,
    clock: Clock,
    layout: Layout,
    settings: ControlSettings,
    pilots: Pilots,
    frequencies: FrequencyKeeper,
    log: EventLog,
) -> Survey:
    quiet_w = quiet_noise_w(fleet, clock)
    limit = foreign_radar_limit(fleet, layout.incumbents, layout.links.tx_position_m)
    allowed_w = limit(layout.links.max_power_w)
    aligned = frequencies.align(
        pilots.radios, allowed_w, settings.lease_s, receivers_partners(layout)
    )
    if len(pilots.radios) and not aligned.all():
        names = ", ".join(fleet.nodes[radio].name for radio in np.flatnonzero(~aligned))
        log.add("warning", "unheard", f"No link reaches {names}: frequency left uncorrected.")

    sounder = Sounder(fleet, clock, pilots, quiet_w, limit)
    sounder.sound(allowed_w, WEAK_PATH_ROUNDS)
    if unsounded := np.flatnonzero(sounder.power_w == 0).tolist():
        text = (
            f"{len(unsounded)} of the links ({layout.links.names[unsounded[0]]} first) were not "
            "sounded: even their least power might harm somebody else's radar. Their paths are "
            "taken to have no loss. Give every transmitter its position_m, or add pads."
        )
        log.add("warning", "unsounded", text)
    surveyed = {
        plan.name: plan.receiver
        for plan in layout.incumbents
        if plan.knowledge == "survey" and plan.receiver is not None
    }
    watchers = np.union1d(layout.link_rx[:_WITNESSES], list(surveyed.values())).astype(np.intp)
    try:
        series_db, is_bound, spacing_s = _watch(sounder, clock, watchers, settings)
    finally:
        pilots.silence()
    fading_db, drift_db2_per_s = _variation(series_db, is_bound, spacing_s)
    # A path drowned by the other links was measured alone, and that is the better bound.
    alone_db = sounder.gains.mean_db[watchers] + 3 * fading_db
    series_db = np.where(is_bound, np.fmin(series_db, alone_db), series_db)

    sounder.gains.drift_db2_per_s = drift_db2_per_s
    own = _own_part(sounder.gains, layout)
    path_loss, paths = _fit(own, layout)
    model = path_loss or knowledge.free_space(fleet.band.center_hz)
    sources: list[knowledge.Source] = []
    snapshots_db = {}
    for plan in layout.incumbents:
        source: knowledge.Source = knowledge.Modelled(model, paths, len(layout.links))
        if plan.name in surveyed:
            heard_db = series_db[:, np.searchsorted(watchers, surveyed[plan.name])]
            snapshots_db[plan.name] = heard_db = _complete(heard_db, plan.name)
            source = knowledge.Surveyed(heard_db, plan, layout, model)
            worth = source.gains(plan, layout).effective_samples
            if fading_db > _NOTICEABLE_FADING_DB and worth < _FEW_INDEPENDENT_SNAPSHOTS:
                watched_s = spacing_s * len(heard_db)
                enough_s = math.ceil(watched_s * _FEW_INDEPENDENT_SNAPSHOTS / max(worth, 0.5))
                text = (
                    f"The gains to {plan.name} fade, and the survey saw under "
                    f"{_FEW_INDEPENDENT_SNAPSHOTS} independent states, so the guard's margin is "
                    f"wide and unsure. Raise control.survey_s to {enough_s:.0f} or more."
                )
                log.add("warning", "short_survey", text)
        elif plan.knowledge == "overheard":
            source = knowledge.Overheard(source, fading_db)
        sources.append(source)
    return Survey(
        gains=own,
        witness_gains=sounder.gains,
        quiet_w=quiet_w,
        sounding_w=sounder.power_w,
        harmless_w=sounder.harmless_power_w(),
        path_loss=path_loss,
        sources=tuple(sources),
        snapshots_db=snapshots_db,
    )


def foreign_radar_limit(
    fleet: Fleet, incumbents: Sequence[IncumbentPlan], tx_position_m: Array
) -> Callable[[Array], Array]:
    """Somebody else's radar may be on before anything is known, so free space is assumed."""
    foreign = [plan for plan in incumbents if plan.foreign]
    model = knowledge.free_space(fleet.band.center_hz)
    load_per_w = np.zeros((len(foreign), len(tx_position_m)))
    for row, plan in zip(load_per_w, foreign, strict=True):
        gain_db = model.gain_db(np.linalg.norm(tx_position_m - plan.position_m, axis=1))
        row[:] = from_db(np.fmin(gain_db, 0)) / plan.threshold_w

    def limit(power_w: Array) -> Array:
        return power_w / float(np.max(load_per_w @ power_w, initial=1.0))

    return limit


def _watch(
    sounder: Sounder, clock: Clock, watchers: Indices, settings: ControlSettings
) -> tuple[Array, Array, float]:
    """Snapshots [time, watcher, link], which of them are bounds, and the time between them."""
    steps = max(round(settings.survey_s / settings.period_s), _FEWEST_SNAPSHOTS)
    most = max(_MOST_SNAPSHOT_VALUES // max(len(watchers) * len(sounder.power_w), 1), 20)
    stride = math.ceil(steps / most)
    start_s, taken = clock.now_s(), []
    for step in range(0, steps, stride):
        taken.append(sounder.snapshot_db(watchers))
        clock.wait_until(start_s + (step + stride) * settings.period_s)
    gain_db, is_bound = zip(*taken, strict=True)
    return np.array(gain_db), np.array(is_bound), (clock.now_s() - start_s) / len(taken)


def _variation(series_db: Array, is_bound: Array, spacing_s: float) -> tuple[float, float]:
    """The typical deviation of a well-heard path in dB, and how fast its variance grows."""
    clear_db = series_db[:, (is_bound.mean(axis=0) < 0.05) & np.isfinite(series_db).all(axis=0)]
    if not clear_db.size:
        return 0.0, MIN_DRIFT_DB2_PER_S
    drift_db2_per_s = float(np.median(np.mean(np.diff(clear_db, axis=0) ** 2, axis=0))) / spacing_s
    return float(np.median(clear_db.std(axis=0))), max(drift_db2_per_s, MIN_DRIFT_DB2_PER_S)


def _complete(snapshots_db: Array, name: str) -> Array:
    """The snapshots in which the radio was not clipped. A link too weak to be on has no loss."""
    heard = np.isfinite(snapshots_db)
    kept = heard.any(axis=1) if heard.size else np.ones(len(heard), bool)
    if kept.sum() < _FEWEST_SNAPSHOTS // 2:
        raise RadioError(
            f"The radio of {name} was overloaded during the survey, so its gains are unknown. "
            "Add a pad, or move it away from the transmitters."
        )
    return np.nan_to_num(snapshots_db[kept], nan=0.0)


def _own_part(gains: GainEstimator, layout: Layout) -> GainEstimator:
    own = gains.copy()
    own.forget(np.setdiff1d(np.arange(len(layout.position_m)), layout.own_radios))
    return own


def _fit(gains: GainEstimator, layout: Layout) -> tuple[PathLoss | None, int]:
    apart_m = layout.position_m[:, None] - layout.links.tx_position_m
    distance_m = np.hypot(apart_m[..., 0], apart_m[..., 1])
    gain_db = np.where(gains.is_bound, np.nan, gains.mean_db)
    gain_db[layout.link_tx, np.arange(len(layout.links))] = np.nan  # leakage is no path
    paths = int(np.sum(np.isfinite(gain_db) & (distance_m > 0)))
    path_loss = knowledge.fitted_path_loss(distance_m.ravel(), gain_db.ravel())
    return path_loss, paths if path_loss else _UNFITTED_SAMPLES
