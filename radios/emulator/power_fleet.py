"""A fleet that computes only the readings, with their errors, for labs too large for samples."""

import functools
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from radios.dsp.signals import Radar, Signal, Tone
from radios.dsp.waveforms import WAVEFORM_LEVEL_DBFS
from radios.emulator.air import Air
from radios.emulator.draws import stream
from radios.emulator.power_orders import Transmitters
from radios.emulator.power_pulses import HeardRadar, detect
from radios.emulator.power_receivers import Receivers
from radios.emulator.unit import Unit
from radios.errors import RadioError
from radios.fleet import Applied, Band, NodeInfo, Recording
from radios.levels import Levels, NominalLevels
from radios.radio import RadioInfo
from radios.readings import Readings
from radios.units import Array, Indices, Mask, from_db, to_watts

_CAPTURE_TRIES = 2  # a node takes a lost capture again, once


@dataclass(frozen=True)
class _Heard:
    """True powers at the listeners."""

    combs_w: Array  # [listener, slot]
    tones_w: Mapping[float, Array]  # by offset
    other_w: Array  # all steady signals that are not this round's combs, tones included
    radars: list[HeardRadar]

    @property
    def peak_w(self) -> Array:
        peaks_w = (radar.strongest_w for radar in self.radars)
        return functools.reduce(np.maximum, peaks_w, np.zeros_like(self.other_w))


