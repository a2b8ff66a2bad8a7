"""format1/ holds a lab, and all that version 0.1.0 took it to mean, defaults included."""

import json
from pathlib import Path

import testbed
from tests.support import assert_holds

KEPT = Path(__file__).parent / "format1"


def test_it_means_what_it_did_and_runs(tmp_path):
    lab = testbed.load_lab(KEPT / "lab.toml")
    assert_holds(
        lab.model_dump(mode="json"), json.loads((KEPT / "resolved.json").read_text()), 1e-12
    )
    assert lab.gain_table()["a-tx", "a-rx"] == -48.5
    assert testbed.run(lab, out=tmp_path, report=False).summary().verdict == "met"
