"""The sum that every receiver hears, as one matrix product."""

import numpy as np

from radios.units import Samples

_BLOCK = 2048  # samples; the delayed copies of a block stay in the cache


def mix(taps: Samples, sent: Samples, spacing: int) -> Samples:
    """heard[r, n] = sum over t and k of taps[t, r, k] * sent[t, n + lead - k * spacing].

    `sent` starts `lead = (taps - 1) * spacing` samples early, for the latest echo.
    """
    transmitters, receivers, depth = taps.shape
    weights = np.ascontiguousarray(taps.transpose(1, 2, 0)).reshape(receivers, -1)
    if depth == 1:
        return np.asarray(weights @ sent)
    count = sent.shape[1] - (depth - 1) * spacing
    heard = np.empty((receivers, count), np.complex64)
    delayed = np.empty((depth * transmitters, min(_BLOCK, count)), np.complex64)
    for start in range(0, count, _BLOCK):
        width = min(_BLOCK, count - start)
        for tap in range(depth):
            first = start + (depth - 1 - tap) * spacing
            rows = slice(tap * transmitters, (tap + 1) * transmitters)
            delayed[rows, :width] = sent[:, first : first + width]
        np.matmul(weights, delayed[:, :width], out=heard[:, start : start + width])
    return heard
