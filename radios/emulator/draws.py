"""Random numbers. Each purpose has a stream of its own, so that one never disturbs another."""

import zlib

import numpy as np

from radios.units import Array, Samples

_DIRECTIONS = np.exp(2j * np.pi * (np.arange(4096) + 0.5) / 4096).astype(np.complex64)


def stream(seed: int, *purpose: str | int) -> np.random.Generator:
    """A generator that depends only on the seed and on these words and numbers."""
    key = [zlib.crc32(p.encode()) if isinstance(p, str) else p % 2**64 for p in (seed, *purpose)]
    return np.random.Generator(np.random.SFC64(key))


def noise(rng: np.random.Generator, count: int, power: float) -> Samples:
    """White complex Gaussian noise, by Box and Muller's method on raw words.

    That is several times faster than `standard_normal`. A radius takes 32 bits, which ends the
    tail at 6.6 standard deviations, and an angle 12, so that its table stays in the cache.
    """
    words = rng.bit_generator.random_raw((3 * count + 3) // 4)
    bits = words.view(np.uint32)[:count]
    bits |= 1
    radius = bits.astype(np.float32)
    radius *= np.float32(2.0**-32)
    np.log(radius, out=radius)
    radius *= np.float32(-power)
    np.sqrt(radius, out=radius)
    angles = words.view(np.uint16)[2 * count : 3 * count] >> 4
    samples: Samples = _DIRECTIONS.take(angles, mode="clip")
    samples *= radius
    return samples


def normal(rng: np.random.Generator, count: int, spread: float = 1.0) -> Array:
    """Independent Gaussian values of zero mean, in single precision."""
    return noise(rng, (count + 1) // 2, 2 * spread**2).view(np.float32)[:count]
