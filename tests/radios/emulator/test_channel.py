"""Path loss, shadowing, fading and motion beside their closed forms."""

import math

import numpy as np
import pytest
from scipy import stats

from radios.emulator.channel import Channel, Propagation
from radios.emulator.motion import Motion, Track
from radios.emulator.multipath import delay_profile
from radios.units import to_db
from tests.emulated import GainSeries


def channel_at(positions_m, measured_db=None, seed=0, **model):
    tracks = [each if isinstance(each, Track) else Track(tuple(each)) for each in positions_m]
    channel = Channel(Propagation(**model), tracks, measured_db, seed=seed, tick_s=0.05)
    channel.start(0.0)
    return channel


def gain_db(channel, time_s=0.0):
    each = np.arange(channel.size)
    return to_db(channel.gain(time_s, each, each))


def pairs_over_time(channel, steps):
    upper = np.triu_indices(channel.size, 1)
    return np.array([gain_db(channel, step * 0.05)[upper] for step in range(steps)])


def flat(radios, **model):
    """Every mean gain is -60 dB."""
    return channel_at(
        [(k, 0) for k in range(radios)], loss_at_1m_db=60, path_loss_exponent=0, **model
    )


@pytest.mark.parametrize("origin_m", [0, 4.5e6])
def test_path_loss(origin_m):
    positions_m = origin_m + np.array([(0, 0), (3, 4), (0, 0.5), (0, 0)])
    found_db = gain_db(channel_at(positions_m, loss_at_1m_db=31.7, path_loss_exponent=2.5))
    np.testing.assert_allclose(found_db[0, 1:], -31.7 - 25 * np.log10([5, 0.5, 0.1]), atol=1e-3)


def test_no_modelled_path_amplifies():
    assert gain_db(channel_at([(0, 0), (0, 0.2)], loss_at_1m_db=3))[0, 1] == 0


def test_shadowing_is_normal_reciprocal_and_drawn_once():
    channel = flat(60, shadowing_db=6)
    found_db = gain_db(channel)
    np.testing.assert_array_equal(found_db, found_db.T)
    np.testing.assert_array_equal(found_db, gain_db(channel, 100.0))
    assert stats.kstest(found_db[np.triu_indices(60, 1)], "norm", (-60, 6)).pvalue > 0.01
    np.testing.assert_array_equal(gain_db(flat(61, shadowing_db=6))[:60, :60], found_db)


def test_fading_has_its_spread_and_an_exponential_autocorrelation():
    channel = flat(40, fading_db=4, coherence_s=0.5)
    series = pairs_over_time(channel, 300) + 60
    assert stats.kstest(series[::60].ravel(), "norm", (0, 4)).pvalue > 0.01
    for lag in (1, 10, 20):
        correlation = np.mean(series[lag:] * series[:-lag]) / 16
        assert correlation == pytest.approx(math.exp(-lag * 0.05 / 0.5), abs=0.03)
    np.testing.assert_array_equal(gain_db(channel, 20.0), gain_db(channel, 20.0).T)


@pytest.mark.parametrize("m", [0.5, 1, 3.5])
def test_nakagami_power_is_gamma_with_the_mean_gain(m):
    series = pairs_over_time(flat(60, nakagami_m=m, nakagami_coherence_s=0.001), 10)
    power = 10 ** (series.ravel() / 10 + 6)
    assert stats.kstest(power, "gamma", (m, 0, 1 / m)).pvalue > 0.01
    assert power.mean() == pytest.approx(1, abs=0.04)
    assert abs(np.corrcoef(series[0], series[1])[0, 1]) < 0.08


def test_looking_at_the_fading_does_not_change_it():
    watched, alone = (flat(6, fading_db=4, coherence_s=0.2, nakagami_m=2) for _ in range(2))
    for time_s in np.arange(0, 30, 0.07):
        watched.gain(time_s, np.array([4, 1]), np.array([2]))
    np.testing.assert_allclose(gain_db(watched, 30.0), gain_db(alone, 30.0), atol=1e-3)
    part = to_db(watched.gain(31.0, np.array([4, 1]), np.array([2, 0, 5])))
    np.testing.assert_allclose(part, gain_db(alone, 31.0)[np.ix_([4, 1], [2, 0, 5])], atol=1e-3)


