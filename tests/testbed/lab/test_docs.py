import re
import tomllib

import pytest

from radios.errors import BadInput
from testbed import run
from testbed.lab import Lab, load_lab
from testbed.lab.gains import parse_gains
from tests.command_line import run_testbed
from tests.lab_reference import PAGE, START, reference, tables
from tests.support import ROOT


def examples(page, language):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    found = re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)
    assert found
    return found


def test_the_reference_has_every_key_as_it_is_now():
    written = PAGE.read_text(encoding="utf-8").partition(START)[2]
    assert written == reference(), "Run `python -m tests.lab_reference`."


def test_every_key_is_described():
    bare = [(path, key) for _, path, keys in tables() for key in keys if not keys[key].description]
    assert not bare


def test_the_lab_pages_examples(tmp_path, monkeypatch):
    smallest, schedule, generated = examples("lab-file.md", "toml")
    assert Lab.from_settings(tomllib.loads(smallest + schedule)).schedule
    assert len(Lab.from_settings(tomllib.loads(generated)).radios) == 63
    exec(*examples("lab-file.md", "python"))
    monkeypatch.chdir(tmp_path)
    wrong = smallest.replace("915e6", "915").replace('"rx" }', '"rx", wieght = 2 }')
    (tmp_path / "lab.toml").write_text(wrong)
    with pytest.raises(BadInput) as refusal:
        load_lab("lab.toml")
    assert [f"{refusal.value}\n"] == examples("lab-file.md", "text")


def test_the_table_pages_examples():
    for text in examples("tables.md", "csv"):
        assert parse_gains(text.encode(), "g.csv", ["a", "b", "c"]).gain_db["a", "b"] == -61.2


def test_init_writes_a_lab_that_meets_its_limits_and_never_overwrites(tmp_path):
    file = tmp_path / "new/my lab.toml"
    assert run_testbed("init", file).status == 0
    result = run(file, {"air.fidelity": "power"}, out=tmp_path / "out", report=False)
    assert result.summary().verdict == "met"

    # The keys that it offers in comments are real ones.
    offered = re.sub(r"(?m)^# (?!gains)(\w+ = |\[\[)", r"\1", file.read_text())
    file.write_text(offered)
    assert load_lab(file).control.zoning == "mipz"
    assert run_testbed("init", file).status == 2
    assert file.read_text() == offered
