"""What recording a step costs, and how long a report takes."""

import tempfile
import time
from pathlib import Path

import numpy as np

from testbed.runs.recorder import Recorder
from testbed.runs.run import open_run
from tests.benchmarks.table import Row, median_s
from tests.testbed.runs.scripted import Script, make_lab, nodes_of


def noisy_steps(lab, fading_db, count):
    """Steps in which every reading differs from the last, as measured ones do."""
    rng, script = np.random.default_rng(0), Script(lab)
    links, radios = len(lab.links), len(lab.radios)
    return [
        script.step(
            number,
            power_dbm=rng.integers(-120, 0, links) / 4,
            asked_dbm=rng.uniform(-30, 0, links),
            sinr_db=rng.normal(15, 3, links),
            noise_dbm=rng.normal(-99, 0.05, radios),
            interference_dbm=rng.normal(-80, 0.5),
            on=True,
            gain_db=fading_db * rng.standard_normal((links, radios), np.float32) - 70,
        )
        for number in range(count)
    ]


def record(folder, lab, pool, steps):
    """CPU seconds per step, with the thread that packs and commits."""
    recorder = Recorder(folder, lab, nodes_of(lab), on_air=False)
    start_s = time.process_time()
    for number in range(steps):
        step = pool[number % len(pool)]
        recorder.add(type(step)(**vars(step) | {"step": number, "time_s": number * 0.05}))
    recorder.close("finished")
    return (time.process_time() - start_s) / steps


def measure() -> list[Row]:
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for links, fading_db, steps in ((3, 4, 2000), (240, 0.05, 2000), (240, 4, 2000)):
            folder, lab = Path(scratch, f"{links}-{fading_db}"), make_lab(scratch, links)
            cost_ms = 1e3 * record(folder, lab, noisy_steps(lab, fading_db, 101), steps)
            size_kb = (folder / "run.sqlite").stat().st_size / steps / 1e3
            work = f"Recording a step of {links} links, {'fading' if fading_db > 1 else 'steady'}"
            ours = f"{cost_ms:.2f} ms of CPU"
            rows.append(Row(work, ours, "", f"{size_kb:.1f} kB a step", "under 1 ms", cost_ms < 1))
            if fading_db > 1:
                took_s = median_s(open_run(folder).write_report, 1, time.process_time)
                work = f"The report of {steps:,} steps of {links} links"
                rows.append(Row(work, f"{took_s:.1f} s of CPU", "", "", "2 s", took_s <= 2))
    return rows
