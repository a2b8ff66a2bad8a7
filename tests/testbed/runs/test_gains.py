import numpy as np
import pytest

from testbed.runs.gains import GainBlockBuilder, GainTracker, unpack_gains
from tests.testbed.runs.scripted import make_lab, record

NO_KEYS = np.array([], np.intp)


def through_the_store(change):
    builder = GainBlockBuilder()
    builder.add(change)
    (stored,) = unpack_gains(builder.pack())
    return stored


@pytest.mark.parametrize("tolerance_db", [0, 0.25, 2])
def test_a_bench_is_within_the_tolerance_at_every_step(tolerance_db):
    rng = np.random.default_rng(2)
    tracker = GainTracker((6, 14), NO_KEYS, tolerance_db)
    walk_db, stored_db = rng.uniform(-110, -40, (6, 14)), np.full((6, 14), np.nan)
    for step in range(200):
        walk_db += rng.normal(0, 0.2, walk_db.shape)
        gain_db = np.where(rng.random(walk_db.shape) < 0.02, np.nan, walk_db).astype(np.float32)
        if change := tracker.changes(step, gain_db, np.zeros((6, 14), bool)):
            change = through_the_store(change)
            stored_db.flat[change.entries] = change.gain_db
        np.testing.assert_allclose(
            stored_db, gain_db, atol=max(tolerance_db, 0.0051) + 1e-4, rtol=0
        )


def test_the_jitter_of_bounds_is_not_stored_but_becoming_measured_is():
    rng = np.random.default_rng(3)
    tracker, bound = GainTracker((2, 3), NO_KEYS, 0.25), np.ones((2, 3), bool)
    assert len(tracker.changes(0, np.full((2, 3), -120, np.float32), bound).entries) == 6
    for step in range(1, 50):
        assert tracker.changes(step, rng.uniform(-123, -117, (2, 3)), bound) is None
    bound[1, 1] = False
    change = through_the_store(tracker.changes(50, np.full((2, 3), -120, np.float32), bound))
    assert (change.entries.tolist(), change.is_bound.tolist()) == ([4], [False])


def test_a_large_fading_matrix_is_rationed_but_for_the_gains_that_matter(tmp_path):
    rng = np.random.default_rng(4)
    gains_db = rng.normal(-70, 4, (60, 100, 202)).astype(np.float32)
    run = record(tmp_path, make_lab(tmp_path, links=100), [{"gain_db": g} for g in gains_db])
    changes = list(run._store.gain_changes())
    assert sum(len(change.entries) for change in changes) < 60 * 4096 + 2 * gains_db[0].size
    stored_db, links = np.full((100, 202), np.nan), np.arange(100)
    for change in changes:
        stored_db.flat[change.entries] = change.gain_db
        error_db = np.abs(stored_db - gains_db[round(change.time_s / 0.05)])
        assert error_db[links, 3 + 2 * links].max() <= run.lab.record.gain_tolerance_db + 1e-4
        assert error_db[:, 1].max() <= run.lab.record.gain_tolerance_db + 1e-4
    assert len({change.time_s for change in changes}) == 60
    assert error_db.max() <= run.lab.record.gain_tolerance_db + 1e-4
