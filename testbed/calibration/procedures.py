"""The two ways to calibrate a lab's radios, from opening them to storing the result."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from msgspec import structs

from radios.calibration import Calibration
from radios.calibration.lookup import Blend, Kind
from radios.emulator.virtual_pluto.remote import is_virtual
from radios.errors import BadInput, RadioError
from radios.profile import load_profile
from testbed.bench import Bench, open_bench
from testbed.calibration.cabled import CabledCalibration, Hands, Plan, metered_at
from testbed.calibration.hands import EmulatedHands, Operator, VirtualHands
from testbed.calibration.instruments import read_instrument
from testbed.calibration.scales import scale_conflict
from testbed.calibration.store import locate, merged, save
from testbed.lab import Lab

_UNATTENDED_LOSS_DB = 30.0  # from connector to connector


@dataclass(frozen=True)
class Side:
    kind: Kind
    offset_db: float | None  # the median of its full-scale levels over the nominal ones


@dataclass(frozen=True)
class Stored:
    """One radio's calibration at the band's centre."""

    serial: str
    file: Path
    tx: Side
    rx: Side
    clock_error_ppm: float
    rejected_points: int


@dataclass(frozen=True)
class Outcome:
    radios: dict[str, Stored]
    reference: str | None = None
    notices: tuple[str, ...] = ()


def calibrate_by_cable(
    lab: Lab,
    *,
    on_air: bool = False,
    radios: Sequence[str] = (),
    reference: str | None = None,
    loss_db: float | None = None,
    step_db: float = 1.0,
    say: Callable[[str], None] = print,
) -> Outcome:
    """Calibrates `radios`, or all, and the reference. Nothing is stored unless all succeed."""
    if not on_air:
        lab = lab.with_changes({"air.fidelity": "iq"})
    with open_bench(lab, on_air=on_air, calibrated=False) as bench:
        serials = {node.name: node.serial for node in bench.fleet.nodes}
        if missing := [name for name, serial in serials.items() if not serial]:
            raise RadioError(f"{missing[0]} tells no serial number to store a calibration under.")
        places = {name: locate(lab, name, serial) for name, serial in serials.items()}
        if reference is None:
            reference = _usual_reference(lab, {name: each for name, (_, each) in places.items()})
        others = [name for name in lab.radios if name != reference and name in (radios or serials)]
        hands, loss_db = _hands(lab, bench, serials, loss_db, say)
        keep_reference = bool(radios) and reference not in radios
        plan = Plan(reference, others, loss_db, step_db, keep_reference)
        stored = {name: places[name][1] for name in (reference, *others)}
        work = CabledCalibration(lab, bench.fleet, hands, plan, stored)
        with contextlib.closing(hands):
            work.run()
        found = {
            name: _store(lab, places[name][0], calibration, work.rejected[name])
            for name, calibration in work.calibrations.items()
        }
    everyone = {name: each for name, (_, each) in places.items()} | work.calibrations
    return Outcome(found, reference, (*_not_where_named(lab, found), *_conflicts(lab, everyone)))


def calibrate_from_table(
    lab: Lab,
    table: Path,
    radio: str,
    *,
    serial: str | None = None,
    tone_dbfs: float | None = None,
    loss_db: float | None = None,
) -> Outcome:
    settings = lab.radios[radio]
    if serial and settings.serial not in (None, serial):
        raise BadInput(f"--serial is {serial}, but radios.{radio}.serial is {settings.serial}.")
    if not (serial := serial or settings.serial):
        raise BadInput(
            f"A calibration belongs to one unit. Set radios.{radio}.serial, or give --serial; "
            "`testbed doctor LAB --on-air` shows it."
        )
    if loss_db is None and settings.pad_db:
        raise BadInput(
            f"{radio} has a pad of {settings.pad_db:g} dB. Say with --pad-db how much loss lay "
            "between its connector and the instrument, or 0 if none did."
        )
    profile = load_profile(settings.model)
    imported = read_instrument(table, profile, lab.band.center_hz, tone_dbfs, loss_db or 0.0)
    file, calibration = locate(lab, radio, serial)
    side = "tx" if imported.transmitter else "rx"
    curves = merged(getattr(calibration, side), imported.curves)
    calibration = structs.replace(calibration, **{side: curves})
    stored = _store(lab, file, calibration, imported.rejected)
    notices = [*imported.notices, *_not_where_named(lab, {radio: stored})]
    notices += _conflicts(lab, {radio: calibration})
    if getattr(stored, side).kind != "absolute":
        notices.append(f"{table} does not cover {lab.band.center_hz / 1e6:g} MHz, this lab's band.")
    elif {stored.tx.kind, stored.rx.kind} != {"absolute"}:
        notices.append(
            f"Only one direction of {radio} is absolute, so outputs do not yet call it so. With a "
            "metered transmitter as --reference, a cabled calibration makes the whole lab absolute."
        )
    return Outcome({radio: stored}, notices=tuple(notices))


def _conflicts(lab: Lab, calibrations: dict[str, Calibration]) -> Iterator[str]:
    if conflict := scale_conflict(calibrations, lab.band.center_hz):
        yield conflict


def _not_where_named(lab: Lab, found: dict[str, Stored]) -> Iterator[str]:
    for name, stored in found.items():
        named = lab.radios[name].calibration
        if named and lab.resolve(named) != stored.file:
            yield (
                f"{named} is meant for another unit, so it was left alone. Remove "
                f"radios.{name}.calibration for this result to be used."
            )


def _usual_reference(lab: Lab, stored: dict[str, Calibration]) -> str:
    """A radio that a power meter has seen, or else the last reference, or else the first."""

    def rank(name: str) -> tuple[bool, bool]:
        switches_hz = load_profile(stored[name].model).band_switches_hz
        blend = Blend.of(stored[name].tx, lab.band.center_hz, switches_hz)
        return metered_at(blend), any(c.source == stored[name].serial for c, _ in blend.parts)

    return max(stored, key=rank)


def _hands(
    lab: Lab,
    bench: Bench,
    serials: dict[str, str],
    loss_db: float | None,
    say: Callable[[str], None],
) -> tuple[Hands, float]:
    uris = {name: radio.uri or "" for name, radio in lab.radios.items()}
    if not bench.emulation and not all(is_virtual(uris[name], serials[name]) for name in uris):
        if loss_db is None:
            raise BadInput(
                "Give the loss of the pad and its cable with --pad-db; 30 dB suits Plutos."
            )
        return Operator(loss_db, say), loss_db
    if loss_db is None:
        loss_db = max(0.0, _UNATTENDED_LOSS_DB - 2 * min(r.pad_db for r in lab.radios.values()))
    if bench.emulation:
        return EmulatedHands(loss_db, bench.emulation.air), loss_db
    return VirtualHands(loss_db, serials, uris), loss_db


def _store(lab: Lab, file: Path, calibration: Calibration, rejected: int) -> Stored:
    save(file, calibration)
    profile, sides = load_profile(calibration.model), []
    for curves, nominal_dbm, slope in (
        (calibration.tx, profile.tx_full_scale_dbm, 1),
        (calibration.rx, profile.rx_full_scale_dbm, -1),
    ):
        blend = Blend.of(curves, lab.band.center_hz, profile.band_switches_hz)
        gains_db = [gain_db for curve, _ in blend.parts for gain_db in curve.gain_db]
        offsets_db = [blend.at(g, slope) - slope * g - nominal_dbm for g in gains_db]
        sides.append(Side(blend.kind, round(float(np.median(offsets_db)), 3) if gains_db else None))
    return Stored(
        calibration.serial, file, sides[0], sides[1], calibration.clock_error_ppm, rejected
    )
