"""A radio with its calibration, its DSP and its lease: the first layer of safety."""

import bisect
import contextlib
import math
import threading
from collections.abc import Callable, Iterator

import numpy as np

from radios.clock import Clock
from radios.dsp.analyser import Analyser
from radios.dsp.signals import Signal, Tone
from radios.dsp.tone import find_tone
from radios.dsp.waveforms import WAVEFORM_LEVEL_DBFS, waveform
from radios.errors import BadInput, CaptureLost, OrderRefused, RadioError
from radios.fleet import MAX_LEASE_S, SILENT_DBM, Band, NodeInfo, Recording
from radios.levels import Levels, NominalLevels
from radios.profile import load_profile
from radios.radio import Capture, Radio, RadioInfo
from radios.ranging import Level, Ranger
from radios.readings import Reading
from radios.units import to_watts

_MAX_SHIFT_PPM = 200.0
_TONE_SEARCH_PPM = 80.0  # two clocks at 25 ppm each, and their drift
_RANGING_TRIES = 5
_RECAPTURE_DB = 10.0  # this far under range, the converter's noise shows


class Node:
    """Tunes the radio and leaves it silent. Levels are at the outer end of its pad.

    Whoever owns a node calls `check_lease` often. `halt` and `check_lease` may come from another
    thread if the radio allows that.
    """

    def __init__(
        self,
        name: str,
        radio: Radio,
        model: str,
        band: Band,
        clock: Clock,
        *,
        pad_db: float = 0.0,
        serial: str | None = None,
        levels_for: Callable[[RadioInfo], Levels] | None = None,
    ) -> None:
        profile = load_profile(model)
        for key, value, (low, high) in (
            ("center_hz", band.center_hz, profile.frequency_range_hz),
            ("sample_rate_hz", band.sample_rate_hz, profile.sample_rate_range_hz),
        ):
            if not low <= value <= high:
                raise BadInput(
                    f"band.{key} is {value:g}, but radio {name!r} ({model}) works from {low:g} "
                    f"to {high:g}. Change the band, or radios.{name}.model."
                )
        self.name = name
        self._radio, self._band, self._clock, self._pad_db = radio, band, clock, pad_db
        tuned = radio.tune(band.center_hz, band.sample_rate_hz)
        if serial is not None and tuned.serial != serial:
            raise RadioError(
                f"its serial is {tuned.serial}, not {serial}. Check its uri and its cable, "
                f"or correct radios.{name}.serial."
            )
        self._levels = levels_for(tuned) if levels_for else NominalLevels(profile, tuned)

        gains = tuned.tx_gain
        gains_db = np.arange(gains.min_db, gains.max_db + gains.step_db / 2, gains.step_db)
        full_scale_dbm = [self._levels.tx_full_scale_dbm(float(g)) for g in gains_db]
        powers_dbm = np.maximum.accumulate(full_scale_dbm) + WAVEFORM_LEVEL_DBFS - pad_db
        # Lists, since every order looks one number up, and numpy is slow at that.
        self._tx_gains_db: list[float] = gains_db.tolist()
        self._powers_dbm: list[float] = powers_dbm.tolist()
        self.info = NodeInfo(
            name=name,
            model=model,
            serial=tuned.serial,
            min_power_dbm=self._powers_dbm[0],
            max_power_dbm=min(self._powers_dbm[-1], band.max_power_dbm),
            power_step_db=gains.step_db,
            max_input_dbm=profile.max_input_dbm + pad_db,
            calibration=self._levels.kind,
            versions=tuned.versions,
        )

        self._lock = threading.RLock()
        self._signal: Signal | None = None
        self._sending: Signal | None = None
        self._lease_ends_s: float | None = None  # None only when the radio is known to be silent
        self.halted = False
        self._analyser = Analyser(band.sample_rate_hz)
        self._rx_gains = tuned.rx_gain
        self._ranger = Ranger(tuned.rx_gain)
        self._rx_gain_db = self._ranger.first_gain_db
        self._rx_gain_applied_db: float | None = None
        self._latest: Capture | None = None
        if self._levels.clock_error_ppm:
            self.shift_frequency(0.0)

    def assign(self, signal: Signal) -> None:
        """What to send from the next order on."""
        if isinstance(signal, Tone) and not abs(signal.offset_hz) < self._band.sample_rate_hz / 2:
            raise OrderRefused(f"a tone at {signal.offset_hz:g} Hz is outside the band")
        self._signal = signal

    def transmit(self, power_dbm: float, lease_s: float) -> float:
        """Returns the power applied: rounded down, and `SILENT_DBM` under the radio's minimum."""
        with self._lock:
            try:
                self._refuse_unsafe(power_dbm, lease_s)
                setting = bisect.bisect_right(self._powers_dbm, power_dbm + 1e-6) - 1
                if setting < 0 or self.halted:
                    if self._lease_ends_s is not None:
                        self.silence()
                    return SILENT_DBM
                if not self._send(self._tx_gains_db[setting], lease_s):
                    return SILENT_DBM
            except BaseException:
                self._fall_silent()
                raise
            return self._powers_dbm[setting]

    def _refuse_unsafe(self, power_dbm: float, lease_s: float) -> None:
        if not power_dbm <= self._band.max_power_dbm + 1e-6:
            raise OrderRefused(
                f"{power_dbm:g} dBm is not at or under the band's ceiling of "
                f"{self._band.max_power_dbm:g} dBm"
            )
        if not 0 < lease_s <= MAX_LEASE_S:
            raise OrderRefused(f"a lease must be over 0 and at most {MAX_LEASE_S:g} s")

    def _send(self, gain_db: float, lease_s: float) -> bool:
        if self._signal is None:
            raise OrderRefused("it was given a power but no signal to send")
        self._lease_ends_s = self._clock.now_s() + lease_s
        if self._sending != self._signal:
            self._radio.start_transmit(waveform(self._signal, self._band.sample_rate_hz))
            self._sending = self._signal
            if self.halted or self._clock.now_s() > self._lease_ends_s:
                # Loading a long waveform took the whole lease, or a halt came meanwhile.
                self.silence()
                return False
        self._radio.set_tx_gain(gain_db)
        return True

    def silence(self) -> None:
        with self._lock:
            # Should the radio fail here, the spent lease makes `check_lease` try again.
            self._sending, self._lease_ends_s = None, -math.inf
            self._radio.silence()
            self._lease_ends_s = None

    def _fall_silent(self) -> None:
        with contextlib.suppress(RadioError):
            self.silence()

    @property
    def transmitting(self) -> bool:
        """False only when the radio is known to be silent."""
        return self._lease_ends_s is not None

    def check_lease(self) -> None:
        with self._lock:
            if self._lease_ends_s is not None and self._clock.now_s() > self._lease_ends_s:
                self._fall_silent()

    def halt(self) -> None:
        """Silences the radio, and keeps it so until `rearm`."""
        self.halted = True
        self.silence()

    def rearm(self) -> None:
        self.halted = False

    def shift_frequency(self, offset_hz: float) -> None:
        """Corrects the oscillators by this much, on top of the calibrated clock error."""
        hz_per_ppm = self._band.center_hz * 1e-6
        if not abs(offset_hz) <= _MAX_SHIFT_PPM * hz_per_ppm:
            raise OrderRefused(f"a shift of {offset_hz:g} Hz would leave the band")
        with self._in_case_it_restarts():
            self._radio.shift_frequency(offset_hz - self._levels.clock_error_ppm * hz_per_ppm)

    def measure(self, slots: int, sense: bool = False, captures: int = 1) -> Reading:
        captures = captures if sense else 1
        capture, level, pulses_clipped = self._ranged_capture(self._band.capture_samples * captures)
        found = self._analyser.analyse(capture.samples, slots, sense, captures)
        # A burst that clipped the first try may be over by the next; it must not go unreported.
        missed = pulses_clipped and found.detection and found.detection.verdict == "clear"
        full_scale_dbm = self._full_scale_dbm(capture)
        full_scale_w = float(to_watts(full_scale_dbm))
        return Reading(
            signal_w=found.power * full_scale_w,
            below_floor=found.below_floor,
            error_db=found.error_db,
            offset_hz=found.offset_hz,
            noise_w=found.noise * full_scale_w,
            valid=found.valid and not level.clipped,
            clipped=level.clipped or bool(missed),
            rx_gain_db=capture.rx_gain_db,
            full_scale_dbm=full_scale_dbm,
            detection=found.detection,
        )

    def find_tone(self, offset_hz: float) -> tuple[float, float]:
        """A tone's frequency error in Hz and its power in W; NaN if it is not heard."""
        band = self._band
        capture, _, _ = self._ranged_capture(band.capture_samples)
        span_hz = min(_TONE_SEARCH_PPM * 1e-6 * band.center_hz, 0.24 * band.sample_rate_hz)
        tone = find_tone(capture.samples, band.sample_rate_hz, offset_hz, span_hz)
        if tone is None:
            return math.nan, math.nan
        return tone.offset_hz, tone.power * float(to_watts(self._full_scale_dbm(capture)))

    def record(self, samples: int | None = None, rx_gain_db: float | None = None) -> Recording:
        """Fresh IQ, ranged or at the gain given; with neither argument, the latest capture."""
        capture, count = self._latest, samples or self._band.capture_samples
        if rx_gain_db is not None:
            capture = self._capture(count, self._rx_gains.floor(rx_gain_db))
        elif samples is not None or capture is None:
            capture, _, _ = self._ranged_capture(count)
        return Recording(capture.samples, capture.rx_gain_db, self._full_scale_dbm(capture))

    def close(self) -> None:
        with self._lock:
            self.halted, self._sending, self._lease_ends_s = True, None, None
            self._radio.close()

    def _full_scale_dbm(self, capture: Capture) -> float:
        return self._levels.rx_full_scale_dbm(capture.rx_gain_db) + self._pad_db

    def _ranged_capture(self, samples: int) -> tuple[Capture, Level, bool]:
        """Captures again while far out of range. Also tells whether pulses clipped a try."""
        pulses_clipped = False
        for _ in range(_RANGING_TRIES):
            capture = self._capture(samples, self._rx_gain_db)
            level = Level.of(capture.samples)
            pulses_clipped |= level.clipped and not level.overloaded
            self._rx_gain_db = self._ranger.next_gain_db(level, capture.rx_gain_db)
            change_db = self._rx_gain_db - capture.rx_gain_db
            too_strong = change_db < 0 and (level.clipped or level.overloaded)
            if not too_strong and change_db < _RECAPTURE_DB:
                break
        self._latest = capture
        return capture, level, pulses_clipped

    def _capture(self, samples: int, gain_db: float) -> Capture:
        applied_db, self._rx_gain_applied_db = self._rx_gain_applied_db, None
        with self._in_case_it_restarts():
            if applied_db != gain_db:
                applied_db = self._radio.set_rx_gain(gain_db)
            try:
                capture = self._radio.capture(samples)
            except CaptureLost:
                capture = self._radio.capture(samples)
        self._rx_gain_applied_db = applied_db
        return capture

    @contextlib.contextmanager
    def _in_case_it_restarts(self) -> Iterator[None]:
        """A driver that reconnects after a failure comes back with no waveform."""
        try:
            yield
        except RadioError:
            self._sending = None
            raise
