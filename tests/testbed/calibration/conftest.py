import pytest

from tests.command_line import run_testbed

LAB = """
seed = 2
[band]
center_hz = 915e6
max_power_dbm = -10
[air]
calibration_error_db = 3
[radios]
a = { position_m = [0, 0] }
b = { position_m = [0, 1] }
c = { position_m = [1, 0] }
[links]
ab = { tx = "a", rx = "b" }
"""


@pytest.fixture
def lab_file(tmp_path):
    (tmp_path / "lab.toml").write_text(LAB)
    return tmp_path / "lab.toml"


@pytest.fixture
def calibrate(lab_file):
    """Runs the command. Returns its JSON, or for a `status` other than 0 its error."""

    def calibrate(*options, status=0, lab=lab_file):
        done = run_testbed("calibrate", lab, "--json", *options)
        assert done.status == status, done.err
        return done.err if status else done.json

    return calibrate
