import pytest

import testbed
from radios.errors import RadioError
from testbed.on_air import silence_lab
from testbed.sweeps import sweep
from testbed.sweeps.running import Watcher
from testbed.virtual_lab import serve_virtual
from tests.plutos import vendor_library

TWO_RADIOS = {
    "duration_s": 0.6,
    "band": {"center_hz": 915e6, "capture_samples": 16384},
    "control": {"period_s": 0.3, "lease_s": 3, "survey_s": 0, "power": "fixed"},
    "radios": {"tx": {"position_m": [0, 0]}, "rx": {"position_m": [0, 20]}},
    "links": {"a": {"tx": "tx", "rx": "rx"}},
}


def test_silence_between_two_points_stops_a_sweep(tmp_path):
    vendor_library()
    out, vary = tmp_path / "out", {"links.a.max_power_dbm": [-10, -20]}
    with serve_virtual(testbed.Lab.from_settings(TWO_RADIOS, tmp_path)) as virtual:

        class Operator(Watcher):
            def finished(self, point, outcome):
                silence_lab(virtual.lab)

        with pytest.raises(RadioError, match="silenced from outside"):
            sweep(virtual.lab, vary, out=out, on_air=True, watcher=Operator())
    (run,) = out.glob("runs/*")
    summary = testbed.open_run(run).summary()
    assert (summary.on_air, summary.state) == (True, "finished")
    assert (out / "sweep.csv").read_text().splitlines()[1].startswith("-10,0,true,finished,")
