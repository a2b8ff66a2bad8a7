"""The sum that every receiver hears, as one matrix product."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from radios.units import Samples

_BLOCK = 2048  # samples; the delayed copies of a block stay in the cache
_PADDING = 40  # samples; rows a power of two apart would fight over the same cache lines


def signal_rows(rows: int, samples: int) -> Samples:
    """An empty matrix, laid out for `mix`."""
    return np.empty((rows, samples + _PADDING), np.complex64)[:, :samples]


def mix(taps: Samples, sent: Samples, spacing: int) -> Samples:
    """heard[r, n] = sum over t and k of taps[t, r, k] * sent[t, n + lead - k * spacing].

    `sent` starts early by the delay of the last tap, `lead`.
    """
    transmitters, receivers, depth = taps.shape
    count = sent.shape[1] - (depth - 1) * spacing
    weights = np.ascontiguousarray(taps.transpose(1, 2, 0)).reshape(receivers, depth * transmitters)
    heard = signal_rows(receivers, count)
    if depth == 1:
        np.matmul(weights, sent, out=heard)
        return heard
    echoes = sliding_window_view(sent, count, axis=1)[:, ::-spacing].swapaxes(0, 1)
    stacked = signal_rows(depth * transmitters, min(_BLOCK, count))
    for start in range(0, count, _BLOCK):
        block = slice(start, min(start + _BLOCK, count))
        delayed = stacked[:, : block.stop - start]
        for tap, echo in enumerate(echoes):
            delayed[tap * transmitters : (tap + 1) * transmitters] = echo[:, block]
        np.matmul(weights, delayed, out=heard[:, block])
    return heard
