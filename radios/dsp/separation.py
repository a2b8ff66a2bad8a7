"""Taking one piece of a capture apart into pilots, pulses and noise.

Pulses spoil the fit of the pilots, and pilots hide pulses, so the two are found in turns: fit the
tones, find pulses in the rest, fill their gaps from the tones, and fit again.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from radios.dsp.background import Background, additive_noise, block_means, quiet_level
from radios.dsp.boxes import CANDIDATE_SCORE, STRONG_SCORE
from radios.dsp.comb import fft_length
from radios.dsp.detector import Detector
from radios.dsp.estimator import Combs, read_combs
from radios.dsp.pilots import BLOCK, Pilots, slow_part
from radios.dsp.pulses import Pulses, find_pulses
from radios.dsp.spectrum import Spectrum, hann, power_of
from radios.units import Array, Indices, Samples

_CELL = 8
_LOUD_OVER_PILOTS = 20.0  # more than the beats of many combs reach
_UNEXPLAINED_OVER_NOISE = 300.0
_MOST_SLOTS_FOLLOWED = 16  # with more, following costs more than a better noise figure is worth
_MOST_PASSES = 8
_MOST_GAPS = 0.7
_SETTLED = 1e-4  # of the noise: a tenth of what a comb needs to be found
_TAIL = np.arange(0, 256, 4)


@dataclass(frozen=True)
class _Fit:
    spectrum: Spectrum | None  # None, like the next two, when there are no slots
    combs: Combs | None
    tones: Samples | None
    pilot_power: float
    residual: Samples

    @cached_property
    def power(self) -> Array:
        return power_of(self.residual)


@dataclass(frozen=True)
class Separated:
    spectrum: Spectrum | None  # with the pulses' gaps filled
    combs: Combs | None
    tones: Samples | None  # what was taken out to leave the residual
    residual: Samples
    pulses: Pulses
    background: Background
    noise: float
    gap_share: float
    leak: float = 0.0  # the most that imperfect filling can have put in a slot
    unexplained_peak: float = 0.0  # of anything very loud, whether or not it is among the pulses


class Separator:
    """`sense` asks for weak pulses too, and not only for those that would spoil the gains."""

    def __init__(self, samples: Samples, slots: int, sample_rate_hz: float, sense: bool) -> None:
        self._samples = samples
        self._slots = slots
        self._sample_rate_hz = sample_rate_hz
        self._sense = sense
        self._follows_wander = sense or slots <= _MOST_SLOTS_FOLLOWED

    def separate(self) -> Separated:
        samples = self._samples
        gaps, raw_level = _loud_samples(samples)
        share = self._share(gaps)
        # Zeroed gaps take their share out of every tone, and spread it over the other slots.
        leak = 2 * share**2 * raw_level
        fit = self._fit(gaps, np.zeros(len(gaps), np.complex64), leak, scale=1 / (1 - share))
        fit = _recentred(fit)
        if len(gaps):
            # Pilots and DC may have hidden parts of pulses, which must not pass for the leak.
            fit = self._without_carrier_leak(fit, np.union1d(gaps, _loud_samples(fit.residual)[0]))
        pulses, background, found = self._search(fit)
        for _ in range(_MOST_PASSES):
            if len(found) == len(gaps) == 0:
                break
            gaps, share = found, self._share(found)
            if share > _MOST_GAPS:
                break
            before = fit.residual[gaps]
            allowed_for = share**2 * leak
            fit = self._without_carrier_leak(
                self._fit(gaps, samples[gaps] - before, allowed_for), gaps
            )
            change = fit.residual[gaps] - before
            leak = 2 * share**2 * float(np.vdot(change, change).real) / max(len(gaps), 1)
            # Search again only if the new fit has uncovered much.
            if background.level_of(fit.power) < 0.7 * background.noise:
                pulses, background, found = self._search(fit)
            elif max(leak, allowed_for) <= _SETTLED * background.noise:
                break
        noise = additive_noise(fit.residual, fit.power, gaps, fit.tones, fit.pilot_power)
        loudest = float(block_means(fit.power, _CELL).max()) if self._sense else 0.0
        if loudest < _UNEXPLAINED_OVER_NOISE * background.noise + 0.1 * fit.pilot_power:
            loudest = 0.0
        return Separated(
            fit.spectrum, fit.combs, fit.tones, fit.residual, pulses, background, noise, share,
            leak, loudest,
        )  # fmt: skip

    def _share(self, gaps: Indices) -> float:
        """The share of the capture in the gaps, as the window weighs it."""
        if self._slots == 0 or len(gaps) == 0:
            return len(gaps) / len(self._samples)
        window = hann(fft_length(len(self._samples)))
        return (
            2 * float(window.take(gaps, mode="clip").sum() / window[len(window) // 2]) / len(window)
        )

    def _fit(self, gaps: Indices, filling: Samples, leak: float, scale: float = 1.0) -> _Fit:
        filled = self._samples
        if len(gaps):
            filled = filled.copy()
            filled[gaps] = filling
        if self._slots == 0:
            dc = scale * complex(filled.mean())
            residual = self._samples - np.complex64(dc)
            return _Fit(None, None, None, 0.0, residual)
        spectrum = Spectrum.of(filled[: fft_length(len(filled))])
        combs = read_combs([spectrum], self._slots, self._sample_rate_hz, self._share(gaps), leak)
        pilots = Pilots.fit(spectrum, combs, len(filled), scale)
        tones, residual = self._without(pilots)
        if (
            self._follows_wander
            and (followed := pilots.follow_wander(residual, gaps)) is not pilots
        ):
            tones, residual = self._without(followed)
        return _Fit(spectrum, combs, tones, pilots.power, residual)

    def _without_carrier_leak(self, fit: _Fit, gaps: Indices) -> _Fit:
        """A loud radar's carrier leaks between its pulses, near DC, and would hide a weak one."""
        whole = len(fit.residual) // BLOCK * BLOCK
        if len(gaps) == 0 or whole == 0:
            return fit
        between = fit.residual.copy()
        between[gaps] = 0
        means = between[:whole].reshape(-1, BLOCK).mean(axis=1) / (1 - len(gaps) / len(between))
        leak = slow_part(means, self._sample_rate_hz)
        residual = fit.residual.copy()
        residual[:whole].reshape(-1, BLOCK)[:] -= leak[:, None]
        residual[whole:] -= leak[-1]
        return replace(fit, residual=residual)

    def _without(self, pilots: Pilots) -> tuple[Samples, Samples]:
        tones = pilots.tones()
        residual = self._samples - tones
        residual -= np.complex64(pilots.dc)
        return tones, residual

    def _search(self, fit: _Fit) -> tuple[Pulses, Background, Indices]:
        """The pulses, what lies under them, and the gaps. Traffic is noise, so it leaves none."""
        background = Background.of(
            fit.residual,
            fit.power,
            self._sample_rate_hz,
            fit.tones,
            fit.pilot_power,
            self._follows_wander,
        )
        least_score = CANDIDATE_SCORE if self._sense else STRONG_SCORE
        pulses = find_pulses(fit.power, background, self._sample_rate_hz, least_score, fit.tones)
        strong = pulses.strong
        if not strong.any():
            return pulses, background, np.zeros(0, np.intp)
        blanked = strong & pulses.could_be_radar
        if np.count_nonzero(strong & ~blanked) >= 2:
            for radar in Detector(self._sample_rate_hz).radars(pulses, fit.residual):
                blanked[radar.members] = True
        start, stop = pulses.start[blanked], pulses.stop[blanked]
        covered = np.zeros(len(fit.power), bool)
        if len(start):
            margin = _tail_samples(fit.power, start, stop, background.noise) + (stop - start) // 16
            for low, high in zip((start - margin).tolist(), (stop + margin).tolist(), strict=True):
                covered[max(low, 0) : high] = True
        return pulses, background, np.flatnonzero(covered)


