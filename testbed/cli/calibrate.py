"""`testbed calibrate`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from radios.errors import BadInput
from testbed.cli.common import (
    JsonOption,
    LabArgument,
    OnAirOption,
    SetOption,
    console,
    open_lab,
    plain,
    print_json,
    print_notices,
    results,
)

if TYPE_CHECKING:
    from testbed.calibration.procedures import Outcome, Side


def command(
    lab: LabArgument,
    on_air: OnAirOption = False,
    pad_db: Annotated[
        float | None,
        typer.Option(metavar="DB", help="The loss of the pad and cable, to a radio or instrument."),
    ] = None,
    reference: Annotated[
        str | None, typer.Option(metavar="RADIO", help="The radio that the others are matched to.")
    ] = None,
    radio: Annotated[
        list[str] | None,
        typer.Option("--radio", metavar="RADIO", help="Only this one. Repeatable."),
    ] = None,
    step_db: Annotated[
        float, typer.Option(metavar="DB", help="Between receive gains; twice this for transmit.")
    ] = 1.0,
    table: Annotated[
        Path | None,
        typer.Option("--from", metavar="FILE.csv", help="An instrument's readings of one radio."),
    ] = None,
    tone_dbfs: Annotated[
        float | None, typer.Option(metavar="DBFS", help="The tone that a power meter measured.")
    ] = None,
    serial: Annotated[
        str | None, typer.Option(metavar="TEXT", help="The unit that the instrument measured.")
    ] = None,
    set_: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Measure and store each radio's levels and clock error.

    With no instruments, each radio is cabled to a reference radio, and the result is relative to
    that one. With --from, a power meter's or signal generator's table gives absolute levels.
    """
    from testbed.calibration.procedures import calibrate_by_cable, calibrate_from_table
    from testbed.lab.faults import nearest

    loaded, radios = open_lab(lab, set_), radio or []
    for name in (*radios, *([] if reference is None else [reference])):
        if name not in loaded.radios:
            raise BadInput(f"The lab has no radio {name!r}. {nearest(name, list(loaded.radios))}")
    for option, value, low, high in (
        ("--pad-db", pad_db, 0, 120),
        ("--step-db", step_db, 0.25, 20),
        ("--tone-dbfs", tone_dbfs, -60, 0),
    ):
        if value is not None and not low <= value <= high:
            raise BadInput(f"{option} is {value:g}. Give a value from {low:g} to {high:g}.")

    if table is not None:
        radios = radios or list(loaded.radios)
        if len(radios) != 1 or reference is not None:
            raise BadInput("--from takes one radio's table. Name it with --radio, and no other.")
        outcome = calibrate_from_table(
            loaded, table, radios[0], serial=serial, tone_dbfs=tone_dbfs, loss_db=pad_db
        )
    elif tone_dbfs is not None or serial is not None:
        raise BadInput("--tone-dbfs and --serial describe a table. Name it with --from.")
    else:
        stand_in = "The emulator stands in for the radios. Give --on-air to calibrate real ones."
        console.print("Calibrating over a cable." if on_air else stand_in, soft_wrap=True)
        outcome = calibrate_by_cable(
            loaded,
            on_air=on_air,
            radios=radios,
            reference=reference,
            loss_db=pad_db,
            step_db=step_db,
            say=lambda text: console.print(text, soft_wrap=True),
        )
    print_notices(outcome.notices)
    if as_json:
        print_json({"on_air": on_air and table is None, **plain(outcome)})
    else:
        _print_outcome(outcome)


def _print_outcome(outcome: "Outcome") -> None:
    def side(each: "Side") -> str:
        return each.kind if each.offset_db is None else f"{each.offset_db:+.2f} dB ({each.kind})"

    against = f", against {outcome.reference}" if outcome.reference else ""
    results.print(f"Full-scale levels over the nominal ones{against}:", soft_wrap=True)
    for name, stored in outcome.radios.items():
        results.print(
            f"{name}: tx {side(stored.tx)}, rx {side(stored.rx)}, clock "
            f"{stored.clock_error_ppm:+.2f} ppm, {stored.rejected_points} points rejected\n"
            f"  {stored.file}",
            soft_wrap=True,
        )
