"""Describes the served lab to the page."""

import inspect
from collections import defaultdict
from typing import Any

from controller.stages import catalog
from radios.errors import BadInput
from testbed.lab import Lab
from testbed.lab.keys import join_key
from testbed.roles import referee_of
from testbed.web.changes import AllowList
from testbed.web.models import Incumbent, Layout, Link, Radio, StageChoice


def describe(lab: Lab, on_air: bool, allowed: AllowList) -> Layout:
    number = {name: number for number, name in enumerate(lab.radios)}
    roles = _roles(lab)
    return Layout(
        name=lab.name,
        on_air=on_air,
        permit=lab.band.permit,
        has_spectrum=on_air or lab.air.fidelity == "iq",
        duration_s=lab.duration_s,
        period_s=lab.control.period_s,
        lease_s=lab.control.lease_s,
        center_hz=lab.band.center_hz,
        max_power_dbm=lab.band.max_power_dbm,
        radios=[
            Radio(
                name=name,
                key=join_key(("radios", name)),
                model=radio.model,
                roles=list(dict.fromkeys(roles[name])),
                listens=not {"referee", "sensor", "rx"}.isdisjoint(roles[name]),
                position_m=radio.position_m,
            )
            for name, radio in lab.radios.items()
        ],
        links=[
            Link(
                name=name,
                key=join_key(("links", name)),
                tx=number[link.tx],
                rx=number[link.rx],
                on_s=None if link.on_s is None else list(link.on_s),
            )
            for name, link in lab.links.items()
        ],
        incumbents=[
            Incumbent(
                name=name,
                key=join_key(("incumbents", name)),
                radio=None if each.radio is None else number[each.radio],
                position_m=each.position_m,
                receiver_position_m=each.receiver_position_m,
                on_s=None if each.on_s is None else list(each.on_s),
            )
            for name, each in lab.incumbents.items()
        ],
        stages={kind: _stages(kind, names) for kind, names in allowed.choices.items()},
        schemas=allowed.schemas(),
    )


def _roles(lab: Lab) -> dict[str | None, list[Any]]:
    roles: dict[str | None, list[Any]] = defaultdict(list)
    for incumbent in lab.incumbents.values():
        roles[incumbent.radio].append("radar")
        roles[referee_of(incumbent)].append("referee")
    for link in lab.links.values():
        roles[link.tx].append("tx")
        roles[link.rx].append("rx")
    for sensor in lab.sensors.values():
        roles[sensor.radio].append("sensor")
    return roles


def _stages(kind: catalog.Kind, names: dict[str, str]) -> list[StageChoice]:
    """Only built-in stages are imported for their descriptions."""
    found = []
    for name, target in names.items():
        text = "" if name == target else "The stage that the lab file names."
        if name in catalog.BUILT_IN[kind]:
            try:
                stage = catalog.load_stage(kind, name)
            except BadInput:
                continue
            text = stage.__doc__ or inspect.getmodule(stage).__doc__ or ""
        found.append(StageChoice(name=name, description=text.strip().partition("\n")[0]))
    return found
