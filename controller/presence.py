"""Decides from the sensors' verdicts which incumbents count as present."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from controller.layout import IncumbentPlan
from controller.settings import ControlSettings
from radios.dsp.results import PulseTrain
from radios.readings import Readings
from radios.units import Array, Indices, to_watts

_RATE_TOLERANCE = 0.03
_DEAFENING_SNR = 2.5e5  # 54 dB
_AUDIBLE_SNR = 100.0
_PULSES_TO_HOLD = 3
_SHORTEST_PULSE_WINDOW_STEPS = 5


def _owners(train: PulseTrain, incumbents: Sequence[IncumbentPlan]) -> list[int]:
    """The incumbents with this train's pulse rate; all of them if none has it."""
    matching = [
        number
        for number, incumbent in enumerate(incumbents)
        if abs(train.rate_hz / incumbent.pulse_rate_hz - 1) <= _RATE_TOLERANCE
    ]
    return matching or list(range(len(incumbents)))


def shares_its_rate(incumbent: IncumbentPlan, incumbents: Sequence[IncumbentPlan]) -> bool:
    """Whether another incumbent's pulses could be taken for this one's."""
    ratios = (other.pulse_rate_hz / incumbent.pulse_rate_hz for other in incumbents)
    return sum(abs(ratio - 1) <= _RATE_TOLERANCE for ratio in ratios) > 1


def radar_peaks_w(readings: Readings, incumbents: Sequence[IncumbentPlan]) -> Array:
    """[incumbent, listener]: the peak of each confirmed train; NaN where there is none."""
    peaks_w = np.full((len(incumbents), len(readings.listeners)), np.nan)
    for column, radio in enumerate(readings.listeners.tolist()):
        detection = readings.detections.get(radio)
        for train in detection.radars if detection else ():
            peak_w = to_watts(train.peak_dbfs + float(readings.full_scale_dbm[column]))
            for owner in _owners(train, incumbents):
                if not peaks_w[owner, column] > peak_w:
                    peaks_w[owner, column] = peak_w
    return peaks_w


class Presence:
    """Doubt counts as presence: a silent, clipped or deafened sensor, and unconfirmed pulses."""

    def __init__(self, incumbents: int, sensors: int) -> None:
        self.causes = ("",) * incumbents  # why each counts as present; empty if it does not
        self.peak_w = np.full((incumbents, sensors), np.nan)
        self._heard_s = np.full(incumbents, -np.inf)
        self._pulses_s: deque[float] = deque(maxlen=_PULSES_TO_HOLD)

    def update(
        self,
        time_s: float,
        sensed: Readings,
        incumbents: Sequence[IncumbentPlan],
        settings: ControlSettings,
    ) -> None:
        """`sensed` has a column for each sensor."""
        peaks_w = radar_peaks_w(sensed, incumbents)
        self.peak_w = np.where(np.isnan(peaks_w), self.peak_w, peaks_w)
        confirmed = np.isfinite(peaks_w).sum(axis=1) > 0
        self._heard_s[confirmed] = time_s

        pulses = not settings.require_confirmed_radar and any(
            found.verdict == "pulses" or found.other_pulses for found in sensed.detections.values()
        )
        if pulses:
            self._pulses_s.append(time_s)
            window_s = max(settings.hold_s, _SHORTEST_PULSE_WINDOW_STEPS * settings.period_s)
            if len(self._pulses_s) == _PULSES_TO_HOLD and time_s - self._pulses_s[0] <= window_s:
                self._heard_s[:] = time_s

        doubt = ""
        if pulses:
            doubt = "pulses"
        elif not sensed.answered.all():
            doubt = "sensor lost"
        elif sensed.clipped.any():
            doubt = "sensor clipped"
        held = time_s - self._heard_s < settings.hold_s - 1e-9
        self.causes = tuple(
            "radar"
            if confirmed[number]
            else doubt or ("hold" if held[number] else self._drowned(number, peaks_w, sensed))
            for number in range(len(incumbents))
        )

    def _drowned(self, incumbent: int, peaks_w: Array, sensed: Readings) -> str:
        """A loud radar forces a sensor's gain down, until a weak one is under its converter."""
        deafened = np.fmax.reduce(peaks_w, axis=0) > _DEAFENING_SNR * sensed.noise_w
        audible = self.peak_w[incumbent] > _AUDIBLE_SNR * sensed.noise_w
        return "drowned" if deafened.all() and not audible.any() else ""


def columns_of(readings: Readings, radios: Indices) -> Readings:
    """The readings of these radios, in this order. The round's listeners must be sorted."""
    return readings.columns(np.searchsorted(readings.listeners, radios))
