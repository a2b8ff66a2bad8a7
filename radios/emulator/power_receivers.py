"""What a node's ranging and comb estimator make of known powers, for all listeners at once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from radios.dsp.comb import TONE_ROWS
from radios.emulator.draws import normal
from radios.emulator.front_end import MOST_COMPRESSION, converter_noise, thermal_noise_dbm
from radios.emulator.unit import Unit
from radios.fleet import Band
from radios.ranging import TARGET_DBFS
from radios.units import Array, Indices, Mask, from_db, to_dbm, to_watts

_PEAK_LIMIT_DBFS = -9.0
_CREST = 5.0  # the largest I or Q sample of a few combs, squared, over their mean power
_COMB_BINS = 7 * len(TONE_ROWS)
_HANN_SPREAD = 35 / 18  # how much the window's overlap widens the variance of a sum of bins
_FLOOR_RATIO = 2.0  # a comb must be this much stronger than the noise in its bins
_TONE_OVER_NOISE = 25.0 * 1.5  # in bins of noise; a windowed tone leaves 2/3 in its peak
_DB_PER_NEPER = 10 / math.log(10)


@dataclass(frozen=True)
class Level:
    """Each listener once its gain has settled. Levels are true ones, at the end of the pad."""

    gain_db: Array
    full_scale_dbm: Array
    clipped: Mask
    signals_w: Array  # the combs or the tone
    floor_w: Array  # noise, outside signals and phase noise, in the whole band


class Receivers:
    """`error_db` is how much more each node reports than truly arrives."""

    def __init__(self, units: Sequence[Unit], band: Band, error_db: Array) -> None:
        self.error_db = error_db
        self._samples = band.capture_samples
        gains = [unit.profile.rx_gain(band.center_hz) for unit in units]
        parts = [unit.profile.impairments for unit in units]
        self._figures = np.array(
            [
                [gain.min_db for gain in gains],
                [gain.max_db for gain in gains],
                [gain.step_db for gain in gains],
                [unit.rx_full_scale_dbm(0.0) for unit in units],
                [
                    to_watts(thermal_noise_dbm(part, band.sample_rate_hz) + unit.pad_db)
                    for part, unit in zip(parts, units, strict=True)
                ],
                [converter_noise(part) for part in parts],
                [2 * math.radians(part.phase_noise_deg) ** 2 for part in parts],
            ]
        )

    def range(self, listeners: Indices, signals_w: Array, other_w: Array, peak_w: Array) -> Level:
        """`peak_w` is that of the strongest pulses."""
        figures = self._figures.take(listeners, axis=1)
        lowest_db, highest_db, step_db, unity_dbm, thermal_w, converter, phase_noise = figures
        total_w = signals_w + other_w + thermal_w
        loudest_w = np.maximum(total_w / from_db(TARGET_DBFS), peak_w / from_db(_PEAK_LIMIT_DBFS))
        wanted_db = np.clip(unity_dbm - to_dbm(loudest_w), lowest_db, highest_db)
        gain_db = lowest_db + np.floor((wanted_db - lowest_db) / step_db + 1e-6) * step_db
        full_scale_w = to_watts(unity_dbm - gain_db)
        largest_w = (np.sqrt(_CREST * total_w) + np.sqrt(peak_w)) ** 2 * (1 - MOST_COMPRESSION) ** 2
        floor_w = thermal_w + other_w + converter * full_scale_w + phase_noise * signals_w
        return Level(gain_db, unity_dbm - gain_db, largest_w >= full_scale_w, signals_w, floor_w)

    def read_combs(
        self, listeners: Indices, true_w: Array, level: Level, samples: Array,
        rng: np.random.Generator,
    ) -> tuple[Array, Mask, Array]:  # fmt: skip
        """Powers, which of them are only bounds, and their rms errors in dB: [listener, slot]."""
        bin_w = level.floor_w / self._samples
        variance = (2 * _HANN_SPREAD * self._samples / samples).astype(np.float32)[:, None]
        # In units of one bin's noise, whose squares single precision can hold.
        power = true_w * (1 / bin_w).astype(np.float32)[:, None]
        spread = _spread(power, variance)
        spread *= normal(rng, power.size).reshape(power.shape)
        power += spread
        below_floor = power < _FLOOR_RATIO * _COMB_BINS
        np.maximum(power, _FLOOR_RATIO * _COMB_BINS, out=power)
        error_db = _spread(power, variance * _DB_PER_NEPER**2)
        error_db /= power
        power *= (bin_w * from_db(self.error_db[listeners])).astype(np.float32)[:, None]
        return power, below_floor, error_db

    def read_tone(
        self, listeners: Indices, true_w: Array, level: Level, rng: np.random.Generator
    ) -> Array:
        """The tone's power; NaN where it is too weak to find."""
        bin_w = level.floor_w / self._samples
        power = true_w / bin_w
        power += np.sqrt(2 * _HANN_SPREAD * power) * rng.standard_normal(len(power))
        read_w = power * bin_w * from_db(self.error_db[listeners])
        return np.where(power > _TONE_OVER_NOISE, read_w, np.nan)


def _spread(power: Array, variance: Array) -> Array:
    """Noise beats with the comb, and with itself in the comb's bins."""
    spread = power + _COMB_BINS / 2
    spread *= variance
    return np.sqrt(spread, out=spread)
