"""Random numbers. Each purpose has a stream of its own, so that one never disturbs another."""

import zlib

import numpy as np

from radios.units import Array, Samples


def stream(seed: int, *purpose: str | int) -> np.random.Generator:
    """A generator that depends only on the seed and on these words and numbers."""
    key = [zlib.crc32(p.encode()) if isinstance(p, str) else p % 2**64 for p in (seed, *purpose)]
    return np.random.Generator(np.random.SFC64(key))


def _polar(rng: np.random.Generator, count: int, power: float) -> tuple[Array, Array]:
    """Box and Muller's method on raw words, several times faster than `standard_normal`.

    A radius takes 32 bits, which ends the tail at 6.6 standard deviations, and an angle 16.
    """
    words = rng.bit_generator.random_raw((3 * count + 3) // 4)
    bits = words.view(np.uint32)[:count]
    bits |= 1
    radius = bits.astype(np.float32)
    radius *= np.float32(2.0**-32)
    np.log(radius, out=radius)
    radius *= np.float32(-power)
    np.sqrt(radius, out=radius)
    angle = words.view(np.int16)[2 * count : 3 * count].astype(np.float32)
    angle *= np.float32(2 * np.pi / 2**16)
    return radius, angle


def normal(rng: np.random.Generator, count: int, spread: float = 1.0) -> Array:
    """Independent Gaussian values of zero mean, in single precision."""
    radius, angle = _polar(rng, (count + 1) // 2, 2 * spread**2)
    values = np.empty((2, len(radius)), np.float32)
    np.cos(angle, out=values[0])
    np.sin(angle, out=values[1])
    values *= radius
    return values.reshape(-1)[:count]


def noise(rng: np.random.Generator, count: int, power: float) -> Samples:
    """White complex Gaussian noise."""
    radius, angle = _polar(rng, count, power)
    samples = np.empty(count, np.complex64)
    np.multiply(np.cos(angle), radius, out=samples.real)
    np.multiply(np.sin(angle, out=angle), radius, out=samples.imag)
    return samples
