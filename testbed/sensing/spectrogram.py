"""A picture of a whole recording, with its pulses marked. Its size is the same for any length."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import fft

from radios.dsp.recording import IqFile
from radios.dsp.sigmf_writer import written_whole
from radios.dsp.spectrum import hann, power_of
from radios.errors import BadInput
from radios.units import Samples, to_db
from testbed.runs import style
from testbed.sensing.scan import Mark, Scan

_KINDS = ("png", "svg", "pdf")
_MOST_COLUMNS = 1200
_RADAR_STYLES = ((style.VERMILION, "v"), (style.BLUE, "^"), (style.GREEN, "D"), (style.PURPLE, "s"))


class Spectrogram:
    """Each column holds the peak of its frames, as a mean would wash short pulses out."""

    def __init__(self, recording: IqFile, path: Path) -> None:
        if path.suffix.lower().removeprefix(".") not in _KINDS:
            raise BadInput(f"--spectrogram {path}: the name must end in .png, .svg or .pdf.")
        self._recording, self._path = recording, path
        self._bins = 128 if recording.samples >= 2**16 else 32
        self._hop = self._bins // 2
        self._frames = (recording.samples - self._bins) // self._hop + 1
        columns = min(_MOST_COLUMNS, self._frames)
        self._image = np.zeros((columns, self._bins), np.float32)
        self._peak = np.zeros(columns, np.float32)
        self._marks = np.full((1 + len(_RADAR_STYLES), columns), np.nan)
        self._left = np.zeros(0, np.complex64)
        self._frames_done = 0

    def add_block(self, block: Samples) -> None:
        samples = np.concatenate([self._left, block])
        count = (len(samples) - self._bins) // self._hop + 1
        self._left = samples[max(count, 0) * self._hop :]
        if count <= 0:
            return
        frames = np.lib.stride_tricks.sliding_window_view(samples, self._bins)[:: self._hop]
        column = (self._frames_done + np.arange(count)) * len(self._image) // self._frames
        self._frames_done += count
        columns, firsts = np.unique(column, return_index=True)
        spectra = power_of(fft.fft(frames * hann(self._bins)))
        self._image[columns] = np.maximum(
            self._image[columns], np.maximum.reduceat(spectra, firsts)
        )
        power = power_of(samples[: count * self._hop])
        self._peak[columns] = np.maximum(
            self._peak[columns], np.maximum.reduceat(power, firsts * self._hop)
        )

    def add_mark(self, mark: Mark) -> None:
        row = 0 if mark.radar is None else 1 + min(mark.radar, len(_RADAR_STYLES) - 1)
        column = (mark.start + mark.samples // 2) * len(self._image) // self._recording.samples
        self._marks[row, column] = np.fmax(self._marks[row, column], mark.peak_dbfs)

    def write(self, scan: Scan) -> None:
        with style.paper_style():
            content = style.figure_bytes(self._draw(scan), self._path.suffix.lower()[1:])
        with written_whole(self._path) as file:
            file.write(content)

    def _draw(self, scan: Scan) -> Figure:
        figure = Figure((style.PAGE_WIDTH_IN, 4.4), layout="constrained")
        above, below = figure.subplots(2, sharex=True, height_ratios=(1, 2))
        unit, end = ("s", scan.duration_s) if scan.duration_s > 2 else ("ms", scan.duration_s * 1e3)
        times = (np.arange(len(self._image)) + 0.5) * end / len(self._image)
        above.plot(times, to_db(self._peak + 1e-15), color="#B8B8B8", linewidth=0.6)
        above.axhline(max(scan.power_dbfs, -150), color=style.BLACK, lw=0.6, ls="--", label="Mean")
        if scan.unconfirmed_pulses:
            above.plot(times, self._marks[0], ".", ms=3, color=style.ORANGE, label="Unconfirmed")
        for number, radar in enumerate(scan.radars[: len(_RADAR_STYLES)]):
            label = f"Radar {number + 1}: {radar.rate_hz:.0f} Hz, {radar.width_s * 1e6:.3g} µs"
            if number + 1 == len(_RADAR_STYLES) < len(scan.radars):
                label = f"Radars {number + 1} to {len(scan.radars)}"
            color, marker = _RADAR_STYLES[number]
            above.plot(times, self._marks[number + 1], marker, ms=3, color=color, label=label)
        above.set_ylabel("Peak power, dBFS")
        above.set_title(f"{style.as_text(self._recording.path.name, 60)}: {scan.verdict}")
        figure.legend(loc="outside lower center", ncols=3)

        image_db = to_db(fft.fftshift(self._image, axes=1).T + 1e-18)
        top, half_mhz = float(image_db.max()), scan.sample_rate_hz / 2e6
        shift_mhz = half_mhz / self._bins  # a bin is drawn round its own frequency
        shown = below.imshow(
            image_db,
            origin="lower",
            aspect="auto",
            extent=(0, end, -half_mhz - shift_mhz, half_mhz - shift_mhz),
            vmin=min(max(float(np.percentile(image_db, 10)), top - 80), top - 10),
            vmax=top,
        )
        below.grid(False)
        below.set_xlabel(f"Time, {unit}")
        centre = f" from {scan.center_hz / 1e6:g} MHz" if scan.center_hz else ""
        below.set_ylabel(f"Offset{centre}, MHz")
        figure.colorbar(shown, ax=below, pad=0.01, label="Peak power in a bin, dBFS")
        return figure
