"""The quick way through a capture, for when the pilots are where they were in the last one.

With the tones' frequencies known, one matrix product gives their amplitudes in each short block.
A block that they do not explain holds a pulse, and takes its amplitudes from its neighbours. That
needs one FFT where `Separator` needs two or more. Whenever it may not hold, it gives up.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from radios.dsp.background import PILOTS_THAT_DISTORT, block_means, in_phase_share
from radios.dsp.comb import TONE_ROWS
from radios.dsp.estimator import Combs, read_combs
from radios.dsp.pilots import BLOCK, find_tones, slow_part, turn
from radios.dsp.pulses import Pulses, find_pulses
from radios.dsp.separation import Separated
from radios.dsp.spectrum import Spectrum, power_of
from radios.units import Array, Indices, Samples

_LEAST_BLOCKS = 32
_MOST_SLOTS = 24  # with more, neighbouring combs look alike within a block
_MOST_TONES = {False: 128, True: 52}  # by `sense`: each tone takes a 256th of a pulse's energy
_MOST_CAPTURES = 64  # before the noise's bandwidth and the phase noise are measured again
_MOST_LOUD = 0.5
_MOST_GAPS = 0.25
_MOST_MISFIT = 0.06  # of the noise, from drift and from combs that are new
_CELL = 8


@dataclass(frozen=True)
class _Basis:
    """The tones, with DC last."""

    phasors: Samples  # [tone, sample within a block]
    dual: Samples  # [sample, tone]: gives a block's least-squares amplitudes
    gram: Samples  # [tone, tone]
    turns: Samples  # [block, tone]: how far each tone has turned by the start of each block
    offset_hz: Array  # of each slot's comb; NaN for one that is not among the tones

    @classmethod
    def of(cls, spectrum: Spectrum, combs: Combs, blocks: int) -> "_Basis":
        cycles = np.append(find_tones(spectrum, combs)[0], 0.0)
        phasors = turn(np.outer(cycles, np.arange(BLOCK)))
        exact = phasors.astype(complex)
        gram = exact @ exact.conj().T
        dual = np.linalg.solve(gram, exact).conj().T
        turns = turn(np.outer(np.arange(blocks) * BLOCK, cycles))
        single = np.ascontiguousarray(dual, np.complex64)
        return cls(phasors, single, gram.astype(np.complex64), turns, combs.offset_hz)


class Follower:
    """Made from a capture that `Separator` took apart, and used on those after it."""

    def __init__(self, last: Separated, basis: _Basis, sample_rate_hz: float) -> None:
        self._basis = basis
        self._background = last.background
        self._sample_rate_hz = sample_rate_hz
        # Only `Separator` tells a radar's pulses from traffic, so gaps may not grow much.
        self._most_gaps = min(2 * last.gap_share + 0.002, _MOST_GAPS)
        self._captures_left = _MOST_CAPTURES

    @classmethod
    def after(cls, last: Separated, sample_rate_hz: float, sense: bool) -> "Follower | None":
        blocks, spare = divmod(len(last.residual), BLOCK)
        if last.spectrum is None or last.combs is None or spare or blocks < _LEAST_BLOCKS:
            return None
        if len(last.combs.found) > _MOST_SLOTS or last.spectrum.length != len(last.residual):
            return None
        tones = len(TONE_ROWS) * np.count_nonzero(last.combs.found)
        if tones > _MOST_TONES[sense] or last.gap_share > _MOST_GAPS:
            return None
        return cls(last, _Basis.of(last.spectrum, last.combs, blocks), sample_rate_hz)

    def separate(self, samples: Samples, slots: int, sense: bool) -> Separated | None:
        basis = self._basis
        self._captures_left -= 1
        if (
            self._captures_left < 0
            or (len(samples), slots) != (len(basis.turns) * BLOCK, len(basis.offset_hz))
            or len(basis.phasors) > _MOST_TONES[sense]
        ):
            return None
        blocks = samples.reshape(-1, BLOCK)
        amplitudes, quiet, loud, level = self._fit(blocks)
        # Pulses in most blocks pass for noise, which has then risen.
        if len(loud) > _MOST_LOUD * len(blocks) or level > 2 * self._background.noise:
            return None

        filled, gap_share = samples, 0.0
        if len(loud):
            gaps, filling = self._fill(blocks, amplitudes, loud, level)
            gap_share = len(gaps) / len(samples)
            if gap_share > self._most_gaps or len(gaps) < _CELL * len(loud) / 2:
                return None
            filled = samples.copy()
            filled[gaps] = filling
        spectrum = Spectrum.of(filled)
        combs = read_combs([spectrum], slots, self._sample_rate_hz, gap_share, leak=0.0)
        if not self._still_fits(spectrum, combs, level):
            return None

        noise = level * BLOCK / (BLOCK - len(basis.phasors))
        if combs.power @ combs.found > PILOTS_THAT_DISTORT * noise:
            some = quiet[:: len(quiet) // 16]
            tones = amplitudes[some, :-1] @ basis.phasors[:-1]
            noise *= in_phase_share(blocks[some] - tones - amplitudes[some, -1:], tones)
        model, residual, pulses, background = None, samples, Pulses.none(), self._background
        if sense:
            if level < background.noise / 2:
                return None
            # A plain pulse lies at DC, so DC may change only slowly, and takes nothing from it.
            amplitudes[:, -1] = slow_part(amplitudes[:, -1], self._sample_rate_hz)
            model = (amplitudes @ basis.phasors).ravel()
            residual = samples - model
            background = replace(background, noise=level * (1 + 1 / BLOCK))
            pulses = find_pulses(power_of(residual), background, self._sample_rate_hz, tones=model)
            if len(loud) and not pulses.strong.any():
                return None
        return Separated(spectrum, combs, model, residual, pulses, background, noise, gap_share)

    def _fit(self, blocks: Samples) -> tuple[Samples, Indices, Indices, float]:
        """Each block's amplitudes, the quiet and the loud blocks, and what the quiet ones leave."""
        basis = self._basis
        amplitudes = blocks @ basis.dual
        explained = _dot_rows(amplitudes @ basis.gram, amplitudes)
        left = _dot_rows(blocks, blocks) - explained
        # A narrow pulse on top of a tone leaves nothing over, but makes that tone jump.
        steady = amplitudes * basis.turns.conj()
        steps = steady[1:] - steady[:-1]
        jumps = _dot_rows(steps, steps)
        jump = np.minimum(np.append(jumps[0], jumps), np.append(jumps, jumps[-1]))
        misfit = left + BLOCK / 2 * jump
        ranked = np.sort(misfit)
        low, usual = ranked[len(ranked) // 10], ranked[len(ranked) * 4 // 10]
        is_loud = misfit > usual + min(max(10 * (usual - low), 0.4 * usual), 5 * usual)
        quiet, loud = np.flatnonzero(~is_loud), np.flatnonzero(is_loud)
        if len(loud):
            place = np.searchsorted(quiet, loud)
            before, after = quiet.take(place - 1, mode="clip"), quiet.take(place, mode="clip")
            weight = ((loud - before) / np.maximum(after - before, 1))[:, None]
            between = steady[before] + weight * (steady[after] - steady[before])
            amplitudes[loud] = between * basis.turns[loud]
        return amplitudes, quiet, loud, max(float(left[quiet].mean()) / BLOCK, 1e-18)

    def _fill(
        self, blocks: Samples, amplitudes: Samples, loud: Indices, level: float
    ) -> tuple[Indices, Samples]:
        """The samples of the loud blocks that pulses cover, and what the tones were there."""
        model = (amplitudes[loud] @ self._basis.phasors).ravel()
        over = block_means(power_of(blocks[loud].ravel() - model), _CELL) > 4 * level
        covered = over.copy()
        covered[1:] |= over[:-1]
        covered[:-1] |= over[1:]
        places = np.flatnonzero(np.repeat(covered, _CELL))
        return loud[places // BLOCK] * BLOCK + places % BLOCK, model[places]

    def _still_fits(self, spectrum: Spectrum, combs: Combs, level: float) -> bool:
        """Whether the tones were right for this capture. Takes up their drift for the next."""
        drift_hz = (combs.offset_hz - self._basis.offset_hz)[combs.found]
        radians_per_block = 2 * math.pi * BLOCK / self._sample_rate_hz * drift_hz
        misfit = combs.power[combs.found] @ np.fmin(radians_per_block**2 / 12, 1) / level
        if _MOST_MISFIT / 2 < misfit <= _MOST_MISFIT:
            self._basis = _Basis.of(spectrum, combs, len(self._basis.turns))
        return bool(misfit <= _MOST_MISFIT)


def _dot_rows(one: Samples, other: Samples) -> Array:
    """The real part of each row's inner product."""
    sums: Array = np.einsum("ij,ij->i", one.view(np.float32), other.view(np.float32))
    return sums
