import numpy as np
import pytest

from controller.estimator import GainEstimator
from radios.readings import Reading, Readings


def plain_update(state, time_s, seen_db, below, error_db, drift):
    """One path's filter, written out: (mean, variance, time, is a bound), or None."""
    if np.isnan(seen_db):
        return state
    if below:
        return (seen_db, 100, time_s, True) if state is None or seen_db <= state[0] else state
    if state is None:
        return seen_db, error_db**2, time_s, False
    mean_db, variance, then_s, is_bound = state
    if error_db > 0.7 and seen_db - mean_db > 15:
        return state
    prior = min(variance + drift * (time_s - then_s), 100)
    if is_bound or abs(seen_db - mean_db) > 4 * np.sqrt(prior + error_db**2):
        return seen_db, error_db**2, time_s, False
    trust = prior / (prior + error_db**2)
    return mean_db + trust * (seen_db - mean_db), trust * error_db**2, time_s, False


def read(gain_db, power_w, below, error_db, valid=True):
    signal_w = 10 ** (gain_db / 10) * np.where(power_w > 0, power_w, 1)
    return Reading(signal_w, below, error_db, 0 * error_db, 1e-13, valid, False, 40, -50, None)


def test_the_vectorised_filter_equals_a_plain_one():
    rng, estimator, states = np.random.default_rng(0), GainEstimator(5, 3), {}
    for step in range(300):
        group = np.arange(5) if step % 2 else np.array([1, 3])
        power_w = rng.choice([0, 1e-6, 1e-3], len(group))
        each = []
        for radio in (0, 2):
            gain_db = rng.normal(-70, rng.choice([0.1, 1, 12]), len(group))
            below, error_db = rng.random(len(group)) < 0.2, rng.uniform(0.05, 1, len(group))
            valid = rng.random() > 0.1
            each.append(read(gain_db, power_w, below, error_db, valid))
            for slot, link in enumerate(group):
                seen_db = gain_db[slot] if valid and power_w[slot] else np.nan
                states[radio, link] = plain_update(
                    states.get((radio, link)), step / 20, seen_db, below[slot], error_db[slot], 0.05
                )
        estimator.update(
            step / 20, Readings.gather(np.array([0, 2]), len(group), each), group, power_w
        )
        for path, state in states.items():
            if state is None:
                assert np.isnan(estimator.mean_db[path])
                continue
            arrays = (estimator.mean_db, estimator.variance_db2, estimator.measured_s)
            assert [array[path] for array in arrays] == pytest.approx(state[:3], abs=2e-3)
            assert estimator.is_bound[path] == state[3]
    assert np.isnan(estimator.mean_db[1]).all()


def test_its_variance_tells_the_truth():
    rng, estimator = np.random.default_rng(1), GainEstimator(400, 1)
    estimator.drift_db2_per_s = 0.2
    true_db, power_w, error_db = np.full(400, -80.0), np.full(400, 1e-3), np.full(400, 0.5)
    for step in range(60):
        true_db += rng.normal(0, np.sqrt(0.2 * 0.05), 400)
        reading = read(rng.normal(true_db, 0.5), power_w, np.zeros(400, bool), error_db)
        readings = Readings.gather(np.array([0]), 400, [reading])
        estimator.update(step * 0.05, readings, np.arange(400), power_w)
    squared_error = np.mean((estimator.mean_db[0] - true_db) ** 2)
    assert squared_error == pytest.approx(estimator.variance_db2.mean(), rel=0.2)
    assert squared_error < 0.5**2 / 4
