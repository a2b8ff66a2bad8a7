"""`testbed sense`"""

import contextlib
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer
from rich.progress import Progress
from rich.table import Table

from radios.dsp.recording import open_recording
from radios.units import Samples
from testbed.cli.common import JsonOption, console, print_json, print_notices, results
from testbed.sensing.annotations import Annotations
from testbed.sensing.scan import Mark, Scan, scan_recording

_MEANINGS = {
    "radar": "a regular train of radar pulses",
    "pulses": "strong pulses or bursts, but no train that is confirmed as a radar",
    "clear": "no pulses",
}
_CLIPPED_WORTH_A_NOTE = 1e-4


def command(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="SigMF (either file, or an archive), or raw IQ.")
    ],
    datatype: Annotated[
        str | None,
        typer.Option(
            metavar="TYPE", help="The SigMF sample type of raw IQ: cf32_le, ci16_le, cu8…"
        ),
    ] = None,
    sample_rate: Annotated[
        float | None, typer.Option(metavar="HZ", help="The samples per second of raw IQ.")
    ] = None,
    annotations: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.sigmf-meta",
            help="Write the metadata with every pulse annotated. It may be the recording's own.",
        ),
    ] = None,
    spectrogram: Annotated[
        Path | None,
        typer.Option(metavar="FILE.png", help="Draw the recording with its pulses marked."),
    ] = None,
    slots: Annotated[
        int | None,
        typer.Option(metavar="N", help="Take out N pilot combs. Our own recordings say how many."),
    ] = None,
    channel: Annotated[int, typer.Option(metavar="N", help="Which channel, from 0.")] = 0,
    as_labelled: Annotated[
        bool,
        typer.Option("--as-labelled", help="Skip the checksum and the check of the sample type."),
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Look for radar in an IQ recording, with the detector that the loop uses."""
    recording = open_recording(file, datatype, sample_rate, trusted=as_labelled)
    on_block: list[Callable[[Samples], None]] = []
    on_mark: list[Callable[[Mark], None]] = []
    outputs: list[tuple[Path, Callable[[Scan], None]]] = []
    with contextlib.ExitStack() as stack:
        if annotations is not None:
            notes = Annotations(
                recording, annotations, stack.enter_context(tempfile.TemporaryFile())
            )
            on_mark.append(notes.add)
            outputs.append((annotations, notes.write))
        if spectrogram is not None:
            from testbed.sensing.spectrogram import Spectrogram

            picture = Spectrogram(recording, spectrogram)
            on_block.append(picture.add_block)
            on_mark.append(picture.add_mark)
            outputs.append((spectrogram, picture.write))
        with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
            task = bar.add_task("Sensing", total=recording.samples)
            on_block.append(lambda block: bar.advance(task, len(block)))
            scan = scan_recording(recording, slots, channel, on_block, on_mark)
        for path, write in outputs:
            write(scan)
            console.print(f"Wrote {path}", soft_wrap=True)

    if recording.channels > 1:
        print_notices([f"This is channel {channel} of {recording.channels}; --channel picks one."])
    if scan.clipped_share > _CLIPPED_WORTH_A_NOTE:
        print_notices([f"{scan.clipped_share:.2%} of the samples are clipped, so peaks read low."])
    if as_json:
        print_json(scan)
    else:
        _show(scan)


def _show(scan: Scan) -> None:
    results.print(
        f"{scan.duration_s:.4g} s at {scan.sample_rate_hz / 1e6:g} MS/s, "
        f"mean power {scan.power_dbfs:.2f} dBFS"
    )
    results.print(f"Verdict: {scan.verdict} ({_MEANINGS[scan.verdict]})", soft_wrap=True)
    if scan.radars:
        table = Table(box=None)
        for title in ("Radar", "Rate, Hz", "Width, µs", "Peak, dBFS", "Pulses", "From, s", "To, s"):
            table.add_column(title, justify="right")
        for number, radar in enumerate(scan.radars, 1):
            table.add_row(
                str(number),
                f"{radar.rate_hz:.1f}",
                f"{radar.width_s * 1e6:.3g}",
                f"{radar.peak_dbfs:.1f}",
                str(radar.pulses),
                f"{radar.first_s:.4f}",
                f"{radar.last_s:.4f}",
            )
        results.print(table)
    if scan.unconfirmed_pulses:
        results.print(f"Unconfirmed pulses: {scan.unconfirmed_pulses}")
