"""Whether the pulses of a regular train are a radar's, or packets that happen to be regular."""

import numpy as np
from scipy import fft

from radios.dsp.pulses import Pulses
from radios.dsp.spectrum import power_of
from radios.dsp.trains import Train
from radios.units import Samples

_GROUP_S = 60e-6  # a transponder's reply is a group of pulses no longer than this
_LIKE_PEAK = 0.25
_KEYING_S = 0.5e-6
_MOST_ROUGHNESS = 0.5  # noise has 1, and on-off keying more
_RAGGED_LIKENESS, _STEADY_LIKENESS = 0.6, 0.4
_FAINT_RIPPLE = 0.25  # under 8 dB over the noise
_COMPARABLE_SAMPLES = 24
_COMPARED = 9


def looks_like_radar(
    train: Train, pulses: Pulses, residual: Samples, sample_rate_hz: float
) -> bool:
    """A radar's pulses stand alone, are steady or at least smooth, and carry no data."""
    if _in_groups(train, pulses, sample_rate_hz):
        return False
    steady = pulses.steady_together(train.members)
    chosen = train.members[:_COMPARED]
    too_faint = np.median(pulses.noise_ripple[chosen]) > _FAINT_RIPPLE
    if steady and (too_faint or np.median(pulses.shape_samples[chosen]) < _COMPARABLE_SAMPLES):
        return True
    half = int(train.width / 2) + 3
    centres = (pulses.start[chosen] + pulses.stop[chosen]) // 2
    cuts = residual.take(centres[:, None] + np.arange(-half, half), mode="clip")
    cuts /= np.linalg.norm(cuts, axis=1, keepdims=True)
    if not steady:  # only multipath does this to a radar, and then to each pulse alike
        return _smooth(cuts, sample_rate_hz) and _likeness(cuts) >= _RAGGED_LIKENESS
    # A pulse times its own delayed conjugate is the same on whatever carrier it hopped to.
    lag = half // 2
    hopless = cuts[:, lag:] * cuts[:, :-lag].conj()
    return _likeness(cuts) >= _STEADY_LIKENESS or _likeness(hopless) >= _STEADY_LIKENESS


def _in_groups(train: Train, pulses: Pulses, sample_rate_hz: float) -> bool:
    """True if most pulses have two or more like them close by. One may be an echo."""
    reach = min(_GROUP_S * sample_rate_hz, 0.45 * train.interval)
    members = train.members[:: -(-len(train.members) // 32), None]
    apart = np.abs(pulses.start - pulses.start[members])
    near = (apart <= reach) & (apart > train.width + 4 * _KEYING_S * sample_rate_hz)
    like = (pulses.peak > _LIKE_PEAK * pulses.peak[members]) & (
        pulses.score > np.minimum(pulses.score[members] / 2, 20)
    )
    return bool(np.mean((near & like).sum(axis=1) >= 2) > 0.5)


def _smooth(cuts: Samples, sample_rate_hz: float) -> bool:
    lag = min(max(1, round(_KEYING_S * sample_rate_hz)), cuts.shape[1] // 4)
    power = power_of(cuts)
    roughness = np.mean((power[:, lag:] - power[:, :-lag]) ** 2) / (2 * np.mean(power) ** 2)
    return bool(roughness < _MOST_ROUGHNESS)


def _likeness(cuts: Samples) -> float:
    """The squared correlation of each pulse with the next, at the best lag."""
    cuts = cuts / (np.linalg.norm(cuts, axis=1, keepdims=True) + np.float32(1e-20))
    size = fft.next_fast_len(2 * cuts.shape[1])
    spectra = fft.fftshift(fft.fft(cuts, size), axes=1)
    # Twice oversampled, as the pulses fall anywhere between samples.
    likeness = 4 * power_of(fft.ifft(spectra[1:] * spectra[:-1].conj(), 2 * size)).max(axis=1)
    return float(np.median(likeness))
