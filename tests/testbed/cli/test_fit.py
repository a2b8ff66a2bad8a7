import pytest

from tests.command_line import run_testbed
from tests.support import shared_file

ROWS = "rx,distance_m,gain_db\na,1,-40\na,10,-70\nb,10,-76\nb,100,-106\n"


@pytest.fixture
def fit(tmp_path):
    def fit(text, *options):
        (tmp_path / "rss.csv").write_text(text)
        return run_testbed("fit", tmp_path / "rss.csv", *options)

    return fit


@pytest.mark.parametrize(
    ("file", "options", "rows", "exponent", "intercept_db", "shadowing_db"),
    [
        ("powder_rooftop_rss/survey_20200520_tidy.csv", [], 48, 3.591, 22.05, 8.541),
        ("indoor_10node_rss/link_means.csv", [], 90, 3.403, -45.63, 6.365),
        ("indoor_10node_rss/tidy.csv", [], 34024, 3.390, -45.64, 7.718),
        ("powder_462mhz_rss/stationary_tidy.csv", [], 9384, 3.236, 13.97, 12.965),
        ("powder_462mhz_rss/single_tx_tidy.csv", [], 92987, 2.521, -11.94, 8.759),
        ("powder_462mhz_rss/single_tx_tidy.csv", ["--per-receiver"], 92987, 2.550, None, 6.983),
    ],
)
def test_real_surveys_give_their_reference_values(
    file, options, rows, exponent, intercept_db, shadowing_db
):
    outcome = run_testbed("fit", shared_file(f"data/{file}"), "--json", *options)
    fit = outcome.json
    assert (fit["rows"], outcome.err) == (rows, "")
    assert round(fit["path_loss_exponent"], 3) == exponent
    assert round(fit["shadowing_db"], 3) == shadowing_db
    assert intercept_db in (None, round(fit["intercept_db"], 2))


def test_offsets_per_receiver(fit):
    found = fit(ROWS, "--per-receiver", "--json").json
    assert (found["path_loss_exponent"], found["intercept_db"]) == pytest.approx((3, -43))
    assert found["receiver_offset_db"] == pytest.approx({"a": 3, "b": -3})
    assert "loss_at_1m_db = 43.00" in fit(ROWS, "--per-receiver").out


def test_a_sounding_takes_its_distances_from_the_lab_and_leaves_out_bounds(fit, tmp_path):
    (tmp_path / "lab.toml").write_text(
        "band.center_hz = 1e9\n[radios]\na.position_m = [0, 0]\nb.position_m = [6, 8]\n"
        "c.position_m = [0, 100]\n"
    )
    sounding = "tx,rx,gain_db,below_floor\na,b,-60,false\na,c,-85,false\nb,c,-70,true\n"
    outcome = fit(sounding, "--lab", tmp_path / "lab.toml", "--json")
    assert (outcome.json["rows"], outcome.json["path_loss_exponent"]) == pytest.approx((2, 2.5))
    assert "line 4, below the floor" in outcome.err


def test_a_reading_far_from_all_others_is_pointed_out(fit):
    assert "kept line 51" in fit(ROWS * 10 + "a,10,0\n").err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ROWS.replace("-", ""), "line 2: gain_db has the wrong sign"),
        (ROWS.replace("-", "").replace("gain", "rss"), "If these are losses"),
        (ROWS.replace("gain", "rss").replace("-76", "127"), "line 4: no path gives"),
        (ROWS.replace("a,1,", "a,0,"), "line 2: the distance must be above 0"),
        ("distance_m,rss_db\n5,-50\n5,-60\n", "two or more distances"),
    ],
)
def test_refusals(fit, text, message):
    outcome = fit(text)
    assert outcome.status == 2
    assert message in outcome.err


def test_the_plot(fit, tmp_path):
    assert fit(ROWS, "--plot", tmp_path / "fit.svg").status == 0
    assert "exponent 3.30" in (tmp_path / "fit.svg").read_text()
    assert fit(ROWS, "--plot", tmp_path / "rss.csv").status == 2
