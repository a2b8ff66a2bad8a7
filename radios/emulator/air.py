"""The air at IQ level: every receiver hears the sum of all transmitters."""

import math
import threading
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from radios.clock import Clock, VirtualClock
from radios.emulator import front_end
from radios.emulator.channel import Channel
from radios.emulator.draws import stream
from radios.emulator.faults import Faults
from radios.emulator.mixing import mix, signal_rows
from radios.emulator.multipath import Multipath, draw_multipath
from radios.emulator.outsiders import Outsider
from radios.emulator.settings import Buffer, Buffers, Settings, Tuning
from radios.emulator.unit import Unit
from radios.units import Array, Indices, Samples, from_db, to_db

_PREPARED_FOR_S = 0.25  # on the wall clock, how long a prepared round waits for its listeners


class _Playing(NamedTuple):
    buffer: Buffer
    since_s: float


@dataclass
class _Round:
    """What is on the air in one window of time, for the receivers of one tuning."""

    time_s: float
    samples: int
    state: tuple[int, object]
    sent: Samples  # [transmitter, sample], in square-root milliwatts
    taps: Samples  # [transmitter, radio, tap]
    spacing: int
    heard: dict[int, Samples] = field(default_factory=dict)


class Air:
    """Radios are numbered by their place in `units`; in the channel, outsiders follow them.

    Safe to use from any thread. A radio's samples do not depend on who else captured, or when.
    """

    def __init__(
        self,
        units: Sequence[Unit],
        channel: Channel,
        clock: Clock,
        outsiders: Sequence[Outsider] = (),
        *,
        seed: int = 0,
    ) -> None:
        _keep_freed_memory()
        self.units, self.outsiders = tuple(units), tuple(outsiders)
        self.channel, self.clock, self.seed = channel, clock, seed
        self.faults = Faults([unit.name for unit in units], clock)
        self.faults.on_drop.append(lambda radio: self.configure(radio, tx_on=False, waveform=None))
        self._settings = [Settings()] * len(units)
        self._buffers = [Buffers(unit) for unit in units]
        self._playing: dict[int, _Playing] = {}
        self._cable: Array | None = None
        self._version = 0
        self._noise: dict[int, np.random.Generator] = {}
        self._multipath: tuple[tuple[int, float], Multipath] | None = None
        self._rounds: dict[tuple[Tuning, int], _Round] = {}
        self._waiting: dict[int, _Round] = {}
        self._lock = threading.Lock()  # never held for long, so that silencing is quick
        self._mixing = threading.Lock()

    def settings(self, radio: int) -> Settings:
        return self._settings[radio]

    def configure(self, radio: int, **changes: Any) -> None:
        """Changes fields of a radio's `Settings`. A waveform starts from its first sample."""
        playing = None
        if "waveform" in changes or radio not in self._playing:
            buffer = self._buffers[radio].load(changes.get("waveform"))
            playing = _Playing(buffer, self.clock.now_s() + self.units[radio].latency_s)
        with self._lock:
            self._settings[radio] = replace(self._settings[radio], **changes)
            if playing is not None:
                self._playing[radio] = playing
            self._version += changes.keys() != {"rx_gain_db"}

    def update(self, outsiders: Sequence[Outsider]) -> None:
        """Takes the same outsiders with new settings."""
        with self._lock:
            self.outsiders = tuple(outsiders)
            self._version += 1

    def cable(self, a: int, b: int, loss_db: float) -> None:
        """Joins two radios' pads by a cable, in place of the air, until `uncable`."""
        gain = np.zeros((self.channel.size, len(self.units)), np.float32)
        gain[a, b] = gain[b, a] = from_db(-loss_db)
        with self._lock:
            self._cable, self._version = gain, self._version + 1

    def uncable(self) -> None:
        with self._lock:
            self._cable, self._version = None, self._version + 1

    def gain_db(self) -> Array:
        """The true gains now, [transmitter, receiver], with a last row for each outsider."""
        return to_db(self._gain(self.clock.now_s()).astype(float))

    def clock_error_ppm(self, radio: int) -> float:
        """The true error now, trim included."""
        error_ppm = self.units[radio].clock_error_ppm(self.clock.now_s())
        return error_ppm + self._settings[radio].trim_ppm

    def frequency_error_hz(self, radio: int) -> float:
        """How far the receiver's oscillator truly is from where it was tuned, shift included."""
        rx_hz = self._settings[radio].rx_hz
        return self._oscillator(radio, self._settings[radio], rx_hz, rx_hz, self.clock.now_s())[0]

    def power_dbm(self, radio: int, *, peak: bool = False) -> float:
        """What a radio truly sends now, at the outer end of its pad, its carrier leak aside."""
        with self._lock:
            settings, playing = self._settings[radio], self._playing.get(radio)
        if playing is None or not settings.tx_on:
            return -math.inf
        level_db = to_db(playing.buffer.peak_power if peak else playing.buffer.mean_power)
        return float(self.units[radio].tx_full_scale_dbm(settings.tx_gain_db) + level_db)

    def prepare(self, listeners: Iterable[int] | Indices, samples: int) -> None:
        """Mixes for all of these radios at once, ahead of their captures. It only saves time."""
        groups: dict[Tuning, list[int]] = {}
        for radio in sorted(map(int, listeners)):
            if self._settings[radio].sample_rate_hz:
                groups.setdefault(self._settings[radio].tuning, []).append(radio)
        time_s = self.clock.now_s()
        with self._mixing:
            self._waiting = {}
            for tuning, radios in groups.items():
                found = self._round(tuning, time_s, samples)
                heard = mix(found.taps[:, radios], found.sent, found.spacing)
                found.heard = dict(zip(radios, heard, strict=True))
                if not isinstance(self.clock, VirtualClock):
                    self._waiting |= dict.fromkeys(radios, found)

    def receive(self, radio: int, samples: int, start_s: float | None = None) -> Samples:
        """A radio's samples from now, or from `start_s`. It neither waits nor moves the clock."""
        unit, settings = self.units[radio], self._settings[radio]
        tuning = settings.tuning
        with self._mixing:
            found = self._prepared(radio, samples) if start_s is None else None
            time_s = self.clock.now_s() if start_s is None else start_s
            found = found or self._round(tuning, time_s, samples)
            if radio not in self._noise:
                self._noise[radio] = stream(self.seed, "noise", unit.name)
        heard = found.heard.get(radio)
        if heard is None:
            heard = mix(found.taps[:, [radio]], found.sent, found.spacing)[0]

        impairments, rate_hz = unit.profile.impairments, settings.sample_rate_hz
        full_scale_dbm = unit.rx_full_scale_dbm(settings.rx_gain_db)
        error_hz, turns = self._oscillator(
            radio, settings, settings.rx_hz, tuning.center_hz, found.time_s
        )
        baseband = np.empty(samples, np.complex64)
        turns += unit.rx_phase / math.tau
        front_end.carrier(-turns, -error_hz / rate_hz, baseband, 10 ** (-full_scale_dbm / 20))
        place = unit.rx_noise_place + round(found.time_s * rate_hz)
        baseband *= front_end.jitter(impairments, rate_hz, place, samples)
        baseband *= heard
        thermal_dbm = front_end.thermal_noise_dbm(impairments, rate_hz) + unit.noise_offset_db
        thermal = from_db(thermal_dbm - full_scale_dbm)
        return front_end.digitise(unit, baseband, thermal, self._noise[radio])

    def _oscillator(
        self, radio: int, settings: Settings, tuned_hz: float, reference_hz: float, time_s: float
    ) -> tuple[float, float]:
        """Its frequency in Hz and its phase in turns, against a perfect one at `reference_hz`."""
        unit = self.units[radio]
        set_hz = tuned_hz + settings.shift_hz + self.faults.jumps_hz.get(radio, 0.0)
        steady_hz = set_hz - reference_hz + 1e-6 * settings.trim_ppm * set_hz
        return (
            steady_hz + 1e-6 * unit.clock_error_ppm(time_s) * set_hz,
            steady_hz * time_s + unit.clock_lead_s(time_s) * set_hz,
        )

    def _gain(self, time_s: float) -> Array:
        radios = np.arange(len(self.units))
        cable = self._cable
        if cable is None:
            gain = self.channel.gain(time_s, np.arange(self.channel.size), radios).copy()
        else:
            gain = cable.copy()
        # A radio's own leak is inside it, so the pad that both of its levels count is given back.
        pad_db = np.array([unit.pad_db for unit in self.units])
        gain[radios, radios] += from_db(2 * pad_db - self.channel.propagation.isolation_db)
        return gain

    def _state(self) -> tuple[int, object]:
        return self._version + self.channel.version, self.faults.jumps_hz

    def _prepared(self, radio: int, samples: int) -> _Round | None:
        """The wall clock moves between `prepare` and a capture, so a round serves each once."""
        found = self._waiting.pop(radio, None)
        if found is None or self.clock.now_s() - found.time_s > _PREPARED_FOR_S:
            return None
        return found if (found.samples, found.state) == (samples, self._state()) else None

    def _round(self, tuning: Tuning, time_s: float, samples: int) -> _Round:
        with self._lock:
            state, settings, playing = self._state(), list(self._settings), dict(self._playing)
        key = (tuning, samples)
        self._rounds = {
            k: kept
            for k, kept in self._rounds.items()
            if (kept.time_s, kept.state) == (time_s, state)
        }
        if key in self._rounds:
            return self._rounds[key]

        multipath = self._paths(tuning.sample_rate_hz)
        taps = multipath.taps if self._cable is None else np.ones_like(multipath.taps[:, :, :1])
        spacing = max(1, round(multipath.spacing_s * tuning.sample_rate_hz))
        lead = (taps.shape[2] - 1) * spacing
        radios = [r for r, each in enumerate(settings) if each.reaches(tuning)]
        run_time_s = self.channel.run_time_s(time_s)
        outsiders = [k for k, each in enumerate(self.outsiders) if each.is_on(run_time_s)]
        rows = radios + [len(settings) + k for k in outsiders]

        sent = signal_rows(len(rows), lead + samples)
        first_s = time_s - lead / tuning.sample_rate_hz
        for radio, row in zip(radios, sent, strict=False):
            self._send(radio, settings[radio], playing[radio], tuning, first_s, row)
        for k, row in zip(outsiders, sent[len(radios) :], strict=True):
            self.outsiders[k].send(*tuning, first_s, row)
        taps = np.sqrt(self._gain(time_s)[rows, :, None]) * taps[rows, : len(settings)]

        self._rounds[key] = _Round(time_s, samples, state, sent, taps, spacing)
        return self._rounds[key]

    def _send(
        self, radio: int, settings: Settings, playing: _Playing, tuning: Tuning, time_s: float,
        out: Samples,
    ) -> None:  # fmt: skip
        unit, rate_hz = self.units[radio], tuning.sample_rate_hz
        error_hz, turns = self._oscillator(
            radio, settings, settings.tx_hz, tuning.center_hz, time_s
        )
        amplitude = 10 ** (unit.tx_full_scale_dbm(settings.tx_gain_db) / 20)
        front_end.carrier(turns + unit.tx_phase / math.tau, error_hz / rate_hz, out, amplitude)
        place = unit.tx_noise_place + round(time_s * rate_hz)
        out *= front_end.jitter(unit.profile.impairments, rate_hz, place, len(out))
        error_ppm = unit.mean_clock_error_ppm + settings.trim_ppm
        sending_hz = settings.sample_rate_hz * (1 + 1e-6 * error_ppm)
        start = (time_s - playing.since_s) * sending_hz
        step, offset = sending_hz / rate_hz, settings.offset_in(tuning)
        out *= playing.buffer.sent.window(start, step, offset, len(out))

    def _paths(self, sample_rate_hz: float) -> Multipath:
        model = self.channel.propagation
        key = (model.taps, model.delay_spread_s)
        if self._multipath is None or self._multipath[0] != key:
            drawn = draw_multipath(self.seed, self.channel.size, *key, sample_rate_hz)
            self._multipath = (key, drawn)
        return self._multipath[1]


def _keep_freed_memory() -> None:
    """Once glibc has freed a block this large, it keeps smaller ones for reuse (see mallopt(3)).

    Otherwise every temporary array of a capture is paged in afresh, which doubles the time.
    """
    np.empty(31 << 20, np.uint8)
