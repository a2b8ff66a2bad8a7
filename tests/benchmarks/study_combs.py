"""The comb estimator's accuracy, its range beside strong links, and its false gains.

python -m tests.benchmarks.study_combs [--trials N]
"""

import argparse

import numpy as np

from radios.dsp.analyser import Analyser
from radios.dsp.signals import Radar
from tests.radios.dsp import scenes

SLOTS = 16
NOISE_DBFS = -70.0
RADARS = {
    "none": None,
    "1 µs, 1000 Hz": Radar(1e-6, 1000),
    "20 µs chirp, 1000 Hz": Radar(20e-6, 1000, 2e6),
    "100 µs, 1000 Hz": Radar(100e-6, 1000),
    "100 µs chirp, 3000 Hz": Radar(100e-6, 3000, 2e6),
}


def measure(rng, levels_dbfs, noise_dbfs=NOISE_DBFS, radar=None):
    """Each slot's error in dB; NaN where it is below the floor."""
    arriving = scenes.pilots(rng, levels_dbfs)
    if radar:
        arriving += scenes.pulses(rng, radar, -15)
    found = Analyser(scenes.RATE_HZ).analyse(
        scenes.receive(rng, arriving, noise_dbfs), SLOTS, sense=False
    )
    return np.where(found.below_floor, np.nan, scenes.decibels(found.power) - levels_dbfs)


def beside_strong(rng, strong, weak_dbfs, weak, **options):
    """The errors of `weak` combs and of the empty slots, beside strong ones at -25 dBFS in all."""
    order, levels = rng.permutation(SLOTS), np.full(SLOTS, -np.inf)
    levels[order[:strong]] = -25 - scenes.decibels(strong)
    levels[order[strong : strong + weak]] = weak_dbfs
    errors = measure(rng, levels, **options)[order]
    return errors[strong : strong + weak], errors[strong + weak :]


def main(trials):
    rng = np.random.default_rng(5)
    print("| Link SNR, dB | Found, % | Rms error, dB |\n|---|---|---|")
    for snr_db in (10, 0, -10, -20, -25, -28):
        errors = np.array([measure(rng, np.full(SLOTS, snr_db - 60.0), -60) for _ in range(trials)])
        rms_db = np.sqrt(np.nanmean(errors**2))
        print(f"| {snr_db} | {100 * np.isfinite(errors).mean():.0f} | {rms_db:.2f} |")

    below_db, absent = (40, 45, 50, 55, 60), []
    print("\nWeak links found and within 1 dB, in %, by how far they are under each strong one")
    print("| Strong links | " + " | ".join(f"{each} dB" for each in below_db) + " |")
    print("|---|" + "---|" * len(below_db))
    for strong in (1, 2, 8):
        cells = []
        for each in below_db:
            weak_dbfs = -25 - scenes.decibels(strong) - each
            weak, empty = zip(
                *(beside_strong(rng, strong, weak_dbfs, 4) for _ in range(trials)), strict=True
            )
            cells.append(f"{100 * np.mean(np.abs(weak) < 1):.0f}")
            absent += np.ravel(empty).tolist()
        print(f"| {strong} | " + " | ".join(cells) + " |")
    print(f"Empty slots given a gain: {np.count_nonzero(~np.isnan(absent))} of {len(absent)}")

    print("\n| Radar | 95th percentile of the error, dB |\n|---|---|")
    for name, radar in RADARS.items():
        errors = [beside_strong(rng, 1, -70, 6, radar=radar)[0] for _ in range(trials)]
        print(f"| {name} | {np.percentile(np.abs(np.nan_to_num(errors, nan=99)), 95):.2f} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=25)
    main(parser.parse_args().trials)
