"""Seeded faults in one long run on virtual Plutos. `study_faults` tries more seeds."""

import contextlib
import os
import signal

import numpy as np
import pytest

from tests.fault_run import BOUND_S, CEILING_DBM, FAULTS, FaultRun, killed_agent
from tests.waiting import wait_for

pytestmark = pytest.mark.realtime

DAC_ROUNDING_DB = 0.005


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    with contextlib.closing(FaultRun(tmp_path_factory.mktemp("faults"), seed=1)) as run:
        yield run


@pytest.mark.parametrize("fault", [fault for fault in FAULTS if fault is not killed_agent])
def test_protection_returns_within_the_lease_and_three_steps(run, fault):
    assert run.time_to_protect_s(fault) <= BOUND_S
    run.wait_until_recovered()
    assert run.highest_power_dbm() <= CEILING_DBM + DAC_ROUNDING_DB


def test_killing_a_links_agent_costs_only_that_link(run):
    run.wait_until_recovered()
    before = len(run.steps)
    os.kill(run.experiment.bench.fleet.agent_pids["b-tx"], signal.SIGKILL)
    wait_for(lambda: not run.steps[-1].links.admitted[1])
    run.wait_until_recovered()
    steps = run.steps[before:]
    assert all(step.links.admitted[0] and np.isfinite(step.links.power_dbm[0]) for step in steps)
    assert np.nanmin([step.links.sinr_db[0] for step in steps]) > 10
    assert all(np.delete(step.radios.connected, 1).all() for step in steps)
