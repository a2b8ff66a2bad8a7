"""What a sensor's detector makes of radars of known strength."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from radios.dsp.boxes import CANDIDATE_SCORE, STRONG_SCORE
from radios.dsp.pulses import SHAPE_SAMPLES
from radios.dsp.results import Detection, PulseTrain
from radios.dsp.signals import Radar
from radios.dsp.trains import LONGEST_PULSE_S, RATE_RANGE_HZ
from radios.dsp.waveforms import WAVEFORM_LEVEL_DBFS, waveform
from radios.emulator.power_receivers import Level
from radios.fleet import Band
from radios.units import Array, Indices, Mask, from_db, to_dbm

_CLEAR = Detection("clear")
_EDGE = 0.02  # of a capture, at each end, where a pulse is lost
_PHASE_NOISE_S = 4e-6  # how long phase noise stays the same
_MOST_MARKED = 0.45
# The peak SNR at which a pulse is seen to be steady, fitted to the detector; less for long pulses.
_STEADY_SNR, _STEADY_SNR_ROOT_SAMPLES = 1.1, 10.0


@dataclass(frozen=True)
class _Buffer:
    starts: Array  # in samples
    powers: Array  # of each pulse, over the strongest one's
    length: float  # of a pulse in the band, in samples
    samples: int


@dataclass(frozen=True)
class HeardRadar:
    """The pulses that fall in a capture."""

    radar: Radar
    powers: Array
    length: float
    peak_w: Array  # at each listener, of a pulse of power 1
    marked: float  # the share of the capture that must be taken out to read the combs
    width_s: float

    @classmethod
    def of(
        cls, radar: Radar, band: Band, since_s: float, captures: int, peak_w: Array
    ) -> "HeardRadar":
        buffer, samples = _buffer(radar, band.sample_rate_hz), captures * band.capture_samples
        edge = _EDGE * band.capture_samples
        first = since_s * band.sample_rate_hz + edge
        turns, places = np.divmod([first, first + samples - 2 * edge], buffer.samples)
        ends = turns.astype(int) * len(buffer.starts) + np.searchsorted(buffer.starts, places)
        powers = buffer.powers[np.arange(*ends) % len(buffer.starts)]
        marked = len(powers) * (buffer.length + 32) / (samples - 2 * edge)
        width_s = buffer.length / band.sample_rate_hz
        return cls(radar, powers, buffer.length, peak_w, marked, width_s)

    @property
    def strongest_w(self) -> Array:
        return self.peak_w * float(self.powers.max(initial=0))


@functools.lru_cache(maxsize=64)
def _buffer(radar: Radar, sample_rate_hz: float) -> _Buffer:
    samples = waveform(radar, sample_rate_hz)
    loud = np.flatnonzero(samples)
    power = np.abs(samples[loud]).astype(float) ** 2 / from_db(WAVEFORM_LEVEL_DBFS)
    firsts = np.flatnonzero(np.diff(loud, prepend=-2) > 1)
    peaks = np.maximum.reduceat(power, firsts)
    length = float(np.median(np.add.reduceat(power, firsts) / peaks))
    return _Buffer(loud[firsts].astype(float), peaks, length, len(samples))


@functools.lru_cache(maxsize=256)
def _threshold(samples: float, score: float) -> float:
    """The mean of so many samples of unit noise that is passed with a chance of exp(-score)."""
    return float(special.gammainccinv(samples, math.exp(-score))) / samples


def detect(
    radars: Sequence[HeardRadar], level: Level, sensors: Indices, rng: np.random.Generator
) -> tuple[list[Detection], Mask]:
    """A verdict for each of the listeners at these places, and whose combs can be trusted."""
    marked = np.zeros(len(level.noise_w))
    trains: dict[int, list[PulseTrain]] = {}
    peaks_dbfs: dict[int, float] = {}
    for heard in radars:
        if not len(heard.powers):
            continue
        length, rate_hz = heard.length, heard.radar.pulse_rate_hz
        strong = _threshold(length, STRONG_SCORE)
        # Phase noise is one real, slow process, so it peaks far higher than thermal noise.
        swings = min(max(heard.width_s / _PHASE_NOISE_S, 1), 8) / 2
        noise_w = level.noise_w + level.phase_noise_w
        limit_w = noise_w + level.phase_noise_w * (_threshold(swings, STRONG_SCORE) / strong)
        marked += heard.marked * (heard.strongest_w + noise_w > strong * limit_w)

        noise_w, limit = noise_w[sensors], (limit_w / noise_w)[sensors, None]
        snr = np.minimum(np.outer(heard.peak_w[sensors] / noise_w, heard.powers), 1e12)
        mean = rng.noncentral_chisquare(2 * length, 2 * length * snr) / (2 * length)
        seen = (mean > limit * _threshold(length, CANDIDATE_SCORE)).sum(axis=1)
        strong_pulses = (mean > limit * strong).sum(axis=1)
        confirmed = (seen >= max(4, 0.4 * len(heard.powers))) | (strong_pulses >= 3)
        if length >= SHAPE_SAMPLES:  # it must also be seen to be steady, unlike a burst of traffic
            steady = min(_STEADY_SNR, _STEADY_SNR_ROOT_SAMPLES / math.sqrt(length))
            confirmed &= snr.max(axis=1) >= steady
        if heard.width_s > LONGEST_PULSE_S or not RATE_RANGE_HZ[0] <= rate_hz <= RATE_RANGE_HZ[1]:
            confirmed[:] = False
        for k in np.flatnonzero(confirmed | (strong_pulses > 0)).tolist():
            loudest = np.sort(mean[k])[-seen[k] :]
            in_beam = loudest[loudest >= loudest[-1] / 4]
            peak_w = max(in_beam[len(in_beam) // 2] - 1, 0.01) * noise_w[k]
            peak_dbfs = float(to_dbm(peak_w) - level.full_scale_dbm[sensors[k]])
            peaks_dbfs[k] = max(peak_dbfs, peaks_dbfs.get(k, -math.inf))
            if confirmed[k]:
                trains.setdefault(k, []).append(PulseTrain(rate_hz, heard.width_s, peak_dbfs))
    found = [_CLEAR] * len(sensors)
    for k, peak_dbfs in peaks_dbfs.items():
        heard_trains = tuple(sorted(trains.get(k, ()), key=lambda train: -train.peak_dbfs))
        found[k] = Detection("radar" if heard_trains else "pulses", heard_trains, peak_dbfs)
    return found, marked <= _MOST_MARKED
