import numpy as np
import pytest

from controller.layout import IncumbentPlan
from controller.presence import Presence
from controller.settings import ControlSettings
from radios.dsp.results import Detection, PulseTrain
from radios.readings import Reading, Readings

CLEAR, PULSES = Detection("clear"), Detection("pulses", peak_dbfs=-20)
NONE = np.zeros(0)


def radar(rate_hz):
    return Detection("radar", (PulseTrain(rate_hz, 2e-6, -20),), -20)


def causes(heard, rates_hz=(1000,), **settings):
    """Each step's causes, for one sensor that hears these; None is no reply."""
    plans = [IncumbentPlan("r", 1, 0.01, "survey", NONE, NONE, 1, r, 0, 0, False) for r in rates_hz]
    presence, found = Presence(len(plans), 1), []
    for step, what in enumerate(heard):
        clipped = what == "clipped"
        reading = what and Reading(
            NONE, NONE, NONE, NONE, 1e-13, not clipped, clipped, 40, -50, CLEAR if clipped else what
        )
        sensed = Readings.gather(np.array([0]), 0, [reading])
        presence.update(step * 0.05, sensed, plans, ControlSettings(hold_s=0.15, **settings))
        found.append(presence.causes if len(plans) > 1 else presence.causes[0])
    return found


def test_a_radar_is_held():
    assert causes([CLEAR, radar(1000), *[CLEAR] * 3]) == ["", "radar", "hold", "hold", ""]


@pytest.mark.parametrize(
    ("doubt", "cause"), [(PULSES, "pulses"), (None, "sensor lost"), ("clipped", "sensor clipped")]
)
def test_doubt_counts_for_one_step(doubt, cause):
    assert causes([doubt, CLEAR]) == [cause, ""]


def test_pulses_again_and_again_start_the_hold():
    assert causes([PULSES, CLEAR, PULSES, PULSES, CLEAR])[-1] == "hold"


def test_a_busy_band_can_require_a_confirmed_radar():
    found = causes([PULSES] * 4 + [radar(1000)], require_confirmed_radar=True)
    assert found == [""] * 4 + ["radar"]


def test_a_train_belongs_to_the_incumbent_with_its_rate_or_else_to_all():
    assert causes([radar(702)], (1000, 700)) == [("", "radar")]
    assert causes([radar(1500)], (1000, 700)) == [("radar", "radar")]
