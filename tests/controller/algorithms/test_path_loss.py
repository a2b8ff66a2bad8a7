import numpy as np
import pytest
from scipy import stats

from controller.algorithms.path_loss import fit_path_loss
from radios.errors import BadInput

RANDOM = np.random.default_rng(1)
DISTANCE_M = RANDOM.uniform(1, 300, 200)
RECEIVERS = RANDOM.integers(0, 4, 200)
GAIN_DB = -40 - 31 * np.log10(DISTANCE_M) + 5 * RECEIVERS + RANDOM.normal(0, 4, 200)


def test_one_intercept_agrees_with_scipys_regression():
    line = stats.linregress(-10 * np.log10(DISTANCE_M), GAIN_DB)
    fit = fit_path_loss(DISTANCE_M, GAIN_DB)
    assert (fit.exponent, fit.intercept_db, fit.exponent_error) == pytest.approx(
        (line.slope, line.intercept, line.stderr)
    )


def test_offsets_agree_with_the_full_design_matrix():
    design = np.column_stack([-10 * np.log10(DISTANCE_M), np.eye(4)[RECEIVERS]])
    (exponent, *intercepts), (squares,), *_ = np.linalg.lstsq(design, GAIN_DB, rcond=None)
    fit = fit_path_loss(DISTANCE_M, GAIN_DB, RECEIVERS)
    assert (fit.exponent, fit.shadowing_db) == pytest.approx((exponent, (squares / 200) ** 0.5))
    assert [fit.intercept_db + fit.offset_db[rx] for rx in range(4)] == pytest.approx(intercepts)


@pytest.mark.parametrize(
    ("distance_m", "gain_db", "receivers"),
    [
        ([], [], None),
        ([5, 5], [-50, -60], None),
        ([5, 9], [-50, -60], ["a", "b"]),
        ([0, 9], [-50, -60], None),
        ([5, 9], [-50, np.nan], None),
    ],
)
def test_rows_that_fix_no_slope_are_refused(distance_m, gain_db, receivers):
    with pytest.raises(BadInput, match="path-loss fit needs"):
        fit_path_loss(distance_m, gain_db, receivers)
