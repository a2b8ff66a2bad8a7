"""The emulator's mixing, beside GNU Radio and beside a bare matrix product.

Ours is a whole round of captures through `Air`, with every impairment of the Pluto profile and
fresh noise; GNU Radio only rotates, mixes, adds stored noise and rounds.
A link-sample is one output sample of one transmitter-receiver pair.
"""

import math
import subprocess
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from tests.benchmarks.table import Row
from tests.emulated import make_air, tuned_radios

TAPS = 4
SYSTEM_PYTHON = Path("/usr/bin/python3")
RUN_SAMPLES = 1 << 19
GNU_RADIO_BUFFER_ITEMS = (0, 2048, 8192, 32768)  # 0 leaves its default


def round_of_captures(radios, samples):
    air = make_air(np.full((radios, radios), -70.0), taps=TAPS)
    rng = np.random.default_rng(0)
    each = tuned_radios(air, rx_gain_db=20)
    for radio in each:
        radio.start_transmit(np.exp(2j * np.pi * rng.random(4096)).astype(np.complex64) / 2)
        radio.set_tx_gain(-10)

    def work():
        air.clock.advance(0.05)
        air.prepare(range(radios), samples)
        for radio in each:
            radio.capture(samples)

    return work


def has_gnu_radio():
    command = [SYSTEM_PYTHON, "-c", "import gnuradio.gr"]
    return SYSTEM_PYTHON.exists() and subprocess.run(command, capture_output=True).returncode == 0


def gnu_radio_cpu_s(radios, buffer_items):
    script = Path(__file__).with_name("gnuradio_mixer.py")
    command = [SYSTEM_PYTHON, script, *map(str, (radios, TAPS, RUN_SAMPLES, buffer_items))]
    printed = subprocess.run(command, capture_output=True, check=True, timeout=60).stdout
    return float(printed.splitlines()[-1])


def cpu_s(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def _shown(rate):
    return f"{rate / 1e6:,.0f} M link-samples per CPU s"


def beside_gnu_radio(radios=16, samples=65536):
    work = f"Mixing {radios} x {radios} radios, {TAPS} taps, fresh noise"
    one_round, installed = round_of_captures(radios, samples), has_gnu_radio()
    one_round()
    ours_s, theirs_s = [], []
    # The same number of runs on each side, as long and in turn. Each side's best counts.
    for buffer_items in GNU_RADIO_BUFFER_ITEMS:
        ours_s.append(sum(cpu_s(one_round) for _ in range(RUN_SAMPLES // samples)))
        theirs_s.append(gnu_radio_cpu_s(radios, buffer_items) if installed else math.inf)
    ours, theirs = (radios**2 * RUN_SAMPLES / min(times_s) for times_s in (ours_s, theirs_s))
    if not installed:
        return Row(work, _shown(ours), "GNU Radio is not installed", "", "5x", None)
    ratio = ours / theirs
    return Row(
        work, _shown(ours), f"GNU Radio: {_shown(theirs)}", f"{ratio:.1f}x", "5x", ratio >= 5
    )


def beside_matrix_product(radios=256, samples=65536, block=4096):
    rng = np.random.default_rng(0)
    weights, signals, product = (
        rng.standard_normal((rows, 2 * columns), np.float32).view(np.complex64)
        for rows, columns in ((radios, radios * TAPS), (radios * TAPS, block), (radios, block))
    )

    def bare():
        for _ in range(samples // block):
            np.matmul(weights, signals, out=product)

    # In turn, so that both sides meet the same machine.
    sides = (round_of_captures(radios, samples), bare)
    times_s = [[cpu_s(side) for side in sides] for _ in range(6)]
    ours, theirs = (radios**2 * samples / np.median(times_s[1:], axis=0)).tolist()
    return Row(
        f"Mixing {radios} x {radios} radios, {TAPS} taps, fresh noise",
        _shown(ours),
        f"The complex64 product alone: {_shown(theirs)}",
        f"{ours / theirs:.0%}",
        "75%",
        ours >= 0.75 * theirs,
    )


def measure():
    with threadpool_limits(1):
        return [beside_gnu_radio(), beside_matrix_product()]
