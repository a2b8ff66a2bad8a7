"""A surveyed bench, ready to take steps: the loop, with the radars and the referee beside it."""

import time
from collections.abc import Mapping
from operator import attrgetter
from typing import Any

import numpy as np

from controller.events import EventLog
from controller.loop import Loop, Outcome
from controller.presence import columns_of
from controller.runners import Runner
from radios.readings import Readings
from radios.units import Array, Mask, to_dbm
from testbed.bench import Bench
from testbed.lab import Lab
from testbed.narrator import Narrator, listed
from testbed.radars import Radars, sensor_captures
from testbed.referee import Referee
from testbed.roles import Roles
from testbed.runs.records import IncumbentStates, LinkStates, RadioStates, StepRecord

_STAGES_SHARE = 0.8  # of the period, counted from the step's start
_STAGES_LEAST_SHARE = 0.2
_fading = attrgetter("fading_db", "coherence_s", "nakagami_m", "nakagami_coherence_s")


class Stepper:
    def __init__(self, bench: Bench, lab: Lab, runner: Runner, log: EventLog) -> None:
        self._bench, self._log, self.lab = bench, log, lab
        fleet, position_m = bench.fleet, bench.positions_m(lab)
        layout = Roles(lab, fleet.nodes).layout(position_m)
        self.loop = Loop(fleet, bench.clock, layout, lab.control, runner, log, lab.seed)
        harmless_w = self.loop.survey.harmless_w
        if capped := np.flatnonzero(harmless_w < 0.99 * layout.links.max_power_w).tolist():
            names = listed([layout.links.names[link] for link in capped])
            text = f"Held under their maximum, to keep receivers from damage: {names}. Add pads."
            log.add("warning", "damage_limit", text)
        sampled = bench.emulation is None or lab.air.fidelity == "iq"
        if sampled and lab.control.period_s < fleet.band.capture_s:
            text = (
                f"A capture takes {1e3 * fleet.band.capture_s:.3g} ms, so no radio could keep "
                "this period. Raise control.period_s, or lower band.capture_samples."
            )
            log.add("warning", "short_period", text)
        self._roles = Roles(lab, fleet.nodes, harmless_w)
        layout = self._roles.layout(position_m)
        self._radars = Radars(bench, lab, layout, self.loop, log)
        self._referee = Referee(layout, self.loop, log, bench.emulation is not None)
        self._narrator = Narrator(lab, log)
        self._own_listeners = layout.listeners
        self._listeners = np.union1d(layout.listeners, self._referee.radios)
        self._sensing = np.isin(self._listeners, layout.sensor_radios)
        self._receiving = np.searchsorted(self._listeners, layout.link_rx)
        self._steps = 0

    def check(self, lab: Lab) -> None:
        """Raises `BadInput` unless this bench can take the changed lab."""
        self._radars.check(lab)

    def configure(self, lab: Lab) -> None:
        if self._bench.emulation:
            self._bench.emulation.apply(lab)
        self._roles = Roles(lab, self._bench.fleet.nodes, self.loop.survey.harmless_w)
        self._radars.configure(lab)
        if self._bench.emulation and lab.air != self.lab.air:
            fades = bool(lab.air.fading_db or lab.air.nakagami_m)
            self._referee.memory.forget_the_air(fades and _fading(lab.air) != _fading(self.lab.air))
        self.lab = lab

    def _note_limits(self) -> None:
        """The next row shows the limits under which its powers were decided."""
        self._min_sinr_db = self._roles.min_sinr_db
        self._threshold_dbm = np.array([e.threshold_dbm for e in self.lab.incumbents.values()])

    def start(self, time_s: float) -> None:
        self._note_limits()
        layout = self._roles.layout(self._bench.positions_m(self.lab))
        self.loop.start(layout, self._roles.wanted(time_s))

    def step(
        self, time_s: float, changes: Mapping[str, Any], recording_s: float
    ) -> StepRecord | None:
        """None if the radios were silenced during the capture, which then says nothing."""
        began_s, clock, fleet = time.perf_counter(), self._bench.clock, self._bench.fleet
        control, start_s = self.lab.control, clock.now_s()
        layout = self._roles.layout(self._bench.positions_m(self.lab))
        on, failed = self._radars.play(time_s)
        captures = sensor_captures(self.lab, fleet.band)
        readings = self.loop.pilots.measure(self._listeners, self._sensing, captures)
        if fleet.halted:
            return None
        now_s = clock.now_s()
        self._referee.memory.follow(layout)
        on = self._radars.or_heard(on, self.loop.observer.presence.causes)
        interference_dbm = self._referee.interference_dbm(
            now_s, columns_of(readings, self._referee.radios), self._threshold_dbm, on
        )
        interference_dbm[failed] = np.nan
        outcome = self.loop.step(
            time_s,
            columns_of(readings, self._own_listeners),
            layout,
            control,
            # What is decided now is in force at the next step.
            self._roles.wanted(time_s + control.period_s),
            max(
                start_s + _STAGES_SHARE * control.period_s,
                now_s + _STAGES_LEAST_SHARE * control.period_s,
            ),
        )
        on = self._radars.or_heard(on, outcome.causes)
        self._radars.learn_gains(layout, self.loop.observer.presence.peak_w, outcome.causes)
        self._narrator.tell(outcome, dict(fleet.faults), control.guard == "enforce")
        blind = (readings.answered & ~readings.valid)[self._receiving]
        self._narrator.tell_of_blind_links(blind & np.isfinite(outcome.power_dbm))
        gain_db, gain_is_bound = self._gains()
        self._steps += 1
        record = StepRecord(
            step=self._steps - 1,
            time_s=time_s,
            guard_intervened=bool(outcome.cut_db.any()),
            links=self._link_states(outcome),
            incumbents=self._incumbent_states(outcome, on, interference_dbm),
            radios=self._radio_states(readings, layout.position_m),
            gain_db=gain_db,
            gain_is_bound=gain_is_bound,
            radar_gain_db=self._radars.gain_db.copy(),
            zones=outcome.zones,
            events=self._log.take(time_s),
            changes=changes,
            overran=clock.now_s() - start_s > control.period_s,
            work_ms=1e3 * (time.perf_counter() - began_s + recording_s),
        )
        self._note_limits()
        return record

    def _gains(self) -> tuple[Array, Mask]:
        own, referee, posts = self.loop.observer.gains, self._referee.gains, self._referee.radios
        gain_db, is_bound = own.mean_db.copy(), own.is_bound.copy()
        gain_db[posts], is_bound[posts] = referee.mean_db[posts], referee.is_bound[posts]
        return gain_db.T, is_bound.T

    def _link_states(self, outcome: Outcome) -> LinkStates:
        admitted = np.ones(len(outcome.power_dbm), bool)
        admitted[list(outcome.reasons)] = False
        return LinkStates(
            admitted=admitted,
            power_dbm=outcome.power_dbm,
            sinr_db=outcome.sinr_db,
            min_sinr_db=self._min_sinr_db,
            asked_dbm=to_dbm(outcome.asked_w),
            reasons=outcome.reasons,
        )

    def _incumbent_states(self, outcome: Outcome, on: Mask, level_dbm: Array) -> IncumbentStates:
        return IncumbentStates(
            on=on,
            refereed=self._referee.refereed,
            detected=np.array([bool(cause) for cause in outcome.causes], bool),
            causes=outcome.causes,
            interference_dbm=level_dbm,
            threshold_dbm=self._threshold_dbm,
            effective_threshold_dbm=to_dbm(np.array(outcome.thresholds_w)),
            guard_cut_db=outcome.cut_db,
        )

    def _radio_states(self, readings: Readings, position_m: Array) -> RadioStates:
        fleet, pilots = self._bench.fleet, self.loop.pilots
        radios = len(fleet.nodes)

        def spread(values: Array) -> Array:
            by_radio = np.full(radios, np.nan)
            by_radio[readings.listeners] = values
            return by_radio

        connected, clipped = np.ones(radios, bool), np.zeros(radios, bool)
        connected[list(fleet.faults)] = False
        clipped[readings.listeners] = readings.clipped
        lease_left_s = np.zeros(radios)
        left_s = np.maximum(pilots.lease_ends_s - self._bench.clock.now_s(), 0)
        lease_left_s[pilots.radios] = np.where(pilots.possible_w > 0, left_s, 0)
        lease_left_s[self._radars.sending] = pilots.lease_s
        return RadioStates(
            connected=connected,
            clipped=clipped,
            rx_gain_db=spread(readings.rx_gain_db),
            full_scale_dbm=spread(readings.full_scale_dbm),
            noise_dbm=spread(to_dbm(readings.noise_w)),
            frequency_offset_hz=self.loop.frequencies.correction_hz.copy(),
            lease_left_s=lease_left_s,
            position_m=position_m,
            detections=readings.detections,
        )
