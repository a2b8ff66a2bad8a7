"""Whole steps of the loop, as `summary.json` times them, and the command's start-up."""

import resource
import subprocess
import sys
import tempfile

import testbed
from tests.benchmarks.table import Row, median_s
from tests.support import SHARED


def crowd(links, steps, fidelity="power"):
    """Links at one density round a radar that is always on, with three sensors."""
    side_m = 25 * links**0.5
    radios = {"radar": (0.7, 0), "north": (0.6, 0.1), "south": (0.6, -0.1), "east": (0.75, 0)}
    return testbed.Lab.from_settings(
        {
            "duration_s": steps * 0.01,
            "band": {"center_hz": 3.6e9},
            "air": {"fidelity": fidelity, "path_loss_exponent": 3.0},
            "control": {"period_s": 0.01, "survey_s": 0.1},
            "generate": {"links": links, "area_m": [side_m, side_m], "link_distance_m": 3},
            "radios": {
                name: {"position_m": [side_m * 0.6 + 100 * (x - 0.6), 100 * y]}
                for name, (x, y) in radios.items()
            },
            "incumbents": {"radar": {"radio": "radar", "power_dbm": 0, "threshold_dbm": -100}},
            "sensors": {name: {"radio": name} for name in list(radios)[1:]},
        }
    )


def step_ms(lab, overrides=None):
    with tempfile.TemporaryDirectory() as out:
        summary = testbed.run(lab, overrides, out=out, report=False).summary()
    assert all(each.outage == 0 for each in summary.incumbents.values())
    assert summary.held_by.get("radar", 0) > 0.9 * summary.steps
    return summary.step_ms.median


def measure():
    basement = SHARED / "labs" / "basement.toml"
    name, lab = ("basement.toml", basement) if basement.exists() else ("demo", "demo")
    iq_ms = step_ms(lab, {"incumbents.radar.on_s": None})
    usual_ms = step_ms(crowd(240, 600))
    iq_64_ms = step_ms(crowd(64, 12, "iq"))
    large_ms = step_ms(crowd(2400, 25))
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    help_s = median_s(
        lambda: subprocess.run([sys.executable, "-m", "testbed", "--help"], capture_output=True)
    )
    return [
        Row(f"An IQ step of {name}, radar on", f"{iq_ms:.1f} ms", "its 50 ms period",
            f"{50 / iq_ms:.1f}x real time", "50 ms, then near 20", iq_ms <= 50),
        Row("An `esc` step, 240 links, `power`", f"{usual_ms:.2f} ms", "the paper's 10 ms period",
            f"{10 / usual_ms:.1f}x real time", "5 ms", usual_ms <= 5),
        Row("An IQ step, 64 links", f"{iq_64_ms:.0f} ms", "", "runs", "runs", True),
        Row("An `esc` step, 2,400 links", f"{large_ms:.0f} ms", "240 links",
            f"{large_ms / usual_ms:.0f}x", "100x, as the matrix", large_ms <= 100 * usual_ms),
        Row("Peak memory, 2,400 links", f"{peak_gb:.2f} GB", "", "", "2 GB", peak_gb < 2),
        Row("`testbed --help`", f"{help_s:.2f} s", "", "", "0.3 s", help_s < 0.3),
    ]  # fmt: skip
