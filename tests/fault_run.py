"""A run on virtual Plutos into which faults are thrown, judged by the emulated air's own truth.

Each fault comes as the radar switches on, with the links well over its threshold.
"""

import contextlib
import functools
import os
import random
import signal
import threading
import time
from dataclasses import dataclass
from unittest import mock

import numpy as np

from radios.clock import WallClock
from radios.drivers import open_radio
from radios.emulator.virtual_pluto import VirtualPlutos
from radios.units import from_db, to_db
from testbed.emulation import emulate
from testbed.experiment import Experiment
from testbed.lab import Lab
from tests import plutos
from tests.agents import Relay, ThreadAgent
from tests.waiting import wait_for

PERIOD_S, LEASE_S, CEILING_DBM, THRESHOLD_DBM = 0.15, 0.75, -10.0, -75.0
BOUND_S = LEASE_S + 3 * PERIOD_S
POSITIONS_M = {
    "a-tx": [0, 0], "b-tx": [3, 4], "radar": [8, 0], "esc": [5, 0], "a-rx": [0, 1], "b-rx": [3, 5],
}  # fmt: skip
SENDERS, RADAR = slice(2), 2
RELAYED = ("a-tx", "esc")  # their agents are behind a faulty network; the rest are processes


def settings(radios, lease_s=LEASE_S):
    radar = {"radio": "radar", "power_dbm": -10, "threshold_dbm": THRESHOLD_DBM, "enabled": False}
    return {
        "band": {
            "center_hz": 915e6, "capture_samples": 32768, "max_power_dbm": CEILING_DBM,
            "permit": "virtual",
        },
        "air": {"loss_at_1m_db": 31.7, "path_loss_exponent": 2.5},
        "control": {
            "period_s": PERIOD_S, "lease_s": lease_s, "hold_s": PERIOD_S, "survey_s": 0.5,
            "esc": {"privacy_margin_db": 0},
        },
        "radios": radios,
        "incumbents": {"radar": radar | {"pulse_width_s": 20e-6, "pulse_rate_hz": 2000}},
        "sensors": {"esc": {"radio": "esc"}},
        "links": {
            name: {"tx": f"{name}-tx", "rx": f"{name}-rx", "min_sinr_db": 12} for name in "ab"
        },
    }  # fmt: skip


@dataclass(frozen=True)
class Moment:
    time_s: float
    power_dbm: np.ndarray  # of the two links and the radar
    over_threshold: bool


class Truth:
    """Notes what is really on the air after every change to any radio."""

    def __init__(self, air):
        self._air, self._configure, self.moments = air, air.configure, []
        self._gain_db = air.gain_db()[SENDERS, RADAR]
        air.configure = self._watch

    def _watch(self, radio, **changes):
        self._configure(radio, **changes)
        power_dbm = np.array([self._air.power_dbm(n, peak=n == RADAR) for n in range(3)])
        level_dbm = to_db(from_db(power_dbm[SENDERS] + self._gain_db).sum())
        self.moments.append(Moment(time.monotonic(), power_dbm, level_dbm > THRESHOLD_DBM))

    @property
    def now(self):
        return self.moments[-1]

    def protected_since_s(self):
        moments = list(self.moments)
        last_over = max(n for n, moment in enumerate(moments) if moment.over_threshold)
        return moments[last_over + 1].time_s if last_over + 1 < len(moments) else np.inf


