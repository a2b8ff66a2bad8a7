"""Runs made from scripted steps, with no loop and no emulator behind them."""

import dataclasses
import sys
import time
from pathlib import Path

import numpy as np
import tomlkit

from radios.fleet import NodeInfo
from testbed.lab import load_lab
from testbed.runs.recorder import Recorder
from testbed.runs.records import IncumbentStates, LinkStates, RadioStates, StepRecord
from testbed.runs.run import open_run

PERIOD_S = 0.05
THRESHOLD_DBM = -78.3


def make_lab(folder, links=3, incumbents=("radar",), placed=True, **keys):
    """`links` is a count or a list of names. The radios are esc, i0..., then t0, r0, t1, r1..."""
    names = [f"l{i}" for i in range(links)] if isinstance(links, int) else links
    rng = np.random.default_rng(0)
    side_m = 4 * len(names) ** 0.5
    places = {"esc": (side_m / 2, 0)} | {f"i{i}": (3 * i, 1) for i in range(len(incumbents))}
    for i in range(len(names)):
        places[f"t{i}"] = rng.uniform(0, side_m, 2)
        places[f"r{i}"] = places[f"t{i}"] + rng.normal(0, 1, 2)
    lab = {
        "format": 1,
        "name": "scripted",
        "seed": 7,
        "duration_s": 6.0,
        "band": {"center_hz": 3.6e9},
        "air": {"fidelity": "power"},
        "radios": {
            name: {"position_m": [float(x), float(y)]} if placed else {}
            for name, (x, y) in places.items()
        },
        "incumbents": {
            name: {"radio": f"i{i}", "power_dbm": 0, "threshold_dbm": THRESHOLD_DBM}
            for i, name in enumerate(incumbents)
        },
        "sensors": {"esc": {"radio": "esc"}},
        "links": {name: {"tx": f"t{i}", "rx": f"r{i}"} for i, name in enumerate(names)},
    }
    path = Path(folder) / "scripted.toml"
    path.write_text(tomlkit.dumps(lab | keys), encoding="utf-8")
    return load_lab(path)


def nodes_of(lab):
    return [
        NodeInfo(name, "pluto", f"serial-{name}", -80.0, 0.0, 0.25, 2.5, "nominal", {"fw": "1"})
        for name in lab.radios
    ]


class Script:
    """Makes a lab's steps: quiet and constant, but for the fields given."""

    def __init__(self, lab):
        links, incumbents, radios = len(lab.links), len(lab.incumbents), len(lab.radios)
        self._quiet = StepRecord(
            step=0,
            time_s=0.0,
            work_ms=1.0,
            overran=False,
            guard_intervened=False,
            links=LinkStates(
                np.ones(links, bool),
                *(np.full(links, level) for level in (-10.0, 15.0, 3.0, -10.0)),
                {},
            ),
            incumbents=IncumbentStates(
                *(np.full(incumbents, flag) for flag in (False, True, False)),
                ("",) * incumbents,
                *(np.full(incumbents, level) for level in (-90.0, THRESHOLD_DBM, -80.0, 0.0)),
            ),
            radios=RadioStates(
                np.ones(radios, bool),
                np.zeros(radios, bool),
                *(np.full(radios, level) for level in (40.0, -30.0, -99.0, 0.0, 0.5)),
                np.array([each.position_m or (np.nan, np.nan) for each in lab.radios.values()]),
                {},
            ),
            gain_db=np.full((links, radios), -70, np.float32),
            gain_is_bound=np.zeros((links, radios), bool),
            radar_gain_db=np.full((incumbents, radios), np.nan),
            zones=(),
            events=(),
            changes={},
        )

    def step(self, number, **fields):
        """A field of the links, incumbents or radios may be given by its own name."""
        parts = {}
        for name in ("links", "incumbents", "radios"):
            part = getattr(self._quiet, name)
            own = {key: fields.pop(key) for key in list(fields) if hasattr(part, key)}
            for key, value in own.items():
                if isinstance(quiet := getattr(part, key), np.ndarray):
                    own[key] = np.full(quiet.shape, value, quiet.dtype)
            parts[name] = dataclasses.replace(part, **own) if own else part
        when = {"step": number, "time_s": number * PERIOD_S}
        return dataclasses.replace(self._quiet, **(when | parts | fields))


def record(folder, lab, steps, state="finished", on_air=False):
    """Records a step for each dict of fields, and opens the run."""
    script = Script(lab)
    recorder = Recorder(folder / "run", lab, nodes_of(lab), on_air)
    for number, fields in enumerate(steps):
        recorder.add(script.step(number, **fields))
    recorder.close(state)
    return open_run(folder / "run")


def record_until_killed(lab_file, folder, pause_s):
    """Prints the wall time at which each step had been handed over."""
    lab = load_lab(lab_file)
    script, rng = Script(lab), np.random.default_rng(0)
    shape = (len(lab.links), len(lab.radios))
    print("ready", flush=True)
    recorder = Recorder(folder, lab, nodes_of(lab), on_air=False)
    for number in range(10**9):
        gain_db = rng.normal(-70, 3, shape).astype(np.float32)
        recorder.add(script.step(number, sinr_db=rng.normal(15, 3, shape[0]), gain_db=gain_db))
        print(time.monotonic(), flush=True)
        time.sleep(pause_s)


if __name__ == "__main__":
    record_until_killed(Path(sys.argv[1]), Path(sys.argv[2]), float(sys.argv[3]))
