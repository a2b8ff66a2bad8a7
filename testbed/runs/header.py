"""Describes a run at its start."""

import functools
import platform
from collections.abc import Sequence
from importlib import metadata

import msgspec

from radios.fleet import NodeInfo
from testbed.lab import Lab
from testbed.runs.blocks import plain, series_layout
from testbed.runs.format import Header, IncumbentEntry, LinkEntry, RadioEntry, SensorEntry
from testbed.runs.writer import now_utc


def describe(lab: Lab, nodes: Sequence[NodeInfo], on_air: bool) -> Header:
    radios = msgspec.to_builtins(list(nodes), enc_hook=plain)
    return Header(
        name=lab.name,
        seed=lab.seed,
        on_air=on_air,
        permit=lab.band.permit,
        started_utc=now_utc(),
        duration_s=lab.duration_s,
        period_s=lab.control.period_s,
        center_hz=lab.band.center_hz,
        sample_rate_hz=lab.band.sample_rate_hz,
        fidelity=None if on_air else lab.air.fidelity,
        control={
            stage: getattr(lab.control, stage)
            for stage in ("zoning", "admission", "power", "guard")
        },
        expect=lab.expect.model_dump(exclude_none=True),
        gain_tolerance_db=lab.record.gain_tolerance_db,
        versions=_versions(),
        radios=msgspec.convert(radios, tuple[RadioEntry, ...]),
        links=tuple(LinkEntry(name, link.tx, link.rx) for name, link in lab.links.items()),
        incumbents=tuple(
            IncumbentEntry(
                name=name,
                radio=each.radio,
                referee=each.receiver or each.radio,
                position_m=each.position_m,
                receiver_position_m=each.receiver_position_m,
                allowed_outage=each.outage,
                knowledge=each.knowledge,
            )
            for name, each in lab.incumbents.items()
        ),
        sensors=tuple(SensorEntry(name, sensor.radio) for name, sensor in lab.sensors.items()),
        series=series_layout(len(lab.links), len(lab.incumbents), len(nodes)),
    )


@functools.cache
def _versions() -> dict[str, str]:
    versions = {}
    for package in ("sdr-testbed", "numpy", "scipy"):
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:  # run from a checkout that was never installed
            versions[package] = "unknown"
    return versions | {"Python": platform.python_version(), "system": platform.platform()}
