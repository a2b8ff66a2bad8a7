"""The filter that the driver loads for rates up to 20 MS/s.

pyadi-iio's filter for these rates interpolates by 4 with taps that sum to 2, so it transmits 6 dB
low. This one has the same length and clock chain, and unity gain both ways.
"""

import numpy as np

from radios.units import Indices

MAX_RATE_HZ = 20e6
MIN_UNFILTERED_RATE_HZ = 25e6 / 12
FACTOR = 4
_TAPS = 128
_CUTOFF = 0.47  # of the sample rate: flat to 0.4, and 70 dB down from 0.55


def taps() -> Indices:
    """A Kaiser-windowed sinc in the chip's format, where 32768 stands for 1."""
    time = np.arange(_TAPS) - (_TAPS - 1) / 2
    shape = np.sinc(2 * _CUTOFF / FACTOR * time) * np.kaiser(_TAPS, 7.0)
    scaled: Indices = np.rint(shape / shape.sum() * FACTOR * 32768).astype(np.intp)
    return scaled


def config_text() -> str:
    """The value of `filter_fir_config`. Decimation stuffs no zeros, hence its -12 dB."""
    header = f"RX 3 GAIN -12 DEC {FACTOR}\nTX 3 GAIN 0 INT {FACTOR}\n"
    return header + "".join(f"{tap},{tap}\n" for tap in taps()) + "\n"
