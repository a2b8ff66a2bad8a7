"""Extra captures inside a step: to probe, to listen, and to find frequencies again.

Every one of them passes through the guard, whether it enforces or only observes.
"""

import numpy as np

from controller.estimator import NoiseEstimator
from controller.frequency import FrequencyKeeper
from controller.guard import Guard
from controller.knowledge import Overheard
from controller.layout import Layout
from controller.pilots import Pilots
from controller.presence import radar_peaks_w
from controller.survey import Survey, receivers_partners
from radios.clock import Clock
from radios.fleet import Fleet
from radios.units import Array, Mask, to_db

_PROBE_SHARE = 0.2  # of each incumbent's budget; about what the stages' margin leaves free
_ALIGN_PERIOD_S = 1.0
_LISTEN_PERIOD_S = 0.25
_FIRST_SNAPSHOTS = 5  # taken in consecutive steps
_UNHEARD_PEAK_SNR = 30.0  # any pulse over this would have been found


class SideSlots:
    """Each method leaves the transmitters at `resume_w`."""

    def __init__(
        self,
        fleet: Fleet,
        clock: Clock,
        pilots: Pilots,
        guard: Guard,
        frequencies: FrequencyKeeper,
        survey: Survey,
    ) -> None:
        self._fleet, self._clock, self._pilots, self._guard = fleet, clock, pilots, guard
        self._frequencies, self._survey = frequencies, survey
        self._probed_s = np.full(len(pilots.radios), -np.inf)
        self._aligned_s = self._listened_s = self._hushed_s = -np.inf
        self._confirmed: Mask = np.zeros(len(survey.sources), bool)

    def _sounding_w(self, layout: Layout, which: Mask) -> Array:
        return np.where(which, np.minimum(self._survey.sounding_w, layout.links.max_power_w), 0)

    @property
    def may_align(self) -> bool:
        return self._clock.now_s() - self._aligned_s >= _ALIGN_PERIOD_S

    def align(self, layout: Layout, senders: Mask, resume_w: Array) -> None:
        pilots = self._pilots
        self._aligned_s = self._clock.now_s()
        allowed_w = self._guard.limit(self._sounding_w(layout, senders))[senders]
        pilots.silence()
        partners = receivers_partners(layout)
        self._frequencies.align(pilots.radios[senders], allowed_w, pilots.lease_s, partners, False)
        pilots.assign_again()
        pilots.apply(resume_w)

    def due_for_probe(self, age_s: Array, available: Mask, period_s: float) -> Mask:
        """Links whose gain is getting old. Those nearly due come along, to keep the rounds few."""
        waited_s: Array = np.minimum(age_s, self._clock.now_s() - self._probed_s)
        if not np.any(available & (waited_s > period_s)):
            return np.zeros_like(available)
        return available & (waited_s > period_s / 2)

    def probe(self, layout: Layout, which: Mask, resume_w: Array) -> Mask:
        """Measures these links beside the others, and returns those that it could."""
        pilots, group, listeners = self._pilots, self._pilots.group, layout.listeners
        which = which & np.isin(np.arange(len(which)), group)
        if not which.any():
            return which
        probe_w = self._guard.limit(self._sounding_w(layout, which), _PROBE_SHARE)
        pilots.apply(self._guard.limit(np.maximum(probe_w, resume_w)))
        readings = pilots.measure(listeners, np.zeros(len(listeners), bool))
        sent_w = np.where(which, pilots.power_w, 0)[group]
        if not (pilots.lapsed or self._fleet.halted):
            self._survey.gains.update(self._clock.now_s(), readings, group, sent_w)
            self._frequencies.track(readings, pilots.radios[group], pilots.power_w[group] > 0)
        pilots.apply(resume_w)
        self._probed_s[which] = self._clock.now_s()
        return which

    def measure_noise(self, noise: NoiseEstimator, period_s: float, resume_w: Array) -> None:
        """Turns the links right down, at most once a period, to see what is left under them."""
        if self._clock.now_s() - self._hushed_s < period_s:
            return
        pilots, listeners = self._pilots, np.flatnonzero(noise.in_doubt)
        self._hushed_s = self._clock.now_s()
        pilots.apply(np.minimum(pilots.min_power_w, resume_w))
        noise.update(self._fleet.measure(listeners, pilots.slots, np.zeros(len(listeners), bool)))
        pilots.apply(resume_w)

    def overhear(self, layout: Layout, confirmed: Mask, resume_w: Array) -> None:
        """Mutes the links, so that their transmitters can measure the radars that are on."""
        due = self._clock.now_s() - self._listened_s >= _LISTEN_PERIOD_S - 1e-9
        returned, self._confirmed = confirmed & ~self._confirmed, confirmed
        sources = {
            number: source
            for number, source in enumerate(self._survey.sources)
            if isinstance(source, Overheard)
            and confirmed[number]
            and (due or returned[number] or len(source) < _FIRST_SNAPSHOTS)
        }
        if not sources or not len(layout.links):
            return
        self._listened_s = self._clock.now_s()
        self._pilots.silence()
        listeners = np.union1d(layout.link_tx, layout.sensor_radios)
        readings = self._fleet.measure(listeners, 0, np.ones(len(listeners), bool))
        self._pilots.apply(resume_w)

        peaks_w = radar_peaks_w(readings, layout.incumbents)
        # Where a radar was not confirmed, the pulses or the noise there bound what it gave.
        bound_w = _UNHEARD_PEAK_SNR * readings.noise_w
        for column, radio in enumerate(listeners):
            found = readings.detections.get(radio)
            if found and found.peak_dbfs is not None:
                peak_dbm = found.peak_dbfs + readings.full_scale_dbm[column]
                bound_w[column] = max(bound_w[column], 10 ** (peak_dbm / 10 - 3))
        at = np.searchsorted(listeners, layout.link_tx)
        usable = (readings.answered & ~readings.clipped)[at]
        for number, source in sources.items():
            plan = layout.incumbents[number]
            if np.isfinite(peaks_w[number]).any() and usable.any():
                heard_w = np.where(np.isnan(peaks_w[number]), bound_w, peaks_w[number])[at]
                gain_db = to_db(heard_w / plan.power_w) + plan.reciprocity_margin_db
                known_db = source.gains(plan, layout).mean_db
                source.add(np.where(usable, gain_db, known_db), plan, layout)
