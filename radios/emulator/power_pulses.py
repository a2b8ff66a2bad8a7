"""What a sensor's detector makes of radars of known strength."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from radios.dsp.results import Detection, PulseTrain
from radios.dsp.signals import Radar
from radios.dsp.waveforms import WAVEFORM_LEVEL_DBFS, waveform
from radios.emulator.power_receivers import Level
from radios.fleet import Band
from radios.units import Array, Indices, Mask, from_db, to_dbm

_CLEAR = Detection("clear")
_CANDIDATE, _STRONG = 1e-5, 1e-9  # the chance that noise alone looks like such a pulse
_PHASE_NOISE_ALLOWANCE = 10**-3.3
_EDGE = 0.07  # of a capture, at each end, where the detector does not look
_RATES_HZ = (290.0, 3100.0)
_LONGEST_S = 130e-6
_MOST_MARKED = 0.4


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
        marked = len(powers) * (1.5 * buffer.length + 16) / (samples - 2 * edge)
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


def detect(
    radars: Sequence[HeardRadar], level: Level, sensors: Indices, rng: np.random.Generator
) -> tuple[list[Detection], Mask]:
    """A verdict for each of the listeners at these places, and whose combs can be trusted."""
    noise_w = level.floor_w + _PHASE_NOISE_ALLOWANCE * level.signals_w
    marked = np.zeros(len(noise_w))
    trains: dict[int, list[PulseTrain]] = {}
    peaks_dbfs: dict[int, float] = {}
    for heard in radars:
        if not len(heard.powers):
            continue
        length = heard.length
        candidate, strong = special.gammainccinv(length, [_CANDIDATE, _STRONG])
        marked += heard.marked * (heard.strongest_w * length > (strong - length) * noise_w)
        snr = np.outer(heard.peak_w[sensors] / noise_w[sensors], heard.powers)
        energy = rng.noncentral_chisquare(2 * length, 2 * length * np.minimum(snr, 1e12)) / 2
        seen, strong_pulses = (energy > candidate).sum(axis=1), (energy > strong).sum(axis=1)
        confirmed = (seen >= max(4, 0.3 * len(heard.powers))) | (strong_pulses >= 3)
        rate_hz = heard.radar.pulse_rate_hz
        confirmed &= _RATES_HZ[0] <= rate_hz <= _RATES_HZ[1] and heard.width_s <= _LONGEST_S
        for k in np.flatnonzero(confirmed | (strong_pulses > 0)).tolist():
            loudest = np.sort(energy[k])[-max(seen[k], 1) :]
            peak_w = (loudest[len(loudest) // 2] / length - 1) * noise_w[sensors[k]]
            peak_dbfs = float(to_dbm(peak_w) - level.full_scale_dbm[sensors[k]])
            peaks_dbfs[k] = max(peak_dbfs, peaks_dbfs.get(k, -np.inf))
            if confirmed[k]:
                trains.setdefault(k, []).append(PulseTrain(rate_hz, heard.width_s, peak_dbfs))
    found = [_CLEAR] * len(sensors)
    for k, peak_dbfs in peaks_dbfs.items():
        verdict = "radar" if k in trains else "pulses"
        found[k] = Detection(verdict, tuple(trains.get(k, ())), peak_dbfs)
    return found, marked <= _MOST_MARKED
