"""A looped waveform as a receiver samples it: at another rate, and through its filter."""

import math

import numpy as np
from scipy import fft

from radios.units import Array, Samples

_SENT_FLAT_TO, _RECEIVED_FLAT_TO = 0.48, 0.4  # of the sample rate, each side; nothing passes 0.5
_LONGEST_KEPT = 1 << 18  # samples in a period; a longer one is resampled a window at a time
_MARGIN = 256  # samples at the slower end, in which the filters' response dies away
_VIEWS_KEPT = 4


def phasors(turns: Array) -> Samples:
    """exp(2 pi j turns). Whole turns come off in double precision first."""
    angle = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    values = np.empty(angle.shape, np.complex64)
    values.real, values.imag = np.cos(angle), np.sin(angle)
    return values


def looped(samples: Samples, start: int, count: int) -> Samples:
    """`count` samples of an endless repetition; a view where they do not wrap."""
    start %= len(samples)
    if start + count <= len(samples):
        return samples[start : start + count]
    head = samples[start:]
    return np.concatenate([head, np.resize(samples[: count - len(head)], count - len(head))])


def filters(frequency: Array, step: float, offset: float) -> Array:
    """The amplitude that both ends' filters pass, at frequencies in cycles per sent sample."""
    received = frequency * step + offset
    return _roll_off(frequency, _SENT_FLAT_TO) * _roll_off(received, _RECEIVED_FLAT_TO)


def _roll_off(frequency: Array, flat_to: float) -> Array:
    falling = np.clip((np.abs(frequency) - flat_to) / (0.5 - flat_to), 0, 1)
    return np.asarray(0.5 + 0.5 * np.cos(np.pi * falling))


def resample(period: Samples, start: float, step: float, offset: float, count: int) -> Samples:
    """A periodic signal at positions `start + step * n`, in its own samples.

    Only what passes the receive filter after a shift by `offset` (cycles per output sample) is
    kept. The Fourier series is summed exactly, by Bluestein's chirp transform.
    """
    size = len(period)
    pace = step / size  # cycles per output sample from one spectral line to the next
    low = max(-(size // 2), math.ceil((-0.5 - offset) / pace))
    high = min((size - 1) // 2, math.floor((0.5 - offset) / pace))
    if high < low:
        return np.zeros(count, np.complex64)
    line = np.arange(low, high + 1)
    weighted = fft.fft(period, norm="forward")[line] * filters(line / size, step, offset)
    weighted *= phasors(line * (start / size) + pace / 2 * line.astype(float) ** 2)
    lag = np.arange(-high, count - low, dtype=float)
    length = fft.next_fast_len(len(lag))
    product = fft.fft(weighted.astype(np.complex64), length)
    product *= fft.fft(phasors(-pace / 2 * lag**2), length)
    summed: Samples = fft.ifft(product, overwrite_x=True)[high - low : high - low + count]
    return summed * phasors(pace / 2 * np.arange(count, dtype=float) ** 2)


class Waveform:
    """Samples that repeat for ever. A short period is resampled once, and then only sliced."""

    def __init__(self, samples: Samples) -> None:
        self.samples = samples
        self._views: dict[tuple[float, float, int], Samples] = {}

    def window(self, start: float, step: float, offset: float, count: int) -> Samples:
        """As `resample`, but the start may move by up to half an output sample."""
        start %= len(self.samples)
        period = math.ceil(len(self.samples) / step)
        if max(period, len(self.samples)) > _LONGEST_KEPT:
            margin = math.ceil(_MARGIN * max(step, 1))
            length = fft.next_fast_len(math.ceil(count * step) + 2 * margin)
            piece = looped(self.samples, math.floor(start) - margin, length)
            return resample(piece, margin + start % 1, step, offset, count)
        view = self._views.get((step, offset, count))
        if view is None:
            if len(self._views) >= _VIEWS_KEPT:
                self._views.clear()
            view = resample(self.samples, 0.0, step, offset, period + count)
            self._views[step, offset, count] = view
        first = round(start / step)
        return view[first : first + count]
