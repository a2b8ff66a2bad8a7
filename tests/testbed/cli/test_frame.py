import errno
import os
import subprocess
import sys
import types

import pytest
import typer

from radios.errors import BadInput, NodesUnavailable
from testbed.cli import COMMANDS
from testbed.cli.common import console, print_json, split_assignment
from tests.command_line import run_testbed


def test_help_lists_every_command_and_loads_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "testbed", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert all(f"\n  {name} " in done.stdout for name in COMMANDS)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "testbed.cli" in loaded
    assert not loaded & {"numpy", "pydantic", "typer", "rich"}


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_its_help(name):
    outcome = run_testbed(name, "--help")
    assert outcome.status == 0, outcome.err
    assert f"Usage: testbed {name}" in outcome.out


def test_version():
    assert run_testbed("--version").out.startswith("testbed 0.")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["swep"], "Did you mean `sweep`?"), (["fit"], "FILE"), (["fit", "a", "--jsn"], "--json")],
)
def test_a_wrong_command_line_exits_2(arguments, message):
    outcome = run_testbed(*arguments)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err


@pytest.fixture
def stand_in(monkeypatch):
    def run(command):
        monkeypatch.setitem(sys.modules, "testbed.cli.fit", types.SimpleNamespace(command=command))
        return run_testbed("fit")

    return run


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (typer.Exit(1), 1, ""),
        (BadInput("[/red] is wrong"), 2, "[/red] is wrong"),
        (OSError(errno.EACCES, "Permission denied", "a.csv"), 2, "a.csv: Permission denied"),
        (NodesUnavailable({"a-tx": "no reply"}), 3, "a-tx: no reply"),
        (KeyboardInterrupt(), 130, "Interrupted"),
        (ZeroDivisionError(), 70, "a fault in the testbed"),
    ],
)
def test_exit_statuses(stand_in, error, status, message):
    def command():
        raise error

    outcome = stand_in(command)
    assert outcome.status == status
    assert message in outcome.err
    assert ("Traceback" in outcome.err) == (status == 70)


def test_names_are_not_markup_and_json_is_strict(stand_in):
    def command():
        console.print("[bold]a[/] :smile:")
        print_json({"a": [float("nan"), -float("inf"), 1.5]})

    outcome = stand_in(command)
    assert outcome.err == "[bold]a[/] :smile:\n"
    assert outcome.json == {"a": [None, None, 1.5]}


@pytest.mark.parametrize("arguments", [["--help"], ["init"]])
def test_a_closed_pipe_is_quiet(arguments, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer) as closed:
        command = [sys.executable, "-m", "testbed", *arguments]
        done = subprocess.run(command, stdout=closed, stderr=subprocess.PIPE, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (141, b"")


@pytest.mark.parametrize(
    ("change", "guess"),
    [("incumbents.radr.threshold_dbm=-70", "radar"), ("links.nea.weight=2", "near")],
)
def test_a_misspelt_name_in_set_gets_the_nearest(change, guess):
    outcome = run_testbed("run", "demo", "--set", change)
    assert outcome.status == 2
    assert f"Did you mean {guess!r}?" in outcome.err


def test_set_takes_a_quoted_name_with_an_equals_sign():
    assert split_assignment('links."a=b".network=x=y', "--set") == ('links."a=b".network', "x=y")
