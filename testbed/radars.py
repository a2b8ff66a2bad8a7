"""Plays the lab's radars by their timetables. The controller learns of them only by listening."""

import math
from collections.abc import Sequence

import msgspec
import numpy as np

from controller.events import EventLog
from controller.layout import Layout
from controller.loop import Loop
from controller.pilots import Pilots
from controller.presence import shares_its_rate
from controller.sounding import Sounder
from controller.survey import foreign_radar_limit
from radios.dsp.comb import pieces_in
from radios.dsp.signals import Radar
from radios.dsp.trains import RATE_RANGE_HZ
from radios.emulator.draws import stream
from radios.errors import BadInput
from radios.fleet import SILENT_DBM, Band
from radios.units import Array, Mask, from_db, to_db, to_dbm, to_watts
from testbed.bench import Bench
from testbed.lab import Lab
from testbed.lab.sections import TIME_TOLERANCE_S, is_on

_LINKS_SKIRT_DB = -30.0  # what is left of the combs once the detector has removed them
_FEWEST_PULSES = 3  # that show a rate
_LISTENING_SHARE = 0.65
_MOST_OF_A_PIECE = 0.25  # the detector's longest box is an eighth, and needs quiet beside it
_MOST_DUTY = 0.4


def sensor_captures(lab: Lab, band: Band) -> int:
    """How many captures the sensors take end to end in a step."""
    radars = [incumbent.signal() for incumbent in lab.incumbents.values()]
    if lab.control.sensor_captures or not any(r.pulses_per_burst or r.rotation_s for r in radars):
        return lab.control.sensor_captures or 1
    return min(max(int(_LISTENING_SHARE * lab.control.period_s / band.capture_s), 1), 16)