class FaultRun:
    """Each fault is a generator: it strikes, yields how long no software can undo it, and ends."""

    def __init__(self, folder, seed, lease_s=LEASE_S):
        plutos.vendor_library()
        self.random, self.steps = random.Random(seed), []
        radios = {name: {"position_m": place} for name, place in POSITIONS_M.items()}
        (folder / "gains.csv").write_text("tx,rx,gain_db\njammer,esc,-8\n")
        world = settings(radios | {"jammer": {"position_m": [0, 9000]}}) | {"seed": seed}
        world["air"]["gains"] = "gains.csv"
        air = emulate(Lab.from_settings(world, folder), WallClock()).air
        self.truth = Truth(air)
        with contextlib.ExitStack() as stack:
            self.served = stack.enter_context(VirtualPlutos(air))
            self.relays = {}
            for name, radio in radios.items():
                radio["uri"] = self.served.uris[name]
                if name in RELAYED:
                    agent = ThreadAgent(
                        connect=functools.partial(open_radio, "pluto", radio["uri"])
                    )
                    stack.callback(agent.close)
                    self.relays[name] = stack.enter_context(contextlib.closing(Relay(agent.uri)))
                    radio["uri"] = self.relays[name].uri
            lab = Lab.from_settings(settings(radios, lease_s), folder)
            self.experiment = stack.enter_context(
                Experiment(lab, folder / "run", on_air=True, endless=True)
            )
            self._stepping = threading.Thread(target=self._take_steps)
            self._stepping.start()
            stack.callback(self._stepping.join)
            stack.callback(self.experiment.stop)
            wait_for(lambda: self.steps or not self._stepping.is_alive(), 60)
            self.close = stack.pop_all().close

    def _take_steps(self):
        for step in self.experiment.steps():
            self.steps.append(step)

    def wait_until_recovered(self):
        """Every radio answers, and both links are measured and up at a harmful power."""
        before = len(self.steps)

        def recovered():
            assert self._stepping.is_alive(), "the run ended"
            step, now = self.steps[-1], self.truth.now
            working = step.radios.connected.all() and np.all(step.links.sinr_db > 0)
            quiet = not step.incumbents.detected[0] and now.power_dbm[RADAR] == -np.inf
            return len(self.steps) > before and working and quiet and now.over_threshold

        wait_for(recovered)

    def time_to_protect_s(self, fault):
        """From the fault and the radar's switch-on until the interference stays under."""
        self.wait_until_recovered()
        self.experiment.change({"incumbents.radar.enabled": True})
        wait_for(lambda: self.truth.now.power_dbm[RADAR] > -np.inf, every_s=0.001)
        try:
            with contextlib.contextmanager(fault)(self) as beyond_help_s:
                start_s = time.monotonic() + beyond_help_s
                time.sleep(beyond_help_s + BOUND_S + PERIOD_S)
                return max(self.truth.protected_since_s() - start_s, 0.0)
        finally:
            self.experiment.change({"incumbents.radar.enabled": False})

    def highest_power_dbm(self):
        return max(moment.power_dbm.max() for moment in self.truth.moments)

    def unit(self, *names):
        return self.served.units[self.random.choice(names)]


def _network(run, fate):
    for relay in run.relays.values():
        relay.fate = lambda message: fate(run.random)
    yield 0.0
    for relay in run.relays.values():
        relay.fate = lambda message: [0.0]


def dropped_messages(run):
    yield from _network(run, lambda draw: [] if draw.random() < 0.4 else [0.0])


def late_messages(run):
    yield from _network(run, lambda draw: [draw.choice([0.0, draw.uniform(0, 2 * LEASE_S)])])


def repeated_messages(run):
    yield from _network(run, lambda draw: [0.0, 0.0, draw.uniform(0, 2 * LEASE_S)])


def stalled_transmitter(run):
    """A hung Pluto goes on sending, so the bound counts from when it answers again."""
    stall_s = run.random.uniform(0.4, 1.3)
    run.unit("a-tx", "b-tx").stall(stall_s)
    yield stall_s


def stalled_listener(run):
    run.unit("a-rx", "b-rx", "esc").stall(BOUND_S)
    yield 0.0


def restarted_radio(run):
    run.unit("a-tx", "b-tx", "a-rx", "b-rx").restart(run.random.uniform(0, 0.5))
    yield 0.0


def overflow(run):
    for name in ("esc", "a-rx", "b-rx"):
        run.unit(name).overflow(run.random.randint(2, 8))
    yield 0.0


def clipping(run):
    with contextlib.closing(open_radio("pluto", run.served.uris["jammer"])) as jammer:
        jammer.tune(915e6, plutos.RATE_HZ)
        jammer.start_transmit(plutos.tone(1000.0 * run.random.randint(50, 1500)))
        jammer.set_tx_gain(0)
        yield 0.0
    assert any(step.radios.clipped.any() for step in run.steps[-8:])


def frequency_jump(run):
    jump_hz = run.random.choice([-1, 1]) * run.random.uniform(5e3, 20e3)
    run.unit("a-tx", "b-tx", "esc", "a-rx").jump_frequency(jump_hz)
    yield 0.0


def lost_sensor(run):
    run.unit("esc").restart(BOUND_S + PERIOD_S)
    yield 0.0


def step_of_the_wall_clock(run):
    """For the controller and the agents in this process. The machine's own clock is left alone."""
    step_s, true_time = run.random.choice([-3600, 3600]), time.time
    with mock.patch("time.time", side_effect=lambda: true_time() + step_s):
        yield 0.0


def killed_agent(run):
    os.kill(run.experiment.bench.fleet.agent_pids["b-tx"], signal.SIGKILL)
    yield 0.0


FAULTS = (
    dropped_messages, late_messages, repeated_messages, stalled_transmitter, stalled_listener,
    restarted_radio, overflow, clipping, frequency_jump, lost_sensor, step_of_the_wall_clock,
    killed_agent,
)  # fmt: skip
