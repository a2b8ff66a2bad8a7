"""All that a node makes of a capture: comb powers, noise and a radar verdict."""

from dataclasses import dataclass

import numpy as np

from radios.dsp.background import Background
from radios.dsp.comb import max_slots, pieces_in
from radios.dsp.detector import Detector, FoundRadar, verdict
from radios.dsp.estimator import read_combs
from radios.dsp.follower import Follower
from radios.dsp.narrowband import notched
from radios.dsp.pulses import Pulses, find_pulses
from radios.dsp.results import Analysis, Detection
from radios.dsp.seams import joined_pulses, rung_in
from radios.dsp.separation import Separated, Separator
from radios.dsp.spectrum import power_of
from radios.errors import BadInput
from radios.units import Samples

MIN_CAPTURE_SAMPLES = 64
_MOST_GAP_SHARE = 0.45
_NARROW = 2.0  # the summed correlation of noise that fills a fifth of the band


@dataclass(frozen=True)
class Sensed:
    """A verdict with the pulses behind it."""

    detection: Detection
    pulses: Pulses
    radars: list[FoundRadar]


class Analyser:
    """One per node: it remembers the pilots and the radars that it has heard."""

    def __init__(self, sample_rate_hz: float) -> None:
        self._sample_rate_hz = sample_rate_hz
        self._detector = Detector(sample_rate_hz)
        self._notched_detector = Detector(sample_rate_hz)
        self._follower: Follower | None = None

    def analyse(self, samples: Samples, slots: int, sense: bool, captures: int = 1) -> Analysis:
        """`samples` are `captures` captures end to end. Combs and noise come from the first."""
        length = len(samples) // captures
        first = self._separate(samples[:length], slots, sense)
        detection = None
        if sense:
            rest = (samples[n * length : (n + 1) * length] for n in range(1, captures))
            more = [piece for capture in rest for piece in self._separate(capture, slots, True)]
            detection = self._judge(first + more).detection

        noise = sum(piece.noise for piece in first) / len(first)
        gap_share = max(piece.gap_share for piece in first)
        valid = gap_share <= _MOST_GAP_SHARE
        combs = first[0].combs
        if combs is None:
            nothing = np.zeros(0)
            return Analysis(nothing, np.zeros(0, bool), nothing, nothing, noise, valid, detection)
        if len(first) > 1:
            spectra = [piece.spectrum for piece in first if piece.spectrum is not None]
            leak = max(piece.leak for piece in first)
            combs = read_combs(spectra, slots, self._sample_rate_hz, min(gap_share, 0.9), leak)
        return Analysis(
            combs.power, ~combs.found, combs.error_db, combs.offset_hz, noise, valid, detection
        )

    def sense(self, samples: Samples, slots: int = 0) -> Sensed:
        """The verdict alone, with every pulse that led to it."""
        return self._judge(self._separate(samples, slots, True))

    def _separate(self, capture: Samples, slots: int, sense: bool) -> list[Separated]:
        if len(capture) < MIN_CAPTURE_SAMPLES:
            raise BadInput(
                f"A capture of {len(capture)} samples is too short to analyse. "
                f"Take at least {MIN_CAPTURE_SAMPLES}."
            )
        if slots > (most := max_slots(self._sample_rate_hz, len(capture))):
            raise BadInput(
                f"A capture of {len(capture)} samples tells {most} combs apart, not {slots}. "
                "Raise band.capture_samples."
            )
        pieces = pieces_in(len(capture)) if slots else 1
        length = len(capture) // pieces
        whole = np.ascontiguousarray(capture[: pieces * length], np.complex64)
        return [self._separate_piece(piece, slots, sense) for piece in whole.reshape(pieces, -1)]

    def _separate_piece(self, piece: Samples, slots: int, sense: bool) -> Separated:
        if self._follower and (quick := self._follower.separate(piece, slots, sense)):
            return quick
        separated = Separator(piece, slots, self._sample_rate_hz, sense).separate()
        self._follower = Follower.after(separated, self._sample_rate_hz, sense)
        return separated

    def _judge(self, pieces: list[Separated]) -> Sensed:
        pulses, residual = pieces[0].pulses, pieces[0].residual
        if len(pieces) > 1:
            pulses = joined_pulses(pieces, self._sample_rate_hz)
            residual = np.concatenate([piece.residual for piece in pieces])
        radars = self._detector.radars(pulses, residual)
        if all(piece.background.correlation.sum() > _NARROW for piece in pieces):
            hidden, hidden_radars = self._under_narrow_signals(residual)
            new = [
                FoundRadar(found.train, found.members + len(pulses))
                for found in hidden_radars
                if all(abs(found.train.rate_hz / r.train.rate_hz - 1) > 0.01 for r in radars)
            ]
            if new:
                pulses, radars = Pulses.join([pulses, hidden], [0, 0]), radars + new
        if (ringing := rung_in(pulses, radars, len(residual), self._sample_rate_hz)).any():
            pulses, places = pulses.select(np.flatnonzero(~ringing)), np.cumsum(~ringing) - 1
            radars = [FoundRadar(radar.train, places[radar.members]) for radar in radars]
        unexplained = max(piece.unexplained_peak for piece in pieces)
        return Sensed(verdict(pulses, radars, unexplained, self._sample_rate_hz), pulses, radars)

    def _under_narrow_signals(self, residual: Samples) -> tuple[Pulses, list[FoundRadar]]:
        rest = notched(residual)
        if rest is None:
            return Pulses.none(), []
        power = power_of(rest)
        background = Background.of(rest, power, self._sample_rate_hz)
        pulses = find_pulses(power, background, self._sample_rate_hz)
        return pulses, self._notched_detector.radars(pulses, rest)
