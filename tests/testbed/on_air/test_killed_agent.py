"""A link's agent is killed in a run on virtual Plutos."""

import contextlib
import os
import signal

import numpy as np
import pytest

from tests.fault_run import FaultRun
from tests.waiting import wait_for

pytestmark = pytest.mark.realtime


@pytest.fixture
def run(tmp_path):
    # Replies time out at a share of the lease, and a busy machine must not pass for a lost radio.
    with contextlib.closing(FaultRun(tmp_path, seed=1, lease_s=4.0)) as run:
        yield run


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
