from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from radios.errors import BadInput
from testbed.cli.common import JsonOption, print_json, print_notices

if TYPE_CHECKING:
    from controller.algorithms.path_loss import PathLossFit


def command(
    file: Annotated[
        Path, typer.Argument(metavar="FILE.csv", help="Columns distance_m, and rss_db or gain_db.")
    ],
    per_receiver: Annotated[
        bool, typer.Option("--per-receiver", help="Fit an offset for each name in the column rx.")
    ] = False,
    lab: Annotated[
        str | None,
        typer.Option("--lab", metavar="LAB", help="Take distances from this lab's positions."),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option("--plot", metavar="FILE", help="Draw it: .png, .svg or .pdf.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Fit a path-loss model to measurements, by least squares in dB."""
    from testbed.lab.measurements import fit_table

    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise BadInput(f"--plot {plot}: the name must end in .png, .svg or .pdf.")
    positions_m = None
    if lab:
        from testbed.lab import load_lab

        radios = load_lab(lab, {"air.gains": None}).radios
        positions_m = {name: radio.position_m for name, radio in radios.items()}
    fitted = fit_table(file, per_receiver, positions_m)
    print_notices(fitted.notices)
    if plot:
        from testbed.lab.fit_plot import fit_picture
        from testbed.runs.folder import write_whole

        write_whole(plot, fit_picture(fitted, file.name, plot.suffix.lower()[1:]))
    fit = fitted.fit
    if as_json:
        print_json(
            {
                "rows": fit.rows,
                "path_loss_exponent": fit.exponent,
                "path_loss_exponent_error": fit.exponent_error,
                "intercept_db": fit.intercept_db,
                "shadowing_db": fit.shadowing_db,
                "receiver_offset_db": fit.offset_db,
            }
        )
    else:
        _print_fit(fit)


def _print_fit(fit: "PathLossFit") -> None:
    error = f" (standard error {fit.exponent_error:.3f})" if fit.exponent_error >= 0 else ""
    print(f"Rows                {fit.rows:,}")
    print(f"Path-loss exponent  {fit.exponent:.3f}{error}")
    print(f"Intercept at 1 m    {fit.intercept_db:.2f} dB")
    print(f"Shadowing           {fit.shadowing_db:.3f} dB")
    if fit.offset_db:
        print("\nEach receiver's offset from that intercept:")
        for name, offset_db in fit.offset_db.items():
            print(f"  {offset_db:+7.2f} dB  {name}")
    if fit.intercept_db < 0 <= fit.exponent:
        print("\nIf these levels are for 0 dBm sent, the emulator's model is:\n\n[air]")
        print(f"loss_at_1m_db = {-fit.intercept_db:.2f}")
        print(f"path_loss_exponent = {fit.exponent:.3f}\nshadowing_db = {fit.shadowing_db:.2f}")
