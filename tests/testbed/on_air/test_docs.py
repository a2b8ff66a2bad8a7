"""The labs and command lines in the pages on real radios."""

import re
import shlex
import tomllib

import pytest

from testbed.lab import Lab
from testbed.on_air import uri_problems
from tests.command_line import run_testbed
from tests.support import ROOT

TEXT = "".join((ROOT / "docs" / page).read_text() for page in ("on-air.md", "usrp.md"))
LABS = [tomllib.loads(block) for block in re.findall(r"```toml\n(.*?)```", TEXT, re.S)]


@pytest.mark.parametrize("example", LABS)
def test_each_lab_is_fit_for_the_air(example):
    """Their addresses are only read, never used."""
    whole = next(lab for lab in LABS if "band" in lab)
    radios = whole["radios"] | example["radios"]
    assert uri_problems(Lab.from_settings(whole | example | {"radios": radios})) == {}


def test_each_command_has_the_options_shown():
    lines = re.findall(r"(?:^|`)testbed ([^`\n]+)", TEXT, re.M)
    assert len(lines) > 10
    for name, *arguments in map(shlex.split, lines):
        outcome = run_testbed(name, "--help")
        assert outcome.status == 0
        assert all(f"{each} " in outcome.out for each in arguments if each.startswith("--"))