class PowerFleet:
    """Implements `Fleet` as a `LocalFleet` on the same air would, but for oscillators and echoes.

    A calibration counts as one offset for the transmitter, and one for the receiver.
    """

    max_slots = sys.maxsize

    def __init__(
        self,
        air: Air,
        band: Band,
        models: Sequence[str],
        calibrations: Sequence[Callable[[RadioInfo], Levels] | None] | None = None,
    ) -> None:
        self.band = band
        self.faults: dict[int, str] = {}
        self._air = air
        nodes, tx_error_db, rx_error_db = [], [], []
        for radio, (unit, model) in enumerate(zip(air.units, models, strict=True)):
            tuned = unit.tuned(band.center_hz, band.sample_rate_hz)
            levels_for = calibrations[radio] if calibrations else None
            levels = levels_for(tuned) if levels_for else NominalLevels(unit.profile, tuned)
            tx_db, rx_db = ((g.min_db + g.max_db) / 2 for g in (tuned.tx_gain, tuned.rx_gain))
            believed_dbm = levels.tx_full_scale_dbm(tx_db) - unit.pad_db
            tx_error_db.append(unit.tx_full_scale_dbm(tx_db) - believed_dbm)
            believed_dbm = levels.rx_full_scale_dbm(rx_db) + unit.pad_db
            rx_error_db.append(believed_dbm - unit.rx_full_scale_dbm(rx_db))
            nodes.append(_describe(unit, model, band, levels, tx_error_db[-1]))
        self.nodes = tuple(nodes)
        self._transmitters = Transmitters(air, band, nodes, np.array(tx_error_db))
        self._receivers = Receivers(air.units, band, np.array(rx_error_db))
        self._pad_db = np.array([unit.pad_db for unit in air.units])
        self._rng = stream(air.seed, "readings")

    @property
    def halted(self) -> bool:
        return self._transmitters.halted

    def true_power_w(self) -> Array:
        """What each radio truly sends now; for a radar, its peak."""
        return self._transmitters.power_w(self._air.clock.now_s())

    def assign(self, signals: Mapping[int, Signal]) -> None:
        self._transmitters.assign(signals)

    def transmit(self, radios: Indices, power_dbm: Array, lease_s: float) -> Applied:
        radios = np.asarray(radios, np.intp)
        applied_dbm, failures = self._transmitters.order(
            radios, np.asarray(power_dbm, float), lease_s
        )
        self._note(radios, failures)
        return Applied(applied_dbm)

    def shift_frequency(self, radios: Indices, offset_hz: Array) -> None:
        """There are no oscillators to correct, so this only finds out who answers."""
        self._answering(np.asarray(radios, np.intp), capturing=False)

    def measure(
        self, listeners: Indices, slots: int, sensing: Mask, sensing_captures: int = 1
    ) -> Readings:
        listeners, sensing = np.asarray(listeners, np.intp), np.asarray(sensing, bool)
        answered = self._answering(listeners)
        heard = self._hear(listeners, slots, sensing_captures)
        level = self._receivers.range(listeners, heard.combs_w, heard.other_w, heard.peak_w)
        signal_w, below_floor, error_db = self._receivers.read_combs(
            listeners, heard.combs_w, level, self._rng
        )
        sensors = np.flatnonzero(sensing & answered)
        found, valid = detect(heard.radars, level, sensors, self._rng)
        error_db_each = self._receivers.error_db[listeners]
        spread = self._rng.standard_normal(len(listeners)) / np.sqrt(self.band.capture_samples)
        noise_w = level.noise_w * from_db(error_db_each) * (1 + spread)
        rx_gain_db, full_scale_dbm = level.gain_db.copy(), level.full_scale_dbm + error_db_each
        if not answered.all():
            for values in (signal_w, error_db, noise_w, rx_gain_db, full_scale_dbm):
                values[~answered] = np.nan
            below_floor[~answered] = True
        return Readings(
            listeners=listeners,
            answered=answered,
            signal_w=signal_w.T,
            below_floor=below_floor.T,
            error_db=error_db.T,
            offset_hz=None,
            noise_w=noise_w,
            valid=valid & answered & ~level.clipped,
            clipped=level.clipped & answered,
            rx_gain_db=rx_gain_db,
            full_scale_dbm=full_scale_dbm,
            detections=dict(zip(listeners[sensors].tolist(), found, strict=True)),
        )

    def find_tone(self, listeners: Indices, offset_hz: float) -> tuple[Array, Array]:
        listeners = np.asarray(listeners, np.intp)
        answered = self._answering(listeners)
        heard = self._hear(listeners, 0, 1)
        tone_w = heard.tones_w.get(offset_hz, np.zeros(len(listeners)))
        other_w = np.maximum(heard.other_w - tone_w, 0)
        level = self._receivers.range(listeners, tone_w[:, None], other_w, heard.peak_w)
        power_w = self._receivers.read_tone(listeners, tone_w, level, self._rng)
        power_w[~answered] = np.nan
        return 0 * power_w, power_w

    def record(
        self, radio: int, samples: int | None = None, rx_gain_db: float | None = None
    ) -> Recording:
        raise RadioError(
            'There are no samples to record at air.fidelity = "power". Set it to "iq".'
        )

    def halt(self) -> Mapping[str, str]:
        self._transmitters.halt()
        return {self.nodes[radio].name: why for radio, why in dict(self.faults).items()}

    def rearm(self) -> None:
        self._transmitters.halted = False

    def close(self) -> Mapping[str, str]:
        self.halt()
        return {}

    def _note(self, asked: Indices, failures: Mapping[int, str]) -> None:
        if self.faults:
            for radio in self.faults.keys() & asked.tolist():
                self.faults.pop(radio, None)
        self.faults.update(failures)

    def _answering(self, radios: Indices, capturing: bool = True) -> Mask:
        faults = self._air.faults
        failures = faults.unreachable()
        for radio in faults.overflowing() if capturing else ():
            if radio in radios and radio not in failures:
                lost = [faults.lose_capture(radio) for _ in range(_CAPTURE_TRIES)]
                if all(lost):
                    failures[radio] = str(lost[-1])
        failures = {radio: why for radio, why in failures.items() if radio in radios}
        self._note(radios, failures)
        return ~np.isin(radios, list(failures)) if failures else np.ones(len(radios), bool)

    def _hear(self, listeners: Indices, slots: int, captures: int) -> _Heard:
        air, senders, band = self._air, self._transmitters, self.band
        time_s = air.clock.now_s()
        power_w = senders.power_w(time_s)

        # A column for each slot, whether its sender is on or not, and then one for everything
        # else. So the same part of the gain matrix is asked for from one step to the next.
        owner = np.full(slots, -1)
        combs = np.flatnonzero(senders.slots == slots) if slots else owner
        for claimants in (combs, combs[power_w[combs] > 0]):
            owner[senders.slot[claimants]] = claimants
        rest = power_w > 0
        rest[list(senders.radars)] = True
        rest[owner[owner >= 0]] = False
        others = np.flatnonzero(rest)
        radios = np.concatenate([np.maximum(owner, 0), others])
        run_time_s = air.channel.run_time_s(time_s)
        outsiders = air.outsiders
        sent_w = np.concatenate(
            [
                np.where(owner >= 0, power_w[owner], 0),
                power_w[others],
                [to_watts(each.power_dbm) * each.is_on(run_time_s) for each in outsiders],
            ]
        )
        ends = np.concatenate([radios, np.arange(len(self.nodes), air.channel.size)])
        heard_w = air.channel.gain(time_s, ends, listeners).T * sent_w.astype(np.float32)
        place = np.full(len(self.nodes), -1)
        place[listeners] = np.arange(len(listeners))
        if len(own := np.flatnonzero(place[radios] >= 0)):
            leak_db = 2 * self._pad_db[radios[own]] - air.channel.propagation.isolation_db
            heard_w[place[radios[own]], own] = sent_w[own] * from_db(leak_db)

        tones_w: dict[float, Array] = {}
        other_w, radars = np.zeros(len(listeners)), []
        for column in np.flatnonzero(sent_w[slots:]) + slots:
            end, column_w = int(ends[column]), heard_w[:, column]
            radar = senders.radars.get(end)
            if end >= len(self.nodes):
                outsider = outsiders[end - len(self.nodes)]
                other_w += column_w * outsider.share_in_band(band.center_hz, band.sample_rate_hz)
                if isinstance(outsider.signal, Radar):
                    radar = (outsider.signal, outsider.since_s)
            elif slots and senders.slots[end] == slots:
                heard_w[:, senders.slot[end]] += column_w
            elif radar is None:
                other_w += column_w
                if isinstance(tone := senders.sending[end], Tone):
                    tones_w[tone.offset_hz] = tones_w.get(tone.offset_hz, 0.0) + column_w
            if radar is not None:
                peak_w = column_w.astype(float)
                radars.append(HeardRadar.of(radar[0], band, time_s - radar[1], captures, peak_w))
        return _Heard(heard_w[:, :slots], tones_w, other_w, radars)


def _describe(unit: Unit, model: str, band: Band, levels: Levels, error_db: float) -> NodeInfo:
    gains = unit.profile.tx_gain
    lowest_dbm, highest_dbm = (
        round(unit.tx_full_scale_dbm(gain_db) - error_db + WAVEFORM_LEVEL_DBFS, 9)
        for gain_db in (gains.min_db, gains.max_db)
    )
    return NodeInfo(
        name=unit.name,
        model=model,
        serial=unit.serial,
        min_power_dbm=lowest_dbm,
        max_power_dbm=min(highest_dbm, band.max_power_dbm),
        power_step_db=gains.step_db,
        max_input_dbm=unit.profile.max_input_dbm + unit.pad_db,
        calibration=levels.kind,
    )
