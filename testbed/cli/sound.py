"""`testbed sound`."""

import dataclasses
import io
from pathlib import Path

from testbed.cli.common import (
    JsonOption,
    LabArgument,
    OnAirOption,
    OutFileOption,
    SetOption,
    console,
    ended_as_by_ctrl_c,
    open_lab,
    print_json,
    print_notices,
    results,
)


def command(
    lab: LabArgument,
    out: OutFileOption,
    set_: SetOption = None,
    on_air: OnAirOption = False,
    as_json: JsonOption = False,
) -> None:
    """Measure the gain between every two radios, both ways. Every radio transmits."""
    from radios.errors import BadInput
    from testbed.lab.csv_writer import write_csv
    from testbed.runs.folder import set_aside, write_whole
    from testbed.site_survey import PathGain, sound

    settings = open_lab(lab, set_)
    inputs = [settings.file, *(settings.resolve(named) for _, named in settings.named_files())]
    if out.is_dir() or out.resolve() in [path.resolve() for path in inputs]:
        what = "a folder" if out.is_dir() else "one of the lab's own files"
        raise BadInput(f"{out} is {what}. Give --out another file, such as gains.csv.")
    where = "ON AIR" if on_air else "emulated"
    with console.status("Sounding"), ended_as_by_ctrl_c():
        paths = sound(settings, on_air=on_air)

    text = io.StringIO(newline="")
    columns = [field.name for field in dataclasses.fields(PathGain)]
    write_csv(text, [*columns, "on_air"], ((*dataclasses.astuple(p), on_air) for p in paths))
    if out.is_file() and not _is_emulated(out):
        print_notices([f"The file that was there is kept as {set_aside(out)}."])
    write_whole(out, text.getvalue().encode())
    bounds = sum(path.below_floor for path in paths)
    missing = sum(path.gain_db is None for path in paths)
    levels = " and ".join(sorted({path.calibration for path in paths})) or "nominal"
    (console if as_json else results).print(
        f"Wrote {len(paths)} gains to {out} ({where}, {levels} power levels). "
        f"Below the floor, so upper bounds: {bounds}. Not measured: {missing}.",
        soft_wrap=True,
    )
    if as_json:
        print_json({"on_air": on_air, "file": out, "gains": paths})


def _is_emulated(table: Path) -> bool:
    """Such a table can be made again, and so is not worth keeping."""
    lines = table.read_bytes().splitlines()
    return all(line.endswith((b",on_air", b",false")) for line in lines)
