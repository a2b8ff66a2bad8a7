from datetime import UTC, datetime

import msgspec
import pytest

from radios.calibration import Calibration, Calibrations
from radios.calibration.stored import Curve
from radios.errors import BadInput
from radios.profile import load_profile
from radios.radio import RadioInfo

PLUTO = load_profile("pluto")


def curve(frequency_hz, levels_dbm, kind="absolute"):
    when = datetime(2026, 1, 1, tzinfo=UTC)
    return Curve(frequency_hz, (-20.0, -10.0), levels_dbm, kind, "instrument", when, "meter.csv")


def levels(calibration, center_hz=915e6, serial="1044", named_file=None, tx_loss_db=0.0):
    sent = msgspec.msgpack.encode(Calibrations((calibration,), named_file))
    received = msgspec.msgpack.decode(sent, type=Calibrations)
    radio = RadioInfo(serial, PLUTO.tx_gain, PLUTO.rx_gain(center_hz), tx_loss_db)
    return received.levels_for(PLUTO, center_hz)(radio)


UNIT = Calibration(
    serial="1044",
    model="pluto",
    clock_error_ppm=3.5,
    tx=(curve(900e6, (-15, -5.5)), curve(1200e6, (-18, -8.5)), curve(1400e6, (-10, 0))),
    rx=(curve(915e6, (11, 2), "relative"),),
)


def test_levels_are_joined_in_gain_and_frequency():
    found = levels(UNIT, tx_loss_db=1)
    assert found.tx_full_scale_dbm(-15) == pytest.approx(-10.25 - 0.15 - 1)
    assert found.tx_full_scale_dbm(0) - found.tx_full_scale_dbm(-10) == pytest.approx(10)
    assert found.rx_full_scale_dbm(0) == pytest.approx(-8)
    assert (found.kind, found.clock_error_ppm) == ("relative", 3.5)


@pytest.mark.parametrize(
    ("center_hz", "level_dbm"), [(1205e6, -18), (1290e6, -13), (1350e6, -13), (1390e6, -10)]
)
def test_nothing_is_taken_from_across_a_band_switch_or_from_afar(center_hz, level_dbm):
    assert levels(UNIT, center_hz).tx_full_scale_dbm(-20) == level_dbm  # -13 is nominal


def test_a_side_that_was_not_measured_makes_the_label_nominal():
    assert levels(UNIT, 1000e6).kind == "nominal"


def test_another_units_calibration_is_never_applied():
    found = levels(UNIT, serial="1045")
    assert (found.kind, found.tx_full_scale_dbm(-20), found.clock_error_ppm) == ("nominal", -13, 0)


def test_a_named_file_must_fit():
    with pytest.raises(BadInput, match=r"a\.json was made for serial 1044, and the radio is 1045"):
        levels(UNIT, serial="1045", named_file="a.json")
    with pytest.raises(BadInput, match="no levels for 2400 MHz"):
        levels(UNIT, 2.4e9, named_file="a.json")
    virtual = msgspec.structs.replace(UNIT, serial="virtual-1")
    with pytest.raises(BadInput, match="made for serial virtual-1"):
        levels(virtual, named_file="a.json")


def test_the_emulator_stands_in_for_a_calibrated_unit_on_nominal_levels():
    assert levels(UNIT, serial="virtual-1", named_file="a.json").kind == "nominal"