@pytest.mark.parametrize("varying", ["shadowing_db", "fading_db"])
def test_paths_with_near_ends_vary_together(varying):
    # Far-apart copies of three transmitters and a receiver: each copy is one sample.
    group = np.array([(0, 0), (10, 0), (30, 0), (0, 500)])
    positions_m = np.concatenate([group + (2000 * k, 0) for k in range(50)])  # noqa: RUF005
    model = {"loss_at_1m_db": 60, "path_loss_exponent": 0, "correlation_distance_m": 20}
    found_db = gain_db(channel_at(positions_m, **model, **{varying: 5})) + 60
    first, near, far = (found_db[k::4, 3::4].ravel() for k in range(3))
    assert np.corrcoef(first, near)[0, 1] == pytest.approx(math.exp(-10 / 20), abs=0.05)
    assert np.corrcoef(first, far)[0, 1] == pytest.approx(math.exp(-30 / 20), abs=0.05)
    assert far.std() == pytest.approx(5, rel=0.05)
    np.testing.assert_allclose(found_db, found_db.T, atol=1e-3)


def test_a_short_path_keeps_its_spread_under_correlation():
    positions_m = [(2000 * (k // 2), k % 2) for k in range(600)]
    model = {"loss_at_1m_db": 60, "path_loss_exponent": 0, "correlation_distance_m": 20}
    found_db = gain_db(channel_at(positions_m, shadowing_db=5, **model))
    assert found_db[::2, 1::2].diagonal().std() == pytest.approx(5, rel=0.12)


def test_a_measured_gain_follows_the_model_when_its_radio_moves():
    measured_db = np.array([[np.nan, -55], [-57, np.nan]], np.float32)
    mover = Track((2.0, 0.0), waypoints=((10.0, 22.0, 0.0),))
    channel = channel_at([(0, 0), mover], measured_db, path_loss_exponent=3)
    for time_s, distance_m in ((0, 2), (5, 12), (10, 22), (99, 22)):
        change_db = -30 * math.log10(distance_m / 2)
        found_db = gain_db(channel, time_s)
        assert (found_db[0, 1], found_db[1, 0]) == pytest.approx((change_db - 55, change_db - 57))


def test_waypoints_are_joined_by_straight_lines():
    tracks = [Track(waypoints=((1, 0, 0), (3, 4, 2), (4, 4, 0))), Track(waypoints=((5, 7, 7),))]
    motion = Motion(tracks, seed=0)
    for time_s in (-math.inf, 0.5, 1, 2.5, 3.25, 4, 9):
        x, y = (np.interp(time_s, [1, 3, 4], values) for values in ([0, 4, 4], [0, 2, 0]))
        np.testing.assert_allclose(motion.at(time_s), [(x, y), (7, 7)])


def test_a_walker_keeps_its_speed_and_stays_in_the_room():
    tracks = [Track((5.0, 5.0), speed_m_per_s=1.5), Track((0.0, 0.0)), Track((20.0, 10.0))]
    motion = Motion(tracks, seed=3)
    path_m = np.array([motion.at(time_s)[0] for time_s in np.arange(0, 300, 0.25)])
    speed = np.linalg.norm(np.diff(path_m, axis=0), axis=1) / 0.25
    assert np.median(speed) == pytest.approx(1.5)
    assert speed.max() < 1.5001
    np.testing.assert_allclose(path_m[0], (5, 5))
    assert np.all((path_m >= -1) & (path_m <= (21, 11)))
    assert np.ptp(path_m[:, 0]) > 10
    np.testing.assert_allclose(Motion(tracks, seed=3).at(100.0)[0], path_m[400])
    motion.update([Track((9.0, 1.0), speed_m_per_s=1.5), *tracks[1:]], 301.0)
    np.testing.assert_allclose(motion.at(301.0)[0], (9, 1))
    before_m = motion.at(400.0)[0]
    motion.update([Track((9.0, 1.0), speed_m_per_s=1.5), Track((-7.0, 0.0)), tracks[2]], 400.0)
    np.testing.assert_allclose(motion.at(400.0), [before_m, (-7, 0), (20, 10)])


def test_a_series_overrules_the_pairs_that_it_knows():
    first, second = np.full((2, 3, 3), np.nan)
    first[0, 1], second[0, 1] = -50, -70
    tracks = [Track((0.0, 0.0)), Track((10.0, 0.0)), Track()]
    channel = Channel(Propagation(), tracks, source=GainSeries([0.0, 0.3], [first, second]))
    assert gain_db(channel, 7.0)[0, 1] == pytest.approx(-50)
    channel.start(7.0)
    assert gain_db(channel, 7.25)[0, 1] == pytest.approx(-50)
    found_db = gain_db(channel, 7.3)
    assert (found_db[0, 1], found_db[1, 0], found_db[0, 2]) == pytest.approx((-70, -60, -math.inf))


@pytest.mark.parametrize(("taps", "spread"), [(2, 0.1), (4, 0.41), (3, 5.0)])
def test_the_delay_profile_has_the_spread_asked_for(taps, spread):
    powers, spacing = delay_profile(taps, spread)
    delay = spacing * np.arange(taps)
    assert powers.sum() == pytest.approx(1)
    assert math.sqrt(np.cov(delay, aweights=powers, ddof=0)) == pytest.approx(spread, rel=0.01)
