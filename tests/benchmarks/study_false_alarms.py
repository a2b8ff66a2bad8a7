"""Verdicts on captures that hold only noise and pilots.

python -m tests.benchmarks.study_false_alarms [--captures N]

Each bench has its own slots and levels, and its analyser runs on as a sensor's does, so evidence
may add up. Noise is fresh in every capture. The pilots, with their phase noise and distortion,
are cut from one stretch of two captures, at a new place each time.
"""

import argparse
from collections import Counter

import numpy as np

from radios.dsp.analyser import Analyser
from tests.benchmarks.study_detection import NOISE_DBFS, links
from tests.radios.dsp import scenes

CAPTURES_PER_BENCH = 25
LINKS_DB = (None, 10, 20, 30, 40)
SLOTS = (1, 2, 3, 4, 4, 6, 8, 16)


def quick_noise(rng, level_dbfs):
    """Box and Muller's method, in single precision."""
    uniform = rng.random((2, scenes.SAMPLES), np.float32)
    radius = np.sqrt(np.log1p(-uniform[0]) * np.float32(-scenes.power(level_dbfs)))
    angle = uniform[1] * np.float32(2 * np.pi)
    noise = np.empty(scenes.SAMPLES, np.complex64)
    noise.real, noise.imag = radius * np.cos(angle), radius * np.sin(angle)
    return noise


def verdicts(captures, seed=3):
    rng = np.random.default_rng(seed)
    counts = {level: Counter() for level in LINKS_DB}
    for bench in range(captures // CAPTURES_PER_BENCH):
        over_noise_db, slots = LINKS_DB[bench % len(LINKS_DB)], int(rng.choice(SLOTS))
        pilots = scenes.distort(rng, links(rng, over_noise_db, slots, 2 * scenes.SAMPLES))
        analyser = Analyser(scenes.RATE_HZ)
        for start in rng.integers(scenes.SAMPLES, size=CAPTURES_PER_BENCH):
            samples = pilots[start : start + scenes.SAMPLES] + quick_noise(rng, NOISE_DBFS)
            found = analyser.analyse(scenes.convert(samples), slots, True).detection
            counts[over_noise_db][found.verdict] += 1
    return counts


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--captures", type=int, default=100_000)
    np.empty(31 << 20, np.uint8)  # glibc then keeps freed arrays, which saves a third of the time
    print("| Links over the noise | `radar` | `pulses` | `clear` |\n|---|---|---|---|")
    for level, count in verdicts(parser.parse_args().captures).items():
        name = "off" if level is None else f"{level} dB"
        print(f"| {name} | {count['radar']} | {count['pulses']} | {count['clear']} |")
