"""One round of the game, against the control period."""

import time

import numpy as np

from controller.algorithms.game import play_round
from tests.benchmarks.table import Row, median_s
from tests.game_support import random_game


def measure():
    times_ms = []
    for seed, robustness in enumerate([0.5, 1.0, 1.5, 2.0, 3.0] * 2):
        game = random_game(seed, 8, 8, robustness)
        power_w = play_round(game, np.zeros(8))
        round_s = median_s(lambda g=game, p=power_w: play_round(g, p), timer=time.process_time)
        times_ms.append(1e3 * round_s)
    return [
        Row(
            "`game`, 8 links and 8 incumbents, one round",
            f"{np.median(times_ms):.1f} ms",
            "The 50 ms period",
            f"{max(times_ms):.1f} ms in the slowest of {len(times_ms)} games",
            "at most 5 ms",
            max(times_ms) <= 5,
        )
    ]


if __name__ == "__main__":
    print(*measure(), sep="\n")
