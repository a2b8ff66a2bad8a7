"""One step of the closed loop: readings in, powers out."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from controller import floors
from controller.algorithms.rates import sinr
from controller.attendance import Attendance
from controller.events import EventLog
from controller.frequency import FrequencyKeeper
from controller.guard import Guard
from controller.layout import Layout
from controller.observation import Observation
from controller.observer import Observer
from controller.pilots import Pilots
from controller.pipeline import Decision, Failure
from controller.presence import columns_of
from controller.runners import Runner
from controller.settings import ControlSettings
from controller.side_slots import SideSlots
from controller.stages.base import Zone
from controller.survey import run_survey
from radios.clock import Clock
from radios.fleet import Fleet
from radios.readings import Readings
from radios.units import Array, Mask, to_db

_NO_POWER = "left with less power than its radio can send"


@dataclass(frozen=True)
class Outcome:
    """First what was in force during the step's capture, then what came of it."""

    power_dbm: Array
    sinr_db: Array
    reasons: Mapping[int, str]
    zones: tuple[Zone, ...]
    causes: tuple[str, ...]
    thresholds_w: list[float]
    asked_w: Array
    cut_db: Array


class Loop:
    """Surveys the lab when it is made, and leaves the links silent until `start`."""

    def __init__(
        self,
        fleet: Fleet,
        clock: Clock,
        layout: Layout,
        settings: ControlSettings,
        runner: Runner,
        log: EventLog,
        seed: int,
    ) -> None:
        self._fleet, self._clock, self._runner, self._log = fleet, clock, runner, log
        links = len(layout.links)
        self.pilots = Pilots(fleet, clock, layout.link_tx, settings.lease_s)
        self.frequencies = FrequencyKeeper(fleet, clock)
        self.survey = run_survey(fleet, clock, layout, settings, self.pilots, self.frequencies, log)
        self.observer = Observer(self.survey, layout)
        self._guard = Guard(len(layout.incumbents), links, seed)
        self.observer.brief(self._guard, layout, np.zeros(links))
        self._guard.prepare()
        self._side = SideSlots(
            fleet, clock, self.pilots, self._guard, self.frequencies, self.survey
        )
        self._attendance = Attendance(links, log, clock.now_s())
        self._floors = floors.FloorKeeper(links)
        self._decision = Decision(np.zeros(links), {})
        self._reasons: Mapping[int, str] = {}
        self._sound_now = False

    def start(self, layout: Layout, wanted: Mask) -> None:
        """Puts the wanted links at their minimum, as at time 0 or after a pause."""
        self.pilots.silence()
        self._attendance.update(self._clock.now_s(), wanted, self.pilots.lost, np.ones_like(wanted))
        self._reasons = self._attendance.reasons()
        on = self._attendance.candidates & (layout.links.min_power_w <= layout.links.max_power_w)
        self._decision = Decision(np.where(on, layout.links.min_power_w, 0), {})
        self.pilots.assign_again()
        self.pilots.apply(self._decision.power_w)

    def sound_now(self) -> None:
        """At the next step, finds every frequency again and probes every link that is wanted."""
        self.frequencies.in_doubt = self._sound_now = True

    def step(
        self,
        time_s: float,
        readings: Readings,
        layout: Layout,
        settings: ControlSettings,
        wanted: Mask,
        deadline_s: float,
    ) -> Outcome:
        """`readings` are those of `layout.listeners`. The stages have until `deadline_s`."""
        pilots, observer, attendance = self.pilots, self.observer, self._attendance
        now_s, sent_w, sent_dbm = self._clock.now_s(), pilots.power_w, pilots.power_dbm
        in_force = self._reasons, self._decision.zones
        received = np.searchsorted(readings.listeners, layout.link_rx)
        sensed = columns_of(readings, layout.sensor_radios)

        if pilots.lapsed:
            sent_dbm = np.where(sent_w > 0, np.nan, sent_dbm)
        trusted = self._learn(now_s, readings)
        gain = observer.link_gain(layout, settings)
        noise_w = observer.noise.noise_w[layout.link_rx]
        sinr_db = to_db(sinr(sent_w.astype(gain.dtype), gain, noise_w))
        measured = trusted & readings.valid[received] & np.isfinite(sinr_db)
        measured &= ~observer.own_gain_is_bound(layout)

        observer.presence.update(time_s, sensed, layout.incumbents, settings)
        if attendance.update(now_s, wanted, pilots.lost, readings.answered[received]):
            self.frequencies.in_doubt = True
        attendance.budget_for_lost_links(now_s, layout, pilots, sensed, observer.gains)
        observer.brief(self._guard, layout, attendance.reserved_w)
        if self._use_side_slots(now_s, layout, settings):
            gain = observer.link_gain(layout, settings)

        thresholds_w = self._guard.effective_threshold_w(settings.margin_db)
        observation = observer.observe(
            time_s,
            layout,
            candidates=attendance.candidates & ~self._floors.dropped,
            power_w=sent_w,
            gain=gain,
            gain_age_s=observer.own_gain_age_s(now_s, layout),
            sensors_alive=sensed.answered,
            thresholds_w=thresholds_w,
        )
        asked_w, held = self._ask_stages(observation, settings, deadline_s)
        ruling = self._guard.rule(asked_w, settings.margin_db, settings.guard == "enforce", held)
        pilots.next_group()
        pilots.apply(ruling.power_w)
        self._reasons = {
            **dict.fromkeys(np.flatnonzero(pilots.power_w == 0).tolist(), _NO_POWER),
            **self._decision.reasons,
            **dict.fromkeys(np.flatnonzero(self._floors.dropped).tolist(), floors.REASON),
            **attendance.reasons(),
        }
        self._floors.update(observation, asked_w, ruling, self._guard)
        return Outcome(
            sent_dbm,
            np.where(measured, sinr_db, np.nan),
            *in_force,
            observer.presence.causes,
            thresholds_w,
            asked_w,
            ruling.cut_db,
        )

    def _learn(self, now_s: float, readings: Readings) -> bool:
        """Whether the readings could be used."""
        pilots = self.pilots
        if pilots.lapsed and pilots.power_w.any():
            text = "A step outlasted the lease, so the links fell silent. Raise control.lease_s."
            self._log.begin("lapsed", "warning", "lease_lapsed", text)
            return False
        self._log.end("lapsed")
        group, sent_w = pilots.group, pilots.power_w[pilots.group]
        if self._side.may_align and self.observer.gains.lost_combs(readings, group, sent_w).any():
            self.frequencies.in_doubt = True
            return False
        self.observer.learn(now_s, readings, pilots)
        self.frequencies.track(readings, pilots.radios[group], sent_w > 0)
        return True

    def _use_side_slots(self, now_s: float, layout: Layout, settings: ControlSettings) -> bool:
        """Whether any link was probed."""
        side, attendance = self._side, self._attendance
        available = attendance.available

        def resume_w() -> Array:
            held_w = np.minimum(self.pilots.power_w, layout.links.max_power_w) * available
            return self._guard.limit(held_w) if settings.guard == "enforce" else held_w

        if self.frequencies.in_doubt and side.may_align and available.any():
            side.align(layout, available, resume_w())
        if any(plan.knowledge == "overheard" for plan in layout.incumbents):
            confirmed = np.array(self.observer.presence.causes) == "radar"
            side.overhear(layout, confirmed, resume_w())
            self.observer.brief(self._guard, layout, attendance.reserved_w)
        if self.observer.noise.in_doubt[layout.link_rx].any():
            side.measure_noise(self.observer.noise, settings.probe_period_s, resume_w())
        if self.frequencies.in_doubt:
            return False
        age_s = self.observer.own_gain_age_s(now_s, layout)
        due = attendance.joining | side.due_for_probe(age_s, available, settings.probe_period_s)
        if self._sound_now:
            due, self._sound_now = available, False
        if not due.any():
            return False
        attendance.joining &= ~side.probe(layout, due, resume_w())
        return True

    def _ask_stages(
        self, seen: Observation, settings: ControlSettings, deadline_s: float
    ) -> tuple[Array, bool]:
        """The stages' powers, and whether they are held for want of a sound answer."""
        answer = self._runner.decide(seen, settings, max(deadline_s - self._clock.now_s(), 0))
        if isinstance(answer, Decision):
            self._decision = answer
            self._log.end("stage", "stage_recovered", "The stages are answering again.")
            asked_w = answer.power_w
        else:
            if isinstance(answer, Failure):
                text = f"{answer.reason.rstrip('.')}. No power will rise until it answers."
                self._log.begin("stage", "alarm", "stage_failed", text)
            asked_w = np.minimum(self._decision.power_w, seen.power_w)
        asked_w = np.minimum(asked_w, seen.links.max_power_w) * seen.candidates
        # The nodes would mute it anyway, and the guard must not count what will not be sent.
        asked_w = np.where(asked_w >= seen.links.min_power_w * (1 - 1e-7), asked_w, 0)
        return asked_w, not isinstance(answer, Decision)
