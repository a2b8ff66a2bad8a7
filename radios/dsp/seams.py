"""Pulses that the end of a piece or of a capture cuts. See docs/sensing.md."""

from collections.abc import Sequence

import numpy as np

from radios.dsp.detector import FoundRadar
from radios.dsp.pulses import Pulses, find_pulses
from radios.dsp.separation import Separated
from radios.dsp.spectrum import power_of
from radios.units import Mask, Samples

# A pulse rings this far, and its ringing passes for a pulse in a piece that does not hold it.
_RINGING_SAMPLES, _RINGING_S = 48, 12e-6
_MOST_RINGING = 0.25  # of the pulse's peak


def joined_pulses(pieces: Sequence[Separated], sample_rate_hz: float) -> Pulses:
    """The pulses of pieces that lie end to end, with those that a seam cut made whole.

    Seams are regular, so the parts of a radar in step with them would form a train of their own.
    """
    offsets = np.cumsum([0] + [len(piece.residual) for piece in pieces[:-1]]).tolist()
    pulses = Pulses.join([piece.pulses for piece in pieces], offsets)
    reach = _ringing_samples(sample_rate_hz)
    for before, after, seam in zip(pieces, pieces[1:], offsets[1:], strict=False):
        if not ((pulses.stop > seam - reach) & (pulses.start < seam + reach)).any():
            continue
        whole = _search_across(before, after, sample_rate_hz)
        both = Pulses.join([pulses, whole], [0, seam - len(before.residual) // 2])
        near = (both.stop > seam - reach) & (both.start < seam + reach)
        # The two searches may differ by a sample on an edge, so pulses are chosen by their centres.
        centre = (both.start + both.stop) / 2
        at_seam = (centre >= both.start[near].min()) & (centre <= both.stop[near].max())
        is_new = np.arange(len(both)) >= len(pulses)
        old, new = at_seam & both.strong & ~is_new, at_seam & both.strong & is_new
        beside = (both.start[old, None] < both.stop[new] + reach) & (
            both.stop[old, None] > both.start[new] - reach
        )
        # The other piece's traffic may hide a pulse from the second search. It must not be lost.
        if not beside.any(axis=1).all():
            continue
        kept = np.flatnonzero(at_seam == is_new)
        pulses = both.select(kept[np.argsort(both.start[kept], kind="stable")])
    return pulses


def rung_in(
    pulses: Pulses, radars: Sequence[FoundRadar], samples: int, sample_rate_hz: float
) -> Mask:
    """What only rang into the capture, from a radar's pulse just outside it."""
    reach = _ringing_samples(sample_rate_hz)
    ringing = np.zeros(len(pulses), bool)
    for radar in radars:
        interval = sample_rate_hz / radar.train.rate_hz
        weaker = pulses.peak < _MOST_RINGING * pulses.peak[radar.members].max()
        if abs(pulses.stop[radar.members].min() - interval) < reach:
            ringing |= weaker & (pulses.stop <= reach)
        if abs(pulses.start[radar.members].max() + interval - samples) < reach:
            ringing |= weaker & (pulses.start >= samples - reach)
    for radar in radars:
        ringing[radar.members] = False
    return ringing


def _ringing_samples(sample_rate_hz: float) -> int:
    return max(_RINGING_SAMPLES, round(_RINGING_S * sample_rate_hz))


def _search_across(before: Separated, after: Separated, sample_rate_hz: float) -> Pulses:
    """Searches from the middle of one piece to the middle of the next."""
    half = len(before.residual) // 2

    def across(one: Samples, other: Samples) -> Samples:
        return np.concatenate([one[-half:], other[:half]])

    tones = None
    if before.tones is not None and after.tones is not None:
        tones = across(before.tones, after.tones)
    background = max(before.background, after.background, key=lambda each: each.noise)
    power = power_of(across(before.residual, after.residual))
    return find_pulses(power, background, sample_rate_hz, tones=tones)
