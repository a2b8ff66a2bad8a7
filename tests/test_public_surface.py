"""What was released stays: every line of public_surface.txt must still be true.

After adding something public, run `python -m tests.test_public_surface` to pin it too.
"""

import dataclasses
import importlib
import inspect
import tempfile
from pathlib import Path

import typer

import testbed
from controller import observation
from testbed.cli import COMMANDS
from testbed.runs.tables import TABLE_NAMES
from testbed.web.access import Tokens
from testbed.web.server import Address, serve
from tests.labs import small_lab

PINNED = Path(__file__).with_name("public_surface.txt")
PACKAGES = ("testbed", "testbed.papers", "testbed.replay", "testbed.sweeps", "controller")
METHODS = {
    "Experiment": ("steps", "change", "pause", "resume", "stop", "sound_now"),
    "Lab": ("from_settings", "with_changes"),
    "Run": (
        *("summary", "table", "events", "schedule", "calibrations"),
        *("write_summary", "write_report", "write_figures"),
    ),
}
INTERNAL_ARGUMENTS = {"self", "gains", "clock"}


def call(name, function):
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        if argument.name not in INTERNAL_ARGUMENTS:
            where = "by name" if argument.kind == argument.KEYWORD_ONLY else f"at {place}"
            optional = "" if argument.default is argument.empty else ", optional"
            yield f"python {name}({argument.name}) {where}{optional}"


def python_names():
    for package in PACKAGES:
        module = importlib.import_module(package)
        for name in module.__all__:
            yield f"python {package}.{name}"
            if inspect.isfunction(value := getattr(module, name)) or name == "Experiment":
                yield from call(f"{package}.{name}", value)
    for owner, names in METHODS.items():
        for name in names:
            yield f"python testbed.{owner}.{name}"
            yield from call(f"testbed.{owner}.{name}", getattr(getattr(testbed, owner), name))
    for kind in filter(dataclasses.is_dataclass, vars(observation).values()):
        yield from (f"observation {kind.__name__}.{f.name}" for f in dataclasses.fields(kind))


def commands():
    for name in COMMANDS:
        app = typer.Typer(add_completion=False)
        app.command()(importlib.import_module(f"testbed.cli.{name.replace('-', '_')}").command)
        yield f"command {name}"
        for parameter in typer.main.get_command(app).params:
            yield from (f"command {name} {flag}" for flag in parameter.opts if flag[0] == "-")


def lab_keys():
    schema = testbed.Lab.model_json_schema()
    for table, part in {"Lab": schema, **schema["$defs"]}.items():
        yield from (f"lab {table}.{key}" for key in part.get("properties", ()))


def outputs():
    with tempfile.TemporaryDirectory() as out:
        run = testbed.run(small_lab({"duration_s": 0.1}), out=out, report=False)
        summary = run.summary().as_dict()
        for name in TABLE_NAMES:
            yield from (f"export {name} {column}" for column in run.table(name).columns)
    yield from (f"summary {field}" for field in summary)
    yield from (f"summary step_ms.{field}" for field in summary["step_ms"])
    yield from (f"summary links.{field}" for field in summary["links"]["a"])
    yield from (f"summary incumbents.{field}" for field in summary["incumbents"]["radar"])


def routes():
    tokens = Tokens("operator", "viewer")
    with (
        tempfile.TemporaryDirectory() as runs,
        serve(small_lab(), Path(runs), tokens, Address()) as served,
    ):
        paths = served.app.openapi()["paths"]
    return [f"route {method.upper()} {path}" for path in paths for method in paths[path]]


def surface():
    return {*python_names(), *commands(), *lab_keys(), *outputs(), *routes()}


def test_nothing_that_was_released_has_gone():
    pinned = set(PINNED.read_text().splitlines())
    assert "command run --on-air" in pinned
    assert sorted(pinned - surface()) == []


if __name__ == "__main__":
    pinned = PINNED.read_text().splitlines() if PINNED.exists() else ()
    PINNED.write_text("".join(f"{line}\n" for line in sorted({*pinned, *surface()})))
