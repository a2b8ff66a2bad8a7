"""A small lab for tests, and short ways to run it."""

import numpy as np

from testbed import Experiment, Lab

SETTINGS = {
    "seed": 5,
    "duration_s": 1.5,
    "band": {"center_hz": 2.4e9},
    "air": {"path_loss_exponent": 3.0, "fidelity": "power"},
    "control": {"hold_s": 0.2, "survey_s": 0.4, "esc": {"privacy_margin_db": 0}},
    "radios": {
        "radar": {"position_m": [12, 3]},
        "esc": {"position_m": [9, 3]},
        "a-tx": {"position_m": [0, 0]},
        "a-rx": {"position_m": [-2, 0]},
        "b-tx": {"position_m": [4, 9]},
        "b-rx": {"position_m": [4, 11]},
    },
    "incumbents": {
        "radar": {"radio": "radar", "power_dbm": 0, "threshold_dbm": -85, "on_s": [[0.5, 1.0]]}
    },
    "sensors": {"esc": {"radio": "esc"}},
    "links": {
        "a": {"tx": "a-tx", "rx": "a-rx", "min_sinr_db": 5},
        "b": {"tx": "b-tx", "rx": "b-rx", "min_sinr_db": 5},
    },
}
IQ = {"air.fidelity": "iq", "band.capture_samples": 32768}
ALWAYS_ON = {"incumbents.radar.on_s": None}


def small_lab(changes=None, folder="."):
    return Lab.from_settings(SETTINGS, folder).with_changes(changes or {})


class Played:
    """A run's steps beside the emulator's truth. `during(experiment, step)` follows each step."""

    def __init__(self, lab, out, during=lambda experiment, step: None, **options):
        self.steps, self.lab = [], lab
        with Experiment(lab, out, **options) as experiment:
            emulation = experiment.bench.emulation
            for step in experiment.steps():
                self.steps.append(step)
                during(experiment, step)
            self.true_gain_db = emulation.air.gain_db()
        self.folder, self.emulation = experiment.folder, emulation
        self.events = [*experiment.start_up_events, *(e for s in self.steps for e in s.events)]
        self.time_s = np.array([step.time_s for step in self.steps])
        self.power_dbm = np.array([step.links.power_dbm for step in self.steps])
        self.sinr_db = np.array([step.links.sinr_db for step in self.steps])
        self.detected = np.array([step.incumbents.detected for step in self.steps])

    def between(self, start_s, end_s):
        return (self.time_s > start_s - 1e-6) & (self.time_s < end_s - 1e-6)

    def interference_dbm(self, radio="radar"):
        names = list(self.lab.radios)
        senders = [names.index(link.tx) for link in self.lab.links.values()]
        gain_db = self.true_gain_db[senders, names.index(radio)]
        with np.errstate(divide="ignore"):
            return 10 * np.log10(np.nansum(10 ** ((self.power_dbm + gain_db) / 10), axis=1))

    def kinds(self):
        return [event.kind for event in self.events]
