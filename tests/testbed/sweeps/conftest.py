import pytest

LAB = """\
seed = 4
duration_s = 0.5
band.center_hz = 915e6
air = { fidelity = "power", gains = "gains.csv", shadowing_db = 3 }
control = { survey_s = 0.2, hold_s = 0.1 }
sensors.esc.radio = "esc"
links.a = { tx = "tx", rx = "rx" }

[radios]
radar.position_m = [9, 0]
esc.position_m = [6, 0]
tx.position_m = [0, 0]
rx.position_m = [0, 9]

[incumbents.radar]
radio = "radar"
power_dbm = 0
threshold_dbm = -75
on_s = [[0.2, 9]]
"""

# A stage that the test steers through its settings, and through files in `gate`.
STAGE = """\
import os, pathlib, time
from controller import PowerStage, StageSettings

class Steered(PowerStage):
    class Settings(StageSettings):
        act: str = ""
        gate: str = ""

    def powers(self, observation):
        print("a stage may print")
        gate = pathlib.Path(self.settings.gate)
        if self.settings.act == "crash":
            os._exit(9)
        if self.settings.act == "wait" and not (gate / "open").exists():
            (gate / f"waiting-{os.getpid()}").touch()
            while not (gate / "open").exists():
                time.sleep(0.02)
        return observation.links.max_power_w * observation.candidates
"""


@pytest.fixture
def lab_file(tmp_path):
    folder = tmp_path / "lab"
    folder.mkdir()
    (folder / "gains.csv").write_text("tx,rx,gain_db\ntx,rx,-60\n")
    (folder / "steered.py").write_text(STAGE)
    (folder / "small.toml").write_text(LAB)
    return folder / "small.toml"
