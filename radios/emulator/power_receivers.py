"""What a node's ranging and comb estimator make of known powers, for all listeners at once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from radios.dsp.comb import ROWS, TONE_ROWS
from radios.emulator.draws import normal
from radios.emulator.front_end import MOST_COMPRESSION, converter_noise, thermal_noise_dbm
from radios.emulator.unit import Unit
from radios.fleet import Band
from radios.ranging import PEAK_LIMIT_DBFS, TARGET_DBFS
from radios.units import Array, Indices, Mask, from_db, to_dbm, to_watts

_COMB_CREST, _NOISE_CREST = 2.0, 10.0  # the largest I or Q sample squared, over the mean power
_TONES = len(TONE_ROWS)
_COMB_BINS = 7 * _TONES
_HANN_SPREAD = 35 / 18  # how much the window's overlap widens the variance of a sum of bins
# The estimator's rule for the floor. A test holds these to what it does with samples.
_OVER_THERMAL_NOISE, _OVER_PHASE_NOISE = 2.0, 9.0
_ASSUMED_PHASE_NOISE_PER_HZ = 2e-9
_BOUND_SPREADS = 3.0
_BEST_ERROR_DB = 0.01
_TONE_OVER_NOISE = 25.0 * 1.5  # in bins of noise; a windowed tone leaves 2/3 in its peak
_DB_PER_NEPER = 10 / math.log(10)


@dataclass(frozen=True)
class Level:
    """Each listener once its gain has settled. Levels are true ones, at the end of the pad."""

    gain_db: Array
    full_scale_dbm: Array
    clipped: Mask
    signals_w: Array  # the combs or the tone
    noise_w: Array  # with outside signals, in the whole band
    phase_noise_w: Array  # that the signals bring with them

    @property
    def floor_w(self) -> Array:
        """Phase noise keeps to the part of the band that the combs fill. It is taken as even."""
        return self.noise_w + self.phase_noise_w * (ROWS / _TONES)


class Receivers:
    """`error_db` is how much more each node reports than truly arrives."""

    def __init__(self, units: Sequence[Unit], band: Band, error_db: Array) -> None:
        self.error_db = error_db
        self._samples = band.capture_samples
        self._assumed_phase_noise = _ASSUMED_PHASE_NOISE_PER_HZ * band.sample_rate_hz / _TONES
        gains = [unit.profile.rx_gain(band.center_hz) for unit in units]
        parts = [unit.profile.impairments for unit in units]
        self._figures = np.array(
            [
                [gain.min_db for gain in gains],
                [gain.max_db for gain in gains],
                [gain.step_db for gain in gains],
                [unit.rx_full_scale_dbm(0.0) for unit in units],
                [
                    to_watts(thermal_noise_dbm(part, band.sample_rate_hz) + unit.noise_offset_db)
                    for part, unit in zip(parts, units, strict=True)
                ],
                [converter_noise(part) for part in parts],
                [2 * math.radians(part.phase_noise_deg) ** 2 for part in parts],
            ]
        )

    def range(self, listeners: Indices, each_w: Array, other_w: Array, peak_w: Array) -> Level:
        """`each_w` is [listener, signal], and `peak_w` is that of the strongest pulses."""
        signals_w = each_w @ np.ones(each_w.shape[1], each_w.dtype)
        figures = self._figures.take(listeners, axis=1)
        lowest_db, highest_db, step_db, unity_dbm, thermal_w, converter, phase_noise = figures
        total_w = signals_w + other_w + thermal_w
        loudest_w = np.maximum(total_w / from_db(TARGET_DBFS), peak_w / from_db(PEAK_LIMIT_DBFS))
        wanted_db = np.clip(unity_dbm - to_dbm(loudest_w), lowest_db, highest_db)
        gain_db = lowest_db + np.floor((wanted_db - lowest_db) / step_db + 1e-6) * step_db
        full_scale_w = to_watts(unity_dbm - gain_db)
        steady = np.sqrt(_NOISE_CREST * total_w)
        limit = np.sqrt(full_scale_w) / (1 - MOST_COMPRESSION) - np.sqrt(peak_w)
        clipped = steady >= limit
        if clipped.any():  # a few combs never reach the crest factor of noise
            together = np.sqrt(_COMB_CREST * each_w[clipped]).sum(axis=1)
            clipped[clipped] = together + np.sqrt(_NOISE_CREST * other_w[clipped]) >= limit[clipped]
        noise_w = thermal_w + other_w + converter * full_scale_w
        phase_noise_w = phase_noise * signals_w
        return Level(gain_db, unity_dbm - gain_db, clipped, signals_w, noise_w, phase_noise_w)

    def read_combs(
        self, listeners: Indices, true_w: Array, level: Level, rng: np.random.Generator
    ) -> tuple[Array, Mask, Array]:
        """Powers, which of them are only bounds, and their rms errors in dB: [listener, slot]."""
        skirts = np.minimum(self._assumed_phase_noise * level.signals_w / level.floor_w, 1)
        ratio = _OVER_THERMAL_NOISE + (_OVER_PHASE_NOISE - _OVER_THERMAL_NOISE) * skirts
        # A comb of `power` units is read with a variance of `power + own`: noise beats with it,
        # and with itself. Single precision could not hold the squares of powers in watts.
        unit_w = 2 * _HANN_SPREAD * level.floor_w / self._samples
        in_bins = _COMB_BINS / (2 * _HANN_SPREAD)
        own, needed = in_bins / 2, _column(ratio * in_bins)

        power = true_w * _column(1 / unit_w)
        spread = np.add(power, own)
        np.sqrt(spread, out=spread)
        scratch = normal(rng, power.size).reshape(power.shape)
        scratch *= spread
        power += scratch
        below_floor = power <= needed

        # The node knows the spread only from its reading.
        power.clip(0, np.inf, out=power)
        np.sqrt(np.add(power, own, out=spread), out=spread)
        np.multiply(spread, below_floor, out=scratch)
        scratch *= _BOUND_SPREADS
        scratch += power
        error_db = np.divide(spread, np.maximum(power, needed, out=power), out=spread)
        np.square(error_db, out=error_db)
        error_db += (_BEST_ERROR_DB / _DB_PER_NEPER) ** 2
        np.sqrt(error_db, out=error_db)
        error_db *= _DB_PER_NEPER
        signal_w = np.maximum(scratch, needed, out=power)
        signal_w *= _column(unit_w * from_db(self.error_db[listeners]))
        return signal_w, below_floor, error_db

    def read_tone(
        self, listeners: Indices, true_w: Array, level: Level, rng: np.random.Generator
    ) -> Array:
        """The tone's power; NaN where it is too weak to find."""
        bin_w = level.floor_w / self._samples
        power = true_w / bin_w
        power += np.sqrt(2 * _HANN_SPREAD * power) * rng.standard_normal(len(power))
        read_w = power * bin_w * from_db(self.error_db[listeners])
        return np.where(power > _TONE_OVER_NOISE, read_w, np.nan)


def _column(values: Array) -> Array:
    return values.astype(np.float32)[:, None]
