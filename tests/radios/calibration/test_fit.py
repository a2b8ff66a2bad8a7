"""The fits on closed forms, and on three published sets of measurements."""

import numpy as np
import pytest

from radios.calibration.fit import fit_receiver, fit_transmitter
from radios.calibration.lookup import Blend
from tests.support import shared_file


def dataset(name):
    return np.loadtxt(shared_file(f"data/{name}/tidy.csv"), delimiter=",", skiprows=1)


def curves(points):
    """From rows of frequency, gain and level."""
    return [
        fit_transmitter(*points[points[:, 0] == hz, 1:].T).curve(hz, "absolute", "instrument", "")
        for hz in np.unique(points[:, 0])
    ]


@pytest.mark.parametrize("step_db", [0.25, 1, 5])
def test_compression_and_the_meters_floor_are_trimmed(step_db):
    gain_db = np.arange(-85, 0.1, step_db)
    ideal_mw = 10 ** ((gain_db + 7) / 10)
    read_dbm = 10 * np.log10(ideal_mw / np.hypot(1, ideal_mw / 1.5) + 1e-7)
    fit = fit_transmitter(
        gain_db, read_dbm + np.random.default_rng(0).normal(0, 0.02, len(gain_db))
    )
    error_db = np.abs(read_dbm - gain_db - 7)
    assert error_db.max() > 5
    assert error_db[fit.kept].max() < 0.7
    assert fit.kept[error_db < 0.2].all()


def test_a_step_inside_the_range_is_kept():
    gain_db = np.arange(-40.0, 1)
    assert fit_transmitter(gain_db, gain_db - 0.9 * (gain_db > -20)).kept.all()


def test_a_gain_with_one_input_proves_nothing():
    fit = fit_receiver(
        np.array([0, 0, 10.0]), np.array([-50, -40, -40.0]), np.array([-40, -30, -20.0])
    )
    assert (fit.gain_db.tolist(), fit.full_scale_dbm.tolist()) == ([0], [-10])


def test_a_b200s_saturated_readings_are_rejected():
    """Measured by J. A. Castro Pardo and colleagues; it saturates near a reading of 11.4."""
    gain_db, input_dbm, reading_db = dataset("b200_rx_linearity").T
    fit = fit_receiver(gain_db, input_dbm, reading_db)
    assert fit.kept[gain_db < 30].all()
    assert not fit.kept[(gain_db > 45) | (reading_db > 10.5)].any()
    predicted_dbm = np.interp(gain_db, fit.gain_db, fit.full_scale_dbm) + reading_db
    assert np.sqrt(np.mean((predicted_dbm - input_dbm)[fit.kept] ** 2)) < 0.15


def test_an_x410s_top_setting_is_rejected_where_it_compresses():
    """Ettus Research's table."""
    by_frequency = {curve.frequency_hz: curve for curve in curves(dataset("x410_tx_power_cal"))}
    assert by_frequency[3300e6].gain_db == (0, 30, 55)
    assert by_frequency[3300e6].full_scale_dbm == pytest.approx((-34.06, -3.65, 20.42), abs=0.01)
    assert by_frequency[3300e6].at(60, slope=1) > 22.79  # so the node errs toward less power
    assert by_frequency[2800e6].gain_db == (0, 30, 55, 60)


def test_band_switches_are_not_smeared_in_ntias_table():
    """Every other frequency is held out, and predicted from the rest."""
    table = dataset("ntia_scos_rx_cal")
    points = table[(table[:, 0] == 10e6) & (table[:, 2] == 40), 1:4]
    switches_hz = (1.3e9, 2.2e9, 4e9)
    beside_switch = np.abs(points[:, :1] - switches_hz).min(axis=1) < 10
    held_out = beside_switch | (np.arange(len(points)) % 2 == 1)
    known = curves(points[~held_out])

    def errors_db(rows, switches_hz):
        blends = [(Blend.of(known, hz, switches_hz), gain_db) for hz, _, gain_db in points[rows]]
        return np.abs([blend.at(40, 1) - gain_db for blend, gain_db in blends if blend.parts])

    assert np.sqrt(np.mean(errors_db(held_out, switches_hz) ** 2)) < 0.3
    just_under = beside_switch & ~np.isin(points[:, 0], switches_hz)
    assert len(errors_db(just_under, switches_hz)) == 2  # the third has no curve within reach
    assert errors_db(just_under, switches_hz).max() < 0.5 < errors_db(just_under, ()).max()
