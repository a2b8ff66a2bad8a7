import pytest
from pydantic import ValidationError

from radios.dsp.presets import RADAR_TYPES
from radios.dsp.signals import Radar
from testbed.sensing.radar_settings import RadarSettings


def test_the_default_is_a_plain_train():
    assert RadarSettings().signal() == Radar(2e-6, 1000, 0)


@pytest.mark.parametrize("name", RADAR_TYPES)
def test_a_preset_gives_its_type_and_survives_being_stored(name):
    settings = RadarSettings(preset=name)
    assert settings.signal() == RADAR_TYPES[name].typical
    assert RadarSettings.model_validate_json(settings.model_dump_json()) == settings


def test_keys_override_a_preset_and_rotation_replaces_its_bursts():
    signal = RadarSettings(preset="type4", chirp_direction="down", rotation_s=2).signal()
    assert signal == Radar(20e-6, 800, 3e6, chirp_down=True, rotation_s=2)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"pulse_width_s": 6e-4}, "fill 60%"),
        ({"pulses_per_burst": 200}, "longer than burst_period_s"),
        ({"pulses_per_burst": 5, "rotation_s": 2}, "its own bursts"),
        ({"rotation_s": 0.01}, "less than one pulse interval"),
        ({"preset": "type6"}, "type5"),
        ({"pulse_rate_hz": float("nan")}, "finite"),
    ],
)
def test_impossible_radars_are_refused(keys, cause):
    with pytest.raises(ValidationError, match=cause):
        RadarSettings(**keys)