class Radars:
    """Sounds each radar's paths first, so that its pulses can damage no receiver."""

    def __init__(self, bench: Bench, lab: Lab, layout: Layout, loop: Loop, log: EventLog) -> None:
        self._fleet, self._log = bench.fleet, log
        number = {name: number for number, name in enumerate(lab.radios)}
        played = [each.radio for each in lab.incumbents.values()]
        self._ours = np.array([radio is not None for radio in played], bool)
        self._timed = self._ours | (bench.emulation is not None)  # whose timetable is known to hold
        self._radios = np.array([number[radio] for radio in played if radio is not None], np.intp)
        self.gain_db: Array = np.full((len(played), len(number)), np.nan, np.float32)
        self.sending = self._radios[:0]
        self._harmless_dbm: Array = np.zeros(0)
        self._max_dbm = np.array([self._fleet.nodes[r].max_power_dbm for r in self._radios])
        if len(self._radios):
            self._sound(bench, lab, layout, loop)
        self.check(lab)
        self.configure(lab)
        self._warn_if_unheard(lab, layout, loop)
        self._warn_of_pulse_rates(layout, lab)
        self._warn_of_long_pulses(lab)
        self._warn_of_short_spans(lab)

    def _sound(self, bench: Bench, lab: Lab, layout: Layout, loop: Loop) -> None:
        pilots = Pilots(bench.fleet, bench.clock, self._radios, lab.control.lease_s)
        limit = foreign_radar_limit(bench.fleet, layout.incumbents, layout.position_m[self._radios])
        allowed_w = limit(to_watts(self._asked_dbm(lab)))
        if not lab.links:
            loop.frequencies.align(self._radios, allowed_w, lab.control.lease_s, {})
        sounder = Sounder(bench.fleet, bench.clock, pilots, loop.survey.quiet_w, limit)
        sounder.sound(allowed_w)
        self.gain_db[self._ours] = np.where(sounder.gains.is_bound, np.nan, sounder.gains.mean_db).T
        self._harmless_dbm = to_dbm(sounder.harmless_power_w())

    def _asked_dbm(self, lab: Lab) -> Array:
        return np.array([e.power_dbm for e in lab.incumbents.values() if e.radio is not None])

    def check(self, lab: Lab) -> None:
        names = np.array(list(lab.incumbents), object)[self._ours]
        sent_dbm = np.minimum(self._asked_dbm(lab), self._max_dbm)
        for name, power_dbm, harmless_dbm in zip(names, sent_dbm, self._harmless_dbm, strict=True):
            if power_dbm > harmless_dbm + 1e-3:
                raise BadInput(
                    f"incumbents.{name}.power_dbm: pulses of {power_dbm:g} dBm would bring a "
                    f"receiver near its damage limit. Use {math.floor(harmless_dbm)} dBm or less, "
                    "or add pads."
                )

    def configure(self, lab: Lab) -> None:
        self._incumbents, self._lease_s = list(lab.incumbents.values()), lab.control.lease_s
        self._power_dbm = np.minimum(self._asked_dbm(lab), self._max_dbm)
        ours = [(name, each) for name, each in lab.incumbents.items() if each.radio is not None]
        for (name, each), radio, power_dbm in zip(ours, self._radios, self._power_dbm, strict=True):
            self._fleet.assign({int(radio): _out_of_step(each.signal(), lab.seed, name)})
            if power_dbm < each.power_dbm:
                text = f"The radio of {name} reaches only {power_dbm:g} dBm, and sends that."
                self._log.begin(("weak radar", name), "warning", "radar_power", text)

    def play(self, time_s: float) -> tuple[Mask, Mask]:
        """Renews each radar's lease, or silences it. Returns those due, and those that failed."""
        due = np.array([each.is_on(time_s) for each in self._incumbents], bool)
        on: Mask = due & self._timed
        failed = np.zeros_like(on)
        if len(self._radios):
            power_dbm = np.where(due[self._ours], self._power_dbm, SILENT_DBM)
            applied = self._fleet.transmit(self._radios, power_dbm, self._lease_s)
            sending = applied.power_dbm > SILENT_DBM
            self.sending, failed[self._ours] = self._radios[sending], due[self._ours] & ~sending
        return on, failed

    def or_heard(self, on: Mask, causes: Sequence[str]) -> Mask:
        """On the air, only the sensors can say when somebody else's radar is on."""
        heard = np.array([cause in ("radar", "hold") for cause in causes], bool)
        return np.where(self._timed, on, heard)

    def learn_gains(self, layout: Layout, peak_w: Array, causes: Sequence[str]) -> None:
        """From the pulses at the sensors, where the antenna stands still."""
        for number, (each, plan) in enumerate(
            zip(self._incumbents, layout.incumbents, strict=True)
        ):
            heard = np.isfinite(peak_w[number])
            if each.rotation_s is None and causes[number] == "radar":
                gain_db = to_db(peak_w[number, heard] / plan.power_w)
                self.gain_db[number, layout.sensor_radios[heard]] = gain_db

    def _warn_if_unheard(self, lab: Lab, layout: Layout, loop: Loop) -> None:
        survey, sensors = loop.survey, layout.sensor_radios
        links_w = layout.links.max_power_w @ survey.gains.gain(sensors)
        floor_w = survey.quiet_w[sensors] + links_w * from_db(_LINKS_SKIRT_DB)
        for number, (name, each) in enumerate(lab.incumbents.items()):
            gain_db = np.nan_to_num(self.gain_db[number, sensors], nan=-np.inf)
            if each.radio is None:
                if survey.path_loss is None:
                    continue
                apart_m = layout.position_m[sensors] - layout.incumbents[number].tx_position_m
                gain_db = survey.path_loss.gain_db(np.linalg.norm(apart_m, axis=1))
            needed_db = _needed_snr_db(each.signal(), lab.band.sample_rate_hz)
            power_dbm = to_dbm(layout.incumbents[number].power_w)
            short_db = float(np.min(to_dbm(floor_w) + needed_db - power_dbm - gain_db))
            if short_db > 0:
                by = f", by about {short_db:.0f} dB" if math.isfinite(short_db) else ""
                text = (
                    f"No sensor can be sure to hear {name} over the links at full power{by}. "
                    "Move a sensor toward it or away from the links, or lower the links' "
                    "max_power_dbm."
                )
                self._log.add("warning", "radar_unheard", text)

    def _warn_of_short_spans(self, lab: Lab) -> None:
        period_s = lab.control.period_s
        for name, each in lab.incumbents.items():
            for start_s, end_s in each.on_s or ():
                first_step_s = period_s * math.ceil((start_s - TIME_TOLERANCE_S) / period_s)
                if not is_on(((start_s, end_s),), first_step_s):
                    text = (
                        f"No step falls in the span [{start_s:g}, {end_s:g}] of {name}, so it is "
                        "not scored. Lengthen it, or lower control.period_s."
                    )
                    self._log.add("warning", "short_span", text)
                    break

    def _warn_of_pulse_rates(self, layout: Layout, lab: Lab) -> None:
        listening_s = self._fleet.band.capture_s * sensor_captures(lab, self._fleet.band)
        for plan in layout.incumbents:
            if plan.pulse_rate_hz < RATE_RANGE_HZ[0]:
                text = (
                    f"{plan.name} sends under {RATE_RANGE_HZ[0]:g} pulses a second, so sensors "
                    "cannot confirm it, and its pulses may fall between captures. Raise "
                    "control.hold_s or control.sensor_captures, and leave "
                    "control.require_confirmed_radar off."
                )
                self._log.add("warning", "radar_slow", text)
            elif plan.pulse_rate_hz * listening_s < _FEWEST_PULSES:
                text = (
                    f"Sensors hear under {_FEWEST_PULSES} pulses of {plan.name} in a step, so they "
                    "may miss it, or fail to confirm it. Raise band.capture_samples or "
                    "control.sensor_captures."
                )
                self._log.add("warning", "radar_slow", text)
            if plan.knowledge == "overheard" and shares_its_rate(plan, layout.incumbents):
                text = (
                    f"Another incumbent has the pulse rate of {plan.name}, so overhearing cannot "
                    "tell them apart and takes the stronger path of the two. Give each its own "
                    "pulse_rate_hz."
                )
                self._log.add("warning", "radar_alike", text)

    def _warn_of_long_pulses(self, lab: Lab) -> None:
        band = self._fleet.band
        piece_s = band.capture_s / pieces_in(band.capture_samples)
        for name, each in lab.incumbents.items():
            radar = each.signal()
            if radar.pulse_width_s > _MOST_OF_A_PIECE * piece_s:
                text = (
                    f"A pulse of {name} fills over a quarter of the samples that are searched at "
                    "once, so sensors may take it for noise. Shorten pulse_width_s, raise "
                    "band.capture_samples (up to 65536), or lower band.sample_rate_hz."
                )
                self._log.add("warning", "radar_long", text)
            elif (duty := radar.pulse_width_s * radar.pulse_rate_hz) > _MOST_DUTY:
                text = (
                    f"The pulses of {name} fill {duty:.0%} of the time. Over {_MOST_DUTY:.0%}, "
                    "sensors may take them for noise, and gains may be misread while it is on. "
                    "Lower pulse_width_s or pulse_rate_hz."
                )
                self._log.add("warning", "radar_long", text)


def _out_of_step(radar: Radar, seed: int, name: str) -> Radar:
    """Radars switch on just before a capture. A burst that began there would never be missed."""
    if radar.pulses_per_burst is None and radar.rotation_s is None:
        return radar
    return msgspec.structs.replace(radar, delay_cycles=stream(seed, "radar", name).random())


def _needed_snr_db(radar: Radar, sample_rate_hz: float) -> float:
    """The peak over the floor at which the detector confirms a train, with 3 dB to spare."""
    in_band = min(1.0, sample_rate_hz / max(radar.chirp_hz, 1.0))
    samples = radar.pulse_width_s * in_band * sample_rate_hz
    return max(13 - 8 * math.log10(samples), 0) + 3
