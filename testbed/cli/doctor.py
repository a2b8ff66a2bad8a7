"""`testbed doctor`."""

from typing import Annotated

import typer
from rich.text import Text

from radios.errors import BadInput
from testbed.cli.common import JsonOption, SetOption, open_lab, print_json, results
from testbed.cli.frame import BAD_INPUT, RADIO_FAILED

_STYLES = {"ok": "green", "warning": "yellow", "failed": "red"}


def command(
    lab: Annotated[str | None, typer.Argument(metavar="[LAB]", help="A lab to check too.")] = None,
    on_air: Annotated[
        bool, typer.Option("--on-air", help="Also open each radio and listen. Nothing is sent.")
    ] = False,
    set_: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Check the installation, a lab and, with --on-air, each of its radios.

    Without --on-air no connection is opened, and what only real radios need is a warning.
    """
    from testbed.doctor.installation import check_installation
    from testbed.doctor.lab import check_lab, local_drivers
    from testbed.doctor.radios import check_radios
    from testbed.wiring import Wiring

    status = 0
    if lab is None:
        if on_air or set_:
            raise BadInput("--on-air and --set need a lab: `testbed doctor LAB --on-air`.")
        findings = list(check_installation(None, ("pluto", "usrp"), needed=False))
    else:
        loaded = open_lab(lab, set_)
        python = Wiring.of(loaded).python
        findings = list(check_installation(python, local_drivers(loaded), on_air))
        of_lab = list(check_lab(loaded, on_air))
        findings += of_lab + (check_radios(loaded) if on_air else [])
        if any(finding.status == "failed" for finding in findings):
            status = BAD_INPUT if any(f.status == "failed" for f in of_lab) else RADIO_FAILED

    if as_json:
        print_json({"ok": not status, "on_air": on_air, "checks": findings})
    else:
        for finding in findings:
            label = Text(f"{finding.status:<8}", _STYLES[finding.status])
            results.print(label, f"{finding.subject}: {finding.detail}", soft_wrap=True)
        if not on_air:
            results.print("No radio was opened; `testbed doctor LAB --on-air` does that.")
    raise typer.Exit(status)
