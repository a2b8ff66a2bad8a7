"""A lab becomes nodes: emulated, or real behind agents."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from msgspec import structs
from threadpoolctl import threadpool_limits

from radios.clock import Clock, VirtualClock, WallClock
from radios.emulator.channel import GainSource
from radios.errors import BadInput, SilenceUnconfirmed
from radios.fleet import Fleet
from radios.levels import Levels
from radios.profile import load_profile
from radios.radio import RadioInfo
from radios.units import Array
from testbed.calibration.scales import scale_conflict
from testbed.calibration.store import calibrations_in_use, find_calibrations
from testbed.emulation import Emulation, emulate
from testbed.lab import Lab


@dataclass(frozen=True)
class Bench:
    fleet: Fleet
    clock: Clock
    emulation: Emulation | None  # None on the air
    scale_conflict: str | None = None  # why its calibrations cannot be trusted together

    def positions_m(self, lab: Lab) -> Array:
        """[radio, 2]; NaN for a radio with no position."""
        if self.emulation:
            return self.emulation.positions_m()
        return np.array([radio.position_m or (np.nan, np.nan) for radio in lab.radios.values()])


def require_permit(lab: Lab) -> None:
    if lab.band.permit is None:
        raise BadInput(
            f"{lab.file.name}: --on-air transmits nothing without band.permit. Under [band], say "
            'why you may transmit here: permit = "cabled", or your licence number.'
        )


@contextlib.contextmanager
def open_bench(
    lab: Lab,
    *,
    on_air: bool = False,
    transmits: bool = True,
    calibrated: bool = True,
    clock: Clock | None = None,
    gains: GainSource | None = None,
) -> Iterator[Bench]:
    """Tuned, silent nodes, which are silenced again on any way out.

    Only `on_air` opens a connection. `transmits=False` is for listening, which needs no permit.
    Leaving raises `SilenceUnconfirmed` if a radio may still be transmitting.
    """
    if on_air:
        from testbed.on_air import open_fleet

        if transmits:
            require_permit(lab)
        clock = clock or WallClock()
        bench = Bench(open_fleet(lab, clock, calibrated=calibrated), clock, None)
    else:
        clock = clock or VirtualClock()
        emulation = emulate(lab, clock, gains)

        def levels_for(name: str) -> Callable[[RadioInfo], Levels]:
            profile = load_profile(lab.radios[name].model)
            return find_calibrations(lab, name).levels_for(profile, lab.band.center_hz)

        bench = Bench(emulation.fleet(levels_for if calibrated else None), clock, emulation)
    # The nodes already work side by side, and BLAS's own threads would only spin beside them.
    with _silenced_at_exit(bench.fleet), threadpool_limits(1, "blas"):
        yield _on_one_scale(lab, bench) if calibrated else bench


@contextlib.contextmanager
def _silenced_at_exit(fleet: Fleet) -> Iterator[None]:
    try:
        yield
    finally:
        # This outranks any error that is on its way out.
        if unconfirmed := fleet.close():
            raise SilenceUnconfirmed(unconfirmed)


def _on_one_scale(lab: Lab, bench: Bench) -> Bench:
    fleet = bench.fleet
    conflict = scale_conflict(calibrations_in_use(lab, fleet.nodes), lab.band.center_hz)
    if conflict:
        fleet.nodes = tuple(structs.replace(node, calibration="nominal") for node in fleet.nodes)
    return replace(bench, scale_conflict=conflict)
