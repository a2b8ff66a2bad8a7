"""`testbed emulate`"""

import contextlib
import signal
import time
from pathlib import Path

from radios.errors import BadInput
from testbed.cli.common import (
    JsonOption,
    LabArgument,
    OutFileOption,
    SetOption,
    console,
    open_lab,
    print_json,
    print_notices,
    results,
)

_HEADER = "# Written by `testbed emulate`. These radios exist only while it runs.\n"


def command(
    lab: LabArgument, out: OutFileOption, set_: SetOption = None, as_json: JsonOption = False
) -> None:
    """Serve a lab's radios as virtual Plutos on loopback, until stopped.

    Once they listen, it writes a copy of the lab with their uris and a permit, for --on-air.
    """
    handlers = {
        number: signal.signal(number, signal.default_int_handler)
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        with contextlib.suppress(KeyboardInterrupt):
            _serve(lab, out, set_, as_json)
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    console.print("Stopped.")


def _serve(lab: str, out: Path, set_: list[str] | None, as_json: bool) -> None:
    from threadpoolctl import threadpool_limits

    from testbed.runs.folder import write_whole
    from testbed.virtual_lab import serve_virtual

    loaded = open_lab(lab, set_)
    _clear(out, loaded.file)
    # Idle BLAS threads spin, and the agents need the cores.
    with threadpool_limits(1), serve_virtual(loaded) as virtual:
        print_notices(virtual.notices)
        write_whole(out, (_HEADER + virtual.lab.to_toml()).encode())
        radios = {
            name: {"uri": r.uri, "serial": r.serial} for name, r in virtual.lab.radios.items()
        }
        if as_json:
            print_json({"lab": out, "radios": radios})
        else:
            for name, radio in radios.items():
                results.print(f"{radio['uri']:<19} {radio['serial']}  {name}", soft_wrap=True)
        results.file.flush()
        console.print(f"Serving. Try `testbed run {out} --on-air`. Ctrl-C stops.", soft_wrap=True)
        while True:
            time.sleep(0.2)  # a signal that another thread takes is seen only on waking


def _clear(out: Path, lab_file: Path) -> None:
    """Removes an earlier copy, whose ports are stale. Any other file is somebody's work."""
    if not out.exists():
        return
    if out.is_file() and not out.samefile(lab_file):
        with out.open("rb") as file:
            if file.read(len(_HEADER)) in (b"", _HEADER.encode()):
                out.unlink()
                return
    raise BadInput(f"--out {out} would replace something else. Name a new file.")
