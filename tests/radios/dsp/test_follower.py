"""The quick path against the plain one."""

import numpy as np
import pytest

from radios.dsp.analyser import Analyser
from radios.dsp.follower import Follower
from radios.dsp.separation import Separator
from radios.dsp.signals import Radar
from tests.radios.dsp import scenes
from tests.radios.dsp.scenes import RATE_HZ, SAMPLES, decibels

LEVELS = np.array([-30, -42, -60, -np.inf])
OFFSETS_HZ = np.array([3000, -200, 50, 0])


def capture(seed, radar=None, peak_dbfs=-15, levels=LEVELS, offsets_hz=OFFSETS_HZ, extra=0):
    rng = np.random.default_rng(seed)
    # One draw of the transmitters' clocks for all captures; the receiver's noise is fresh.
    arriving = scenes.pilots(np.random.default_rng(0), levels, offsets_hz=offsets_hz) + extra
    if radar:
        arriving = arriving + scenes.pulses(rng, radar, peak_dbfs)
    return scenes.receive(rng, arriving, -62)


def plain(samples, sense):
    return Separator(samples, 4, RATE_HZ, sense).separate()


@pytest.mark.parametrize("sense", [False, True])
@pytest.mark.parametrize(
    ("radar", "peak_dbfs"),
    [(None, 0), (Radar(), -8), (Radar(), -38), (Radar(50e-6, 1300, 2e6), -20)],
)
def test_it_gives_what_the_plain_path_gives(radar, peak_dbfs, sense):
    follower = Follower.after(plain(capture(1, radar, peak_dbfs), sense), RATE_HZ, sense)
    samples = capture(2, radar, peak_dbfs, levels=LEVELS - [1, 0, 3, 0])
    quick, slow = follower.separate(samples, 4, sense), plain(samples, sense)
    assert quick.combs.found.tolist() == slow.combs.found.tolist() == [True, True, True, False]
    assert decibels(quick.combs.power[:3]) == pytest.approx(decibels(slow.combs.power[:3]), abs=0.1)
    assert decibels(quick.noise) == pytest.approx(decibels(slow.noise), abs=0.3)
    if sense:
        ours, theirs = quick.pulses, slow.pulses
        assert ours.start[ours.strong] == pytest.approx(theirs.start[theirs.strong], abs=2)
        assert ours.peak[ours.strong] == pytest.approx(theirs.peak[theirs.strong], rel=0.1)


ON_A_TONE = scenes.turn(np.arange(SAMPLES) * (1.25 / 40 + 3000 / RATE_HZ))
CHANGES = {
    "a new comb": {"levels": np.array([-30, -42, -60, -50])},
    "a retuned radio": {"offsets_hz": OFFSETS_HZ + 900},
    "a radar": {"radar": Radar()},
    "pulses in most blocks": {"radar": Radar(2e-6, 15000), "peak_dbfs": -30},
    "pulses on a pilot tone": {"extra": 0.01 * ON_A_TONE * (np.arange(SAMPLES) % 4096 < 256)},
}


@pytest.mark.parametrize("change", CHANGES)
def test_it_gives_up_on_what_it_has_not_seen(change):
    follower = Follower.after(plain(capture(1), False), RATE_HZ, False)
    assert follower.separate(capture(2), 4, False) is not None
    assert follower.separate(capture(2, **CHANGES[change]), 4, False) is None


def test_it_keeps_up_with_drift():
    follower = Follower.after(plain(capture(1), False), RATE_HZ, False)
    for step in range(1, 16):
        quick = follower.separate(capture(step, offsets_hz=OFFSETS_HZ + 8 * step), 4, False)
        # Images and carrier leak add 0.3 dB, and the drift may add as much again.
        assert 0 < decibels(quick.noise / (10**-6.2 + scenes.ROUNDING)) < 0.7


def test_a_followed_train_is_the_one_that_a_fresh_search_finds():
    radar, running = Radar(3e-6, 1234), Analyser(RATE_HZ)
    running.sense(capture(1, radar), 4)
    samples = capture(2, radar, -25)
    (followed,) = running.sense(samples, 4).detection.radars
    (fresh,) = Analyser(RATE_HZ).sense(samples, 4).detection.radars
    assert followed.rate_hz == pytest.approx(fresh.rate_hz, rel=1e-4)
    assert followed.width_s == pytest.approx(fresh.width_s, rel=0.02)
    assert followed.peak_dbfs == pytest.approx(fresh.peak_dbfs, abs=0.1)


def test_following_one_radar_does_not_hide_a_second():
    radar, running = Radar(), Analyser(RATE_HZ)
    for seed in (1, 2):
        running.sense(capture(seed, radar), 4)
    weak = scenes.pulses(np.random.default_rng(9), Radar(1e-6, 1450), -45)
    found = running.sense(capture(3, radar, extra=weak), 4).detection
    assert [round(each.rate_hz) for each in found.radars] == [1000, 1450]
