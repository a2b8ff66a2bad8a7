"""A radar in step with the captures has a pulse on every seam, and at both ends."""

import numpy as np
import pytest

from radios.dsp.analyser import Analyser
from radios.dsp.signals import Radar
from tests.radios.dsp import scenes
from tests.radios.dsp.scenes import RATE_HZ

CAPTURE, CAPTURES = 16384, 5  # 250 a second
SAMPLES = CAPTURE * CAPTURES


def detect(rng, arriving, noise_dbfs):
    links = scenes.pilots(rng, np.array([-40.0, -45.0]), SAMPLES)
    samples = scenes.receive(rng, arriving + links, noise_dbfs)
    return Analyser(RATE_HZ).analyse(samples, 2, True, CAPTURES).detection


@pytest.mark.parametrize("snr_db", [20, 55])
@pytest.mark.parametrize("radar", [Radar(20e-6, 2000), Radar(20e-6, 250), Radar(100e-6, 500, 2e6)])
def test_a_radar_cut_at_every_seam_is_one_radar_of_its_own_width(radar, snr_db):
    rng, width = np.random.default_rng(3), radar.pulse_width_s * RATE_HZ
    for first in (-width - 4.5, -width + 2, -0.7 * width, -0.3 * width, -2, 3.5):
        found = detect(rng, scenes.pulses(rng, radar, snr_db - 65, SAMPLES, first=first), -65)
        (train,) = found.radars
        assert train.rate_hz == pytest.approx(radar.pulse_rate_hz, rel=1e-3)
        assert train.width_s == pytest.approx(radar.pulse_width_s, rel=0.05)
        assert not found.other_pulses


def test_a_second_radar_on_the_seams_is_still_told_apart():
    rng = np.random.default_rng(3)
    one = scenes.pulses(rng, Radar(20e-6, 2000), -20, SAMPLES, first=700)
    other = scenes.pulses(rng, Radar(10e-6, 250), -35, SAMPLES, first=-12)
    found = detect(rng, one + other, -65)
    assert [round(train.rate_hz) for train in found.radars] == [2000, 250]


@pytest.mark.parametrize("place", [3, CAPTURE - 4, SAMPLES - 12])
def test_a_stranger_at_a_seam_or_an_end_is_still_reported(place):
    rng = np.random.default_rng(3)
    radar = scenes.pulses(rng, Radar(20e-6, 2000), -20, SAMPLES, first=700)
    assert not detect(rng, radar, -65).other_pulses
    stranger = scenes.pulses(rng, Radar(2e-6, 250), -35, SAMPLES, first=place, count=1)
    assert detect(rng, radar + stranger, -65).other_pulses


def test_a_loud_stranger_is_not_taken_for_ringing():
    rng = np.random.default_rng(3)
    radar = scenes.pulses(rng, Radar(20e-6, 1000), -45, SAMPLES, first=-112)
    stranger = scenes.pulses(rng, Radar(5e-6, 250), -15, SAMPLES, first=15, count=1)
    assert detect(rng, radar + stranger, -65).other_pulses


@pytest.mark.parametrize("first", [CAPTURE - 40, CAPTURE - 102])
def test_traffic_after_a_seam_does_not_hide_a_pulse_before_it(first):
    rng = np.random.default_rng(3)
    traffic = scenes.noise(rng, -42, SAMPLES)
    traffic[: CAPTURE + 2048] = 0
    pulse = scenes.pulses(rng, Radar(20e-6, 1000), -45, SAMPLES, first=first, count=1)
    assert detect(rng, traffic, -65).verdict == "clear"
    assert detect(rng, traffic + pulse, -65).verdict == "pulses"
