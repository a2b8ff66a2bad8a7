"""A lab served as virtual Plutos, and the copy of its file that names them."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

from radios.clock import WallClock
from radios.emulator.virtual_pluto import VirtualPlutos
from radios.errors import BadInput
from testbed.calibration.store import calibration_folder, stored_in
from testbed.emulation import emulate
from testbed.lab import Lab
from testbed.lab.keys import join_key

MAX_VIRTUAL_RADIOS = 128
PERMIT = "virtual radios on loopback"


@dataclass(frozen=True)
class VirtualLab:
    lab: Lab  # with the virtual radios' uris and serials, and a permit
    plutos: VirtualPlutos
    notices: tuple[str, ...]


@contextlib.contextmanager
def serve_virtual(lab: Lab) -> Iterator[VirtualLab]:
    if len(lab.radios) > MAX_VIRTUAL_RADIOS:
        raise BadInput(
            f"{lab.file.name} has {len(lab.radios):,} radios, and at most {MAX_VIRTUAL_RADIOS} can "
            "be served in real time. Use fewer, or `testbed run` with no --on-air."
        )
    others = [name for name, radio in lab.radios.items() if radio.model != "pluto"]
    lab = lab.with_changes({_key(name, "model"): "pluto" for name in others})
    clock = WallClock()
    emulation = emulate(lab, clock)
    calibrations = stored_in(calibration_folder(lab))
    with VirtualPlutos(emulation.air) as plutos:
        emulation.start(clock.now_s())
        changes: dict[str, str | None] = {"band.permit": PERMIT}
        for name, unit in plutos.units.items():
            own = calibrations.get(unit.serial)
            changes[_key(name, "uri")] = plutos.uris[name]
            changes[_key(name, "serial")] = unit.serial
            if own or lab.radios[name].calibration:  # the copy may go in another folder
                changes[_key(name, "calibration")] = str(own[0]) if own else None
        yield VirtualLab(lab.with_changes(changes), plutos, tuple(_notices(lab, others)))


def _key(radio: str, key: str) -> str:
    return join_key(("radios", radio, key))


def _notices(lab: Lab, others: list[str]) -> Iterator[str]:
    if others:
        yield f"Plutos stand in for radios of other models: {', '.join(others)}."
    spans = [each.on_s for each in lab.interferers.values()]
    spans += [each.on_s for each in lab.incumbents.values() if not each.radio]
    moving = any(radio.waypoints or radio.speed_m_per_s for radio in lab.radios.values())
    if moving or any(spans):
        yield "Motion, and the on_s of signals with no radio, count from now and not from a run."
    if any(
        key.startswith(("air.", "radios.", "interferers.")) for e in lab.schedule for key in e.set
    ):
        yield "The schedule's changes to the air are not made: no run's clock reaches this process."
