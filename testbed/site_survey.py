"""The gain between every two radios of a lab, both ways."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from controller.frequency import FrequencyKeeper
from controller.pilots import Pilots
from controller.sounding import Sounder, quiet_noise_w
from controller.survey import foreign_radar_limit
from radios.units import to_watts
from testbed.bench import open_bench
from testbed.lab import Lab
from testbed.roles import Roles
from testbed.running import as_lab


@dataclass(frozen=True)
class PathGain:
    tx: str
    rx: str
    gain_db: float | None  # None if the receiver was overloaded, or the transmitter could not send
    error_db: float | None  # the rms error from noise; calibration error comes on top
    below_floor: bool  # the gain is then an upper bound
    calibration: str  # the weaker of the two radios': nominal, relative or absolute
    distance_m: float | None


def sound(
    lab: Lab | Path | str, overrides: Mapping[str, Any] | None = None, *, on_air: bool = False
) -> list[PathGain]:
    """Every radio transmits, sensors too, at no more power than a good reading needs."""
    lab = as_lab(lab, overrides)
    with open_bench(lab, on_air=on_air) as bench:
        if bench.scale_conflict:
            logging.getLogger(__name__).warning(bench.scale_conflict)
        fleet, radios = bench.fleet, np.arange(len(lab.radios))
        roles, position_m = Roles(lab, fleet.nodes), bench.positions_m(lab)
        pilots = Pilots(fleet, bench.clock, radios, lab.control.lease_s)
        allowed_w = pilots.max_power_w.copy()
        for link in lab.links.values():
            tx = roles.number[link.tx]
            allowed_w[tx] = min(allowed_w[tx], to_watts(link.max_power_dbm))
        limit = foreign_radar_limit(fleet, roles.layout(position_m).incumbents, position_m)
        allowed_w = limit(allowed_w)

        quiet_w = quiet_noise_w(fleet, bench.clock)
        FrequencyKeeper(fleet, bench.clock).align(radios, allowed_w, lab.control.lease_s, {})
        sounder = Sounder(fleet, bench.clock, pilots, quiet_w, limit)
        sounder.sound(allowed_w)

    gains, nodes = sounder.gains, fleet.nodes
    error_db = np.where(gains.is_bound, np.nan, np.sqrt(gains.variance_db2))
    error_db[np.isnan(gains.mean_db)] = np.nan
    distance_m = np.linalg.norm(position_m[:, None] - position_m, axis=2)
    trust = ("nominal", "relative", "absolute")
    return [
        PathGain(
            tx=nodes[tx].name,
            rx=nodes[rx].name,
            gain_db=_rounded(gains.mean_db[rx, tx]),
            error_db=_rounded(error_db[rx, tx]),
            below_floor=bool(gains.is_bound[rx, tx]),
            calibration=min(nodes[tx].calibration, nodes[rx].calibration, key=trust.index),
            distance_m=_rounded(distance_m[tx, rx]),
        )
        for tx in range(len(nodes))
        for rx in range(len(nodes))
        if tx != rx
    ]


def _rounded(value: float) -> float | None:
    return round(float(value), 3) if np.isfinite(value) else None
