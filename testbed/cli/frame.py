"""Runs one subcommand, and turns each way that it can end into an exit status."""

import contextlib
import functools
import importlib
import io
import os
import sys
from collections.abc import Collection, Iterator
from typing import Any, NoReturn

from radios.errors import BadInput, RadioError

BAD_INPUT = 2
RADIO_FAILED = 3
OUR_FAULT = 70  # not Python's 1, which a CI job would take for a missed limit
INTERRUPTED = 130
PIPE_CLOSED = 141


def _fail(message: object, status: int) -> NoReturn:
    print(f"Error: {message}", file=sys.stderr)
    sys.exit(status)


@contextlib.contextmanager
def exit_statuses() -> Iterator[None]:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # users' names, on a terminal that lacks them
            stream.reconfigure(errors="backslashreplace")
    try:
        try:
            yield
        finally:
            sys.stdout.flush()  # so that a closed pipe is met here, and not as Python exits
    except BadInput as error:
        _fail(error, BAD_INPUT)
    except RadioError as error:
        _fail(error, RADIO_FAILED)
    except BrokenPipeError:
        _drop_unwritten_output()
        sys.exit(PIPE_CLOSED)
    except OSError as error:
        _drop_unwritten_output()
        place = f"{error.filename}: " if error.filename else ""
        _fail(f"{place}{error.strerror or error}.", BAD_INPUT)
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        sys.exit(INTERRUPTED)
    except Exception:
        import traceback

        traceback.print_exc()
        _fail("this is a fault in the testbed. Please report it with the lines above.", OUR_FAULT)


def _drop_unwritten_output() -> None:
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def run_command(name: str, arguments: list[str], commands: Collection[str]) -> None:
    if name not in commands:
        import difflib

        near = difflib.get_close_matches(name, commands, n=1)
        guess = f" Did you mean `{near[0]}`?" if near else ""
        raise BadInput(f"There is no command {name!r}.{guess} `testbed --help` lists them all.")

    import typer

    command = importlib.import_module(f"testbed.cli.{name.replace('-', '_')}").command

    # typer has statuses of its own for a closed pipe and Ctrl-C, so ours are applied inside it.
    @functools.wraps(command)
    def guarded(**options: Any) -> None:
        with exit_statuses():
            try:
                command(**options)
            except typer.Exit as stop:
                sys.exit(stop.exit_code)
            except typer.BadParameter as error:
                raise BadInput(error.format_message()) from None
            except typer.Abort:
                raise KeyboardInterrupt from None

    app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
    app.command(context_settings={"help_option_names": ["-h", "--help"]})(guarded)
    typer.main.get_command(app).main(arguments, prog_name=f"testbed {name}")
