"""The zoning and Poisson stages in the closed loop."""

import pytest

import testbed
from tests.support import shared_file


def powers_dbm(run, time_s):
    rows = (row for row in run.table("links") if abs(row["time_s"] - time_s) < 1e-6)
    return {row["link"]: row["power_dbm"] for row in rows if row["admitted"]}


def test_bhattarais_lab_redraws_its_zones_when_a_link_leaves(tmp_path):
    run = testbed.run("bhattarai", {"duration_s": 2.5}, out=tmp_path / "run", report=False)
    assert set(powers_dbm(run, 1.0)) == {"far", "west", "leaves", "outside"}
    assert set(powers_dbm(run, 2.4)) == {"far", "west", "waits", "outside"}
    assert run.summary().passed
    assert run.summary().guard_interventions == 0


def test_cais_lab_admits_a_network_when_another_leaves(tmp_path):
    run = testbed.run("cai", {"air.fidelity": "power"}, out=tmp_path / "run", report=False)
    crowded, free, held = (powers_dbm(run, time_s) for time_s in (1.0, 2.5, 4.0))
    assert set(crowded) == {"l1", "l2", "l3", "l5", "l6", "l7"}
    assert set(free) == set(held) == {"l1", "l3", "l4", "l5", "l7", "l8"}
    cuts_db = [free[link] - held[link] for link in free]
    assert min(cuts_db) > 1
    assert max(cuts_db) - min(cuts_db) <= 0.5  # the radios' own steps
    assert run.summary().passed


@pytest.mark.parametrize(("lab", "duration_s"), [("basement", 3.0), ("desk", 6.0), ("fading", 3.0)])
@pytest.mark.parametrize(
    ("zoning", "power", "guard"),
    [
        ("mipz", "fixed", "observe"),
        ("none", "poisson", "observe"),
        ("static", "esc", "enforce"),
        ("nearest", "poisson", "enforce"),
    ],
)
def test_the_defaults_protect_and_carry_traffic(tmp_path, lab, duration_s, zoning, power, guard):
    changes = {
        "duration_s": duration_s,
        "air.fidelity": "power",
        "control.survey_s": 10.0,
        "control.admission": "none",
        "control.zoning": zoning,
        "control.power": power,
        "control.guard": guard,
    }
    run = testbed.run(shared_file(f"labs/{lab}.toml"), changes, out=tmp_path / "run", report=False)
    assert run.summary().incumbents["radar"].outage <= 0.05
    assert run.summary().sum_rate_protecting > 1
