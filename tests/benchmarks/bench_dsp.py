"""One capture through the analyser: following known pilots and trains, beside starting afresh."""

import time

import numpy as np

from radios.dsp.analyser import Analyser
from radios.dsp.signals import Radar
from tests.benchmarks.table import Row, median_s
from tests.radios.dsp import scenes

LEVELS_DBFS = np.array([-27, -35, -50, -np.inf])


def row(work, samples, sense, target_ms):
    def analyse_ms(analyser):
        return 1e3 * median_s(lambda: analyser().analyse(samples, 4, sense), 41, time.process_time)

    running = Analyser(scenes.RATE_HZ)
    ours, afresh = analyse_ms(lambda: running), analyse_ms(lambda: Analyser(scenes.RATE_HZ))
    return Row(
        work=work,
        ours=f"{ours:.1f} ms",
        beside=f"with no memory, {afresh:.1f} ms",
        result=f"{afresh / ours:.1f}x",
        target=f"about {target_ms:g} ms",
        met=ours <= target_ms,
    )


def measure():
    np.empty(31 << 20, np.uint8)  # as in a run: glibc then keeps freed arrays
    rng = np.random.default_rng(0)
    links = scenes.pilots(rng, LEVELS_DBFS)
    quiet = scenes.receive(rng, links, -65)
    radar = scenes.receive(rng, links + scenes.pulses(rng, Radar(), -25), -65)
    return [
        row("A listener's capture, 3 links, radar on", radar, False, 1.5),
        row("A sensor's capture, 3 links, radar on", radar, True, 3),
        row("A sensor's capture, 3 links, radar off", quiet, True, 3),
    ]
