"""Detection curves of the five certification types, with links off and 20, 30 and 40 dB up.

python -m tests.benchmarks.study_detection [--trials N] [--levels DB ...]
    [--most-links-db DB] [--plot FILE]

As in the loop, the analyser has seen the links before, but never the radar.
"""

import argparse
import copy

import numpy as np

from radios.dsp.analyser import Analyser
from radios.dsp.presets import RADAR_TYPES
from tests.radios.dsp import scenes

NOISE_DBFS = -65.0
SLOTS = 4
LINKS_DB = (None, 20, 30, 40)
LEVELS_DB = (4, 8, 12, 16, 20, 24, 28)
# From a level over the noise in 1 MHz to dBFS. The converter's noise counts too.
TO_DBFS = (
    scenes.decibels(scenes.power(NOISE_DBFS) + scenes.ROUNDING) + scenes.CERTIFICATION_SNR_DB - 20
)


def links(rng, over_noise_db, slots=SLOTS, samples=scenes.SAMPLES):
    """One to `slots` combs of unlike strength, which total this much over the noise."""
    if over_noise_db is None:
        return np.zeros(samples, np.complex64)
    levels = np.full(slots, -np.inf)
    sending = rng.permutation(slots)[: rng.integers(1, slots + 1)]
    levels[sending] = rng.uniform(-15, 0, len(sending))
    levels += NOISE_DBFS + over_noise_db - scenes.decibels(scenes.power(levels).sum())
    return scenes.pilots(rng, levels, samples)


def burst_inside(rng, kind, peak_dbfs, samples, rate_hz, least_pulses=1):
    """A burst of a random member of the type, anywhere in the capture, and its pulse count.

    A burst that is longer than the capture is cut to the pulses that fit.
    """
    while True:
        radar = RADAR_TYPES[kind].draw(rng)
        interval, width = rate_hz / radar.pulse_rate_hz, radar.pulse_width_s * rate_hz
        count = min(radar.pulses_per_burst, int((samples - width - 1) // interval) + 1)
        if count >= least_pulses:
            first = rng.uniform(0, samples - width - (count - 1) * interval)
            burst = scenes.pulses(rng, radar, peak_dbfs, samples, rate_hz, first, count)
            return radar, count, burst


def confirms(detection, radar):
    return any(abs(r.rate_hz / radar.pulse_rate_hz - 1) <= 0.01 for r in detection.radars)


def curves(trials, levels_db, links_db=LINKS_DB, seed=1):
    """{(links, type, level): (flagged, bursts, confirmed, bursts of four or more pulses)}"""
    counts = {}
    for over_noise_db in links_db:
        rng = np.random.default_rng([seed, over_noise_db or 0])
        for _ in range(trials):
            # The pulses are added after the front end, which is linear at these levels.
            background = scenes.receive(rng, links(rng, over_noise_db), NOISE_DBFS)
            running = Analyser(scenes.RATE_HZ)
            running.sense(background, SLOTS)
            for kind in RADAR_TYPES:
                radar, count, burst = burst_inside(rng, kind, 0, scenes.SAMPLES, scenes.RATE_HZ)
                for level_db in levels_db:
                    gain = np.float32(10 ** ((level_db + TO_DBFS) / 20))
                    sensed = copy.deepcopy(running).sense(background + gain * burst, SLOTS)
                    found, long = sensed.detection, count >= 4
                    row = (found.verdict != "clear", 1, long and confirms(found, radar), long)
                    key = (over_noise_db, kind, level_db)
                    counts[key] = counts.get(key, 0) + np.array(row, int)
    return counts


def print_table(counts, levels_db):
    print("Flagged / confirmed, in %, by the peak over the noise in 1 MHz")
    print("| Links | Type | " + " | ".join(f"{level:g} dB" for level in levels_db) + " |")
    print("|---|---|" + "---|" * len(levels_db))
    for over_noise_db, kind in dict.fromkeys(key[:2] for key in counts):
        rows = (counts[over_noise_db, kind, level] for level in levels_db)
        cells = (f"{100 * a / b:.4g} / {100 * c / max(d, 1):.4g}" for a, b, c, d in rows)
        name = "off" if over_noise_db is None else f"{over_noise_db} dB"
        print(f"| {name} | {kind[-1]} | " + " | ".join(cells) + " |")


def plot(counts, levels_db, path):
    from matplotlib.figure import Figure

    from testbed.runs import style

    with style.paper_style():
        figure = Figure((style.PAGE_WIDTH_IN, 3.9), layout="constrained")
        axes = figure.subplots(2, len(LINKS_DB), sharex=True, sharey=True)
        for column, over_noise_db in enumerate(LINKS_DB):
            for kind, marker in zip(RADAR_TYPES, "os^Dv", strict=True):
                rows = np.array([counts[over_noise_db, kind, level] for level in levels_db])
                for row in (0, 1):
                    share = 100 * rows[:, 2 * row] / rows[:, 2 * row + 1]
                    axes[row, column].plot(
                        levels_db, share, marker=marker, ms=2.5, lw=0.9, label=f"Type {kind[-1]}"
                    )
            name = "off" if over_noise_db is None else f"{over_noise_db} dB over noise"
            axes[0, column].set_title(f"Links {name}")
        for each in axes.flat:
            each.axvline(20, color=style.GREY, lw=0.7, ls="--", label="Certification level")
        axes[0, 0].set_ylabel("Flagged, %")
        axes[1, 0].set_ylabel("Confirmed, %")
        figure.supxlabel("Peak over the noise in 1 MHz, dB", fontsize=8)
        handles = axes[0, 0].get_legend_handles_labels()
        figure.legend(*handles, loc="outside upper center", ncols=6)
        figure.savefig(path, dpi=130)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=50)
    parser.add_argument("--levels", type=float, nargs="+", default=LEVELS_DB)
    parser.add_argument("--most-links-db", type=int, default=40)
    parser.add_argument("--plot", help="needs all the levels of links")
    options = parser.parse_args()
    links_db = [level for level in LINKS_DB if (level or 0) <= options.most_links_db]
    np.empty(31 << 20, np.uint8)  # glibc then keeps freed arrays, which saves a third of the time
    found = curves(options.trials, options.levels, links_db)
    print_table(found, options.levels)
    if options.plot:
        plot(found, options.levels, options.plot)
