"""Options and output that the commands share."""

import contextlib
import dataclasses
import json
import math
import re
import signal
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console

from radios.errors import BadInput

if TYPE_CHECKING:
    from testbed.lab import Lab

LabArgument = Annotated[
    str, typer.Argument(metavar="LAB", help="A lab file, or the name of a shipped lab (demo).")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a lab key. Repeatable."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]
OnAirOption = Annotated[
    bool, typer.Option("--on-air", help="Open the radios named by `uri`, not the emulator.")
]
OutFileOption = Annotated[Path, typer.Option("--out", metavar="FILE", help="The file to write.")]
OutFolderOption = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="The folder to write.")
]

# Users' names pass through both, so nothing is read as markup: style with `style=` or `Text`.
console = Console(stderr=True, markup=False, emoji=False, highlight=False)  # progress and logs
results = Console(markup=False, emoji=False, highlight=False)


def split_assignment(text: str, option: str) -> tuple[str, str]:
    found = re.fullmatch(r"""((?:"[^"]*"|'[^']*'|[^=])*?)=(.*)""", text, re.DOTALL)
    key, value = found.groups() if found else ("", "")
    if not key.strip():
        raise BadInput(f"{option} {text}: write KEY=VALUE, such as {option} control.power=game.")
    return key.strip(), value.strip()


def parse_overrides(assignments: Sequence[str] | None) -> dict[str, Any]:
    """`--set` options as changes to a lab, which reads each value by its key's type."""
    from testbed.lab.keys import Typed

    pairs = (split_assignment(text, "--set") for text in assignments or ())
    return {key: Typed(value) for key, value in pairs}


def open_lab(lab: str, assignments: Sequence[str] | None = None) -> "Lab":
    """Loads a lab with its `--set` options, and prints its notices."""
    from testbed.lab import load_lab

    loaded = load_lab(lab, parse_overrides(assignments))
    print_notices(loaded.notices)
    return loaded


def print_notices(notices: Iterable[str]) -> None:
    for notice in notices:
        console.print(f"Note: {notice}", style="yellow", soft_wrap=True)


@contextlib.contextmanager
def ended_as_by_ctrl_c() -> Iterator[None]:
    """A job that is told to end, or loses its terminal, leaves as it would for Ctrl-C."""
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    numbers = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]
    for number in numbers:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)


def plain(value: Any) -> Any:
    """Dataclasses, models and arrays as JSON's own types. What is not finite becomes null."""
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if hasattr(value, "model_dump"):
        return plain(value.model_dump())
    if hasattr(value, "__struct_fields__"):
        return {name: plain(getattr(value, name)) for name in value.__struct_fields__}
    if dataclasses.is_dataclass(value):
        return {each.name: plain(getattr(value, each.name)) for each in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def print_json(result: Any) -> None:
    print(json.dumps(plain(result), indent=2, allow_nan=False))
