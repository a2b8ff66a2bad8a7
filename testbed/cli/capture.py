"""`testbed capture`"""

from typing import Annotated

import typer

from testbed.cli.common import (
    JsonOption,
    LabArgument,
    OnAirOption,
    OutFileOption,
    SetOption,
    open_lab,
    print_json,
    print_notices,
    results,
)
from testbed.sensing.capture import capture_to_file


def command(
    lab: LabArgument,
    radio: Annotated[str, typer.Argument(metavar="RADIO", help="The radio that listens.")],
    out: OutFileOption,
    samples: Annotated[
        int | None,
        typer.Option(metavar="N", help="How many samples. The default is band.capture_samples."),
    ] = None,
    duration: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="How long, in place of --samples.")
    ] = None,
    radar: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Switch this incumbent on. Emulator only; repeatable."),
    ] = None,
    set_: SetOption = None,
    on_air: OnAirOption = False,
    as_json: JsonOption = False,
) -> None:
    """Record IQ as SigMF, with the radio, its gain and its calibration. No real radio transmits.

    FILE.sigmf gives an archive; any other name gives a .sigmf-meta and a .sigmf-data file.
    """
    made = capture_to_file(open_lab(lab, set_), radio, out, samples, duration, radar or [], on_air)
    if made.clipped:
        print_notices(["Some samples are clipped. Add a pad, or move the radio."])
    print_notices([f"The file that was there is kept as {file}." for file in made.kept])
    if as_json:
        print_json(made)
        return
    source = "on the air" if on_air else "from the emulator"
    results.print(
        f"Wrote {made.file}: {made.samples} samples of radio {radio}, {source}.\n"
        f"Mean power {made.power_dbfs:.2f} dBFS at a gain of {made.rx_gain_db:g} dB; "
        f"0 dBFS is {made.full_scale_dbm:.2f} dBm ({made.calibration} calibration).",
        soft_wrap=True,
    )
