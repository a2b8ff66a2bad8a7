"""Scenes for the zoning and Poisson stages, built from positions alone."""

import json

import numpy as np

from controller.observation import (
    Incumbent,
    IncumbentGains,
    Links,
    Observation,
    PathLoss,
    Sensors,
)
from tests.support import ROOT

FIT = PathLoss(loss_at_1m_db=40.0, exponent=3.0, shadowing_db=4.0)


def cases(kind, prefix=""):
    found = json.loads((ROOT / "tests" / "cases" / f"{kind}.json").read_text())
    return {case["name"]: case for case in found if case["name"].startswith(prefix)}


def watts(dbm):
    return 10 ** ((np.asarray(dbm, dtype=float) - 30) / 10)


def scene(tx, radars=({},), fit=FIT, length_m=2.0, floor_db=None, networks=None, max_dbm=0.0):
    """Links at `tx`; each radar is a dict of what differs from one at the origin."""
    tx = np.array(tx, dtype=float).reshape(-1, 2)
    count = len(tx)
    rx = tx + np.outer(np.broadcast_to(length_m, count), [0, 1])
    names = tuple(f"l{index}" for index in range(count))
    floor = np.zeros(count) if floor_db is None else 10 ** (np.broadcast_to(floor_db, count) / 10)
    gain = 10 ** (fit.gain_db(np.linalg.norm(tx[:, None] - rx[None], axis=2)) / 10)

    def radar(index, at=(0, 0), sends_from=None, dbm=-85, outage=0.05, present=True, power_dbm=-20):
        at = np.array(at, dtype=float)
        mean_db = fit.gain_db(np.linalg.norm(tx - at, axis=1))
        covariance = fit.shadowing_db**2 * np.eye(count)
        return Incumbent(
            name=f"radar{index}",
            present=present,
            threshold_w=float(watts(dbm)),
            outage=outage,
            knowledge="model",
            gains=IncumbentGains(mean_db, covariance, np.empty((0, count)), np.inf),
            position_m=at,
            tx_position_m=at if sends_from is None else np.array(sends_from, dtype=float),
            power_w=float(watts(power_dbm)),
            peak_w=np.empty(0),
        )

    return Observation(
        time_s=0.0,
        links=Links(
            names=names,
            tx_position_m=tx,
            rx_position_m=rx,
            min_power_w=watts(np.full(count, -80)),
            max_power_w=watts(np.broadcast_to(max_dbm, count)),
            min_sinr=floor,
            weight=np.ones(count),
            networks=tuple(networks or names),
        ),
        candidates=np.ones(count, dtype=bool),
        power_w=np.zeros(count),
        gain=gain.astype(np.float32),
        gain_variance_db2=np.zeros((count, count)),
        gain_age_s=np.zeros(count),
        noise_w=watts(np.full(count, -100)),
        sensors=Sensors((), np.empty((0, 2)), np.empty((count, 0)), np.empty(0, dtype=bool)),
        incumbents=tuple(radar(index, **keys) for index, keys in enumerate(radars)),
        path_loss=fit,
    )


def drawn_outage(incumbent, power_w, draws=20_000):
    """How often shadowing takes these powers over the incumbent's threshold."""
    gains = incumbent.gains
    noise = np.random.default_rng(0).standard_normal((draws, len(power_w)))
    level_w = 10 ** ((gains.mean_db + gains.deviation_db * noise) / 10) @ power_w
    return np.mean(level_w > incumbent.threshold_w)


def granted_power_w(observation, denials):
    limit_w = observation.links.max_power_w if denials.max_power_w is None else denials.max_power_w
    power_w = np.where(observation.candidates, limit_w, 0.0)
    power_w[list(denials.reasons)] = 0
    return power_w
