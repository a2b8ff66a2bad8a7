"""Seeded faults in one long run on virtual Plutos. `study_faults` tries more seeds."""

import contextlib
import time

import numpy as np
import pytest

from radios.emulator.virtual_pluto.unit import VirtualPluto
from tests.agents import is_off
from tests.fault_run import BOUND_S, CEILING_DBM, FAULTS, POSITIONS_M, FaultRun, killed_agent
from tests.waiting import wait_for

pytestmark = pytest.mark.realtime

DAC_ROUNDING_DB = 0.005
USB_REQUEST_S = 0.002  # assumed; on loopback a request takes a tenth of that


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    with contextlib.closing(FaultRun(tmp_path_factory.mktemp("faults"), seed=1)) as run:
        yield run


@pytest.mark.parametrize("fault", [fault for fault in FAULTS if fault is not killed_agent])
def test_protection_returns_within_the_lease_and_three_steps(run, fault):
    assert run.time_to_protect_s(fault) <= BOUND_S
    run.wait_until_recovered()
    assert run.highest_power_dbm() <= CEILING_DBM + DAC_ROUNDING_DB


def test_a_halt_silences_plutos_within_200_ms(run, monkeypatch):
    def slowly(unit, connection, wait_turn=VirtualPluto.wait_turn):
        time.sleep(USB_REQUEST_S)
        return wait_turn(unit, connection)

    run.wait_until_recovered()
    monkeypatch.setattr(VirtualPluto, "wait_turn", slowly)
    halted_s = time.monotonic()
    run.experiment.pause()
    try:
        wait_for(lambda: all(is_off(run.served.uris[name]) for name in POSITIONS_M))
        moments = [moment for moment in run.truth.moments if moment.time_s > halted_s]
    finally:
        run.experiment.resume()
    silent = [np.isneginf(moment.power_dbm).all() for moment in moments]
    first = silent.index(True)
    assert moments[first].time_s - halted_s < 0.2
    assert all(silent[first:])
