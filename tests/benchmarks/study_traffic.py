"""Radar added to a real LTE recording, and false verdicts on real recordings with no radar.

python -m tests.benchmarks.study_traffic DATA_FOLDER [--half first|second] [--trials N]

The detector was tuned on the first half of each recording only.
"""

import argparse
from collections import Counter
from fractions import Fraction
from pathlib import Path

import numpy as np
from scipy import signal

from radios.dsp.analyser import Analyser
from radios.dsp.recording import open_recording
from tests.benchmarks.study_detection import burst_inside, confirms
from tests.radios.dsp import scenes

LEVELS_DB = (5, 10, 15, 20, 25)
KINDS = ("type1", "type2", "type4")
CAPTURE_S = 0.016
SUB_BANDS_HZ = np.arange(-3, 4) * 2.4e6


def half_of(path, half):
    recording = open_recording(path)
    return np.array_split(recording.read(), 2)[half == "second"], recording.sample_rate_hz


def sub_band(samples, rate_hz, centre_hz):
    """What a radio at the loop's own sample rate would hear of a wider recording."""
    ratio = Fraction(scenes.RATE_HZ / rate_hz).limit_denominator(1000)
    shifted = samples * scenes.turn(-centre_hz / rate_hz * np.arange(len(samples)))
    return signal.resample_poly(shifted, ratio.numerator, ratio.denominator).astype(np.complex64)


def views(samples, rate_hz):
    """The recording as it is and, if it is wide enough, its sub-bands."""
    yield "whole band", samples, rate_hz
    if rate_hz >= 19e6:
        for centre_hz in SUB_BANDS_HZ:
            yield "4.096 MS/s", sub_band(samples, rate_hz, centre_hz), scenes.RATE_HZ


def radar_in_lte(path, half, trials, levels_db=LEVELS_DB, seed=2):
    """{(view, type, level over the LTE's mean): share of bursts confirmed at the right rate}"""
    rng = np.random.default_rng(seed)
    by_view = {}
    for name, samples, rate_hz in views(*half_of(path, half)):
        by_view.setdefault(name, []).append((samples, rate_hz))
    shares = Counter()
    for name, bands in by_view.items():
        for trial in range(trials):
            samples, rate_hz = bands[trial % len(bands)]
            mean_dbfs = scenes.decibels(np.mean(np.abs(samples) ** 2))
            length = round(CAPTURE_S * rate_hz)
            start = rng.integers(len(samples) - length)
            for kind in KINDS:
                radar, _, burst = burst_inside(rng, kind, mean_dbfs, length, rate_hz, 4)
                for level_db in levels_db:
                    mixed = samples[start : start + length] + 10 ** (level_db / 20) * burst
                    found = Analyser(rate_hz).sense(mixed).detection
                    shares[name, kind, level_db] += confirms(found, radar) / trials
    return shares


def false_verdicts(path, half):
    """The verdicts on 16 ms captures, an eighth of a capture apart, and on the whole half."""
    verdicts = Counter()
    for _, samples, rate_hz in views(*half_of(path, half)):
        length = min(round(CAPTURE_S * rate_hz), len(samples))
        starts = range(0, len(samples) - length + 1, length // 8)
        for capture in (samples, *(samples[start : start + length] for start in starts)):
            verdicts[Analyser(rate_hz).sense(capture).detection.verdict] += 1
    return verdicts


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--half", choices=("first", "second"), default="second")
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--levels", type=float, nargs="+", default=LEVELS_DB)
    options = parser.parse_args()
    print("| Recording | `radar` | `pulses` | `clear` |\n|---|---|---|---|")
    for meta in sorted(options.data.glob("*/*.sigmf-meta")):
        found = false_verdicts(meta, options.half)
        print(f"| {meta.stem} | {found['radar']} | {found['pulses']} | {found['clear']} |")
    lte = options.data / "lte_hackrf_iq" / "lte.sigmf-meta"
    confirmed = radar_in_lte(lte, options.half, options.trials, options.levels)
    print("\nConfirmed, in %, by the peak over the LTE's mean")
    print("| View | Type | " + " | ".join(f"{level:g} dB" for level in options.levels) + " |")
    print("|---|---|" + "---|" * len(options.levels))
    for view, kind in dict.fromkeys(key[:2] for key in confirmed):
        cells = (f"{100 * confirmed[view, kind, level]:.4g}" for level in options.levels)
        print(f"| {view} | {kind[-1]} | " + " | ".join(cells) + " |")
