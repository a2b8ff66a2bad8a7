"""The share of bursts that a sensor misses because it listens for only part of each period.

python -m tests.benchmarks.study_missed_bursts [--trials N]

One burst at the certification level starts at a random time. The detector runs on every capture
that holds any of it; links are off.
"""

import argparse

import numpy as np

from radios.dsp.analyser import Analyser
from radios.dsp.presets import RADAR_TYPES
from tests.radios.dsp import scenes

PERIOD = round(0.05 * scenes.RATE_HZ)
CAPTURES = (1, 2, 3)


def missed_shares(kind, trials, rng):
    """By the captures in each period: the shares never flagged, and never confirmed."""
    missed = np.zeros((len(CAPTURES), 2))
    for _ in range(trials):
        radar = RADAR_TYPES[kind].draw(rng)
        burst = scenes.pulses(
            rng, radar, scenes.CERTIFICATION_SNR_DB - 60, 3 * PERIOD,
            first=rng.uniform(0, PERIOD), count=radar.pulses_per_burst,
        )  # fmt: skip
        noise = scenes.noise(rng, -60, PERIOD)
        for row, captures in enumerate(CAPTURES):
            analyser, length = Analyser(scenes.RATE_HZ), captures * scenes.SAMPLES
            verdicts = {
                analyser.analyse(period + noise[:length], 0, True, captures).detection.verdict
                for period in burst.reshape(3, PERIOD)[:, :length]
                if period.any()
            }
            missed[row] += (verdicts <= {"clear"}, "radar" not in verdicts)
    return missed / trials


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=300)
    trials, rng = parser.parse_args().trials, np.random.default_rng(4)
    print("Never flagged / never confirmed, in %, by the time that sensors listen in 50 ms")
    print("| Type | " + " | ".join(f"{16 * n} ms" for n in CAPTURES) + " |\n|---|---|---|---|")
    for kind in RADAR_TYPES:
        cells = (f"{100 * a:.0f} / {100 * b:.0f}" for a, b in missed_shares(kind, trials, rng))
        print(f"| {kind[-1]} | " + " | ".join(cells) + " |")