def _recentred(fit: _Fit) -> _Fit:
    """A plain pulse train adds to the mean, which then leaves the quiet stretches off zero."""
    residual = fit.residual
    blocks = residual[: len(residual) // _CELL * _CELL].reshape(-1, _CELL)
    means = blocks[:: 1 + 2 * (len(blocks) // 2048)].mean(axis=1)
    error = complex(np.median(means.real), np.median(means.imag))
    if abs(error) ** 2 < 0.1 * np.median(power_of(means - np.complex64(error))):
        return fit
    return replace(fit, residual=residual - np.complex64(error))


def _loud_samples(samples: Samples) -> tuple[Indices, float]:
    """Where pulses stand far over even the pilots, and the level of the rest."""
    means = block_means(power_of(samples), _CELL)
    level = quiet_level(means, 256 // _CELL)
    loud = np.flatnonzero(means > _LOUD_OVER_PILOTS * level)
    if len(loud) == 0:
        return loud, level
    marked = np.zeros(len(means) + 2, bool)
    marked[loud] = marked[loud + 1] = marked[loud + 2] = True
    blocks = np.flatnonzero(marked[1:-1])
    if len(blocks) > _MOST_GAPS * len(means):
        return loud[:0], level
    return (blocks[:, None] * _CELL + np.arange(_CELL)).ravel(), level


def _tail_samples(power: Array, start: Indices, stop: Indices, noise: float) -> int:
    """How far the pulses ring beyond their edges before they sink into the noise."""
    places = np.concatenate([start[:, None] - 1 - _TAIL, stop[:, None] + _TAIL])
    profile = np.sort(power.take(places, mode="clip"), axis=0)[len(places) * 3 // 4]
    sunk = np.flatnonzero(profile < 3 * noise)
    return 4 + int(_TAIL[sunk[0]] if len(sunk) else _TAIL[-1] // 8) * 3 // 2
