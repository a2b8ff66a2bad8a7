import numpy as np
import pytest

from radios.dsp.signals import Radar
from radios.dsp.tone import find_tone
from tests.radios.dsp import scenes
from tests.radios.dsp.scenes import RATE_HZ, SAMPLES


@pytest.fixture
def rng():
    return np.random.default_rng(3)


def tone(frequency_hz, level_dbfs):
    return 10 ** (level_dbfs / 20) * scenes.turn(np.arange(SAMPLES) * frequency_hz / RATE_HZ)


def find(rng, arriving, expected_hz=1e6):
    return find_tone(scenes.receive(rng, arriving, -60), RATE_HZ, expected_hz, 290e3)


@pytest.mark.parametrize(("level_dbfs", "error_hz", "error_db"), [(-25, 3, 0.1), (-82, 15, 2)])
@pytest.mark.parametrize("offset_hz", [-180e3, 31.25, 123456.7])
def test_a_tone_gives_its_offset_and_power(rng, offset_hz, level_dbfs, error_hz, error_db):
    found = find(rng, tone(1e6 + offset_hz, level_dbfs))
    assert found.offset_hz == pytest.approx(offset_hz, abs=error_hz)
    assert scenes.decibels(found.power) == pytest.approx(level_dbfs, abs=error_db)


@pytest.mark.parametrize("radar", [Radar(), Radar(50e-6, 2000, 3e6)])
def test_a_radar_is_not_a_tone_and_does_not_hide_one(rng, radar):
    for peak_dbfs in (-52, -10):
        assert find(rng, scenes.pulses(rng, radar, peak_dbfs)) is None
    found = find(rng, scenes.pulses(rng, radar, -10) + tone(1.05e6, -65))
    assert found.offset_hz == pytest.approx(50e3, abs=5)
    assert scenes.decibels(found.power) == pytest.approx(-65, abs=0.4)


def test_noise_dc_images_and_skirts_are_not_tones(rng):
    assert find(rng, tone(0, -200)) is None
    assert find(rng, tone(0, -20), expected_hz=100e3) is None
    assert find(rng, tone(-1e6, -20)) is None
    assert find(rng, tone(1.29e6 + 200, -20)) is None
