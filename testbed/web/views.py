"""A step's record, as the API shows it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from radios.fleet import NodeInfo
from radios.units import Array, Indices
from testbed.runs.link_scores import link_rates
from testbed.runs.records import StepRecord
from testbed.web.models import (
    Gains,
    IncumbentNow,
    Layout,
    Levels,
    LinksNow,
    RadiosNow,
    Sample,
    Step,
)

_MOST_GAIN_ROWS = 100


@dataclass(frozen=True)
class Seen:
    """A record, with what the fleet said of its nodes at that step."""

    record: StepRecord
    nodes: tuple[NodeInfo, ...]
    faults: Mapping[int, str]
    clipped_steps: Indices


def levels(values: Array, decimals: int = 2) -> Levels:
    rounded = np.round(np.asarray(values, float), decimals).tolist()
    return [value if math.isfinite(value) else None for value in rounded]


def sample_of(record: StepRecord) -> Sample:
    links, incumbents = record.links, record.incumbents
    return Sample(
        step=record.step,
        time_s=record.time_s,
        sum_rate=round(float(link_rates(links.sinr_db).sum()), 3),
        power_dbm=levels(links.power_dbm),
        sinr_db=levels(links.sinr_db),
        min_sinr_db=levels(links.min_sinr_db),
        interference_dbm=levels(incumbents.interference_dbm),
        threshold_dbm=levels(incumbents.threshold_dbm),
        on=incumbents.on.tolist(),
        detected=incumbents.detected.tolist(),
    )


def step_of(seen: Seen, layout: Layout) -> Step:
    record = seen.record
    links, incumbents, radios = record.links, record.incumbents, record.radios
    margin_db = levels(incumbents.threshold_dbm - incumbents.interference_dbm)
    effective_dbm = levels(incumbents.effective_threshold_dbm)
    cut_db = levels(incumbents.guard_cut_db)
    return Step(
        step=record.step,
        time_s=record.time_s,
        work_ms=round(record.work_ms, 2),
        incumbents=[
            IncumbentNow(
                name=each.name,
                refereed=bool(incumbents.refereed[i]),
                on=bool(incumbents.on[i]),
                detected=bool(incumbents.detected[i]),
                cause=incumbents.causes[i],
                links_silent=bool(np.isneginf(links.power_dbm).all()),
                margin_db=margin_db[i],
                effective_threshold_dbm=effective_dbm[i],
                guard_cut_db=cut_db[i],
            )
            for i, each in enumerate(layout.incumbents)
        ],
        links=LinksNow(
            admitted=links.admitted.tolist(),
            reason=[links.reasons.get(link, "") for link in range(len(layout.links))],
            lost=np.isnan(links.power_dbm).tolist(),
            power_dbm=levels(links.power_dbm),
            sinr_db=levels(links.sinr_db),
            min_sinr_db=levels(links.min_sinr_db),
        ),
        radios=RadiosNow(
            connected=radios.connected.tolist(),
            fault=[seen.faults.get(radio, "") for radio in range(len(seen.nodes))],
            calibration=[node.calibration for node in seen.nodes],
            lease_left_s=levels(radios.lease_left_s),
            clipped=radios.clipped.tolist(),
            clipped_steps=seen.clipped_steps.tolist(),
            frequency_offset_hz=levels(radios.frequency_offset_hz, 0),
            rx_gain_db=levels(radios.rx_gain_db, 1),
            noise_dbm=levels(radios.noise_dbm, 1),
            x_m=levels(radios.position_m[:, 0]),
            y_m=levels(radios.position_m[:, 1]),
        ),
        zones=list(record.zones),
    )


def gains_of(record: StepRecord, layout: Layout) -> Gains:
    """Receivers come first, in the links' order, so that the wanted paths are the diagonal."""
    links = layout.links[:_MOST_GAIN_ROWS]
    others = [i for i, radio in enumerate(layout.radios) if {"sensor", "referee"} & {*radio.roles}]
    radios = list(dict.fromkeys([*(link.rx for link in links), *others[:_MOST_GAIN_ROWS]]))
    return Gains(
        links=list(range(len(links))),
        radios=radios,
        gain_db=[levels(row, 1) for row in record.gain_db[: len(links), radios]],
        is_bound=record.gain_is_bound[: len(links), radios].tolist(),
    )
