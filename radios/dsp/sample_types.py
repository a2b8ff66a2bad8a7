"""SigMF's complex sample types, and the signs that bytes are not of the type they claim."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from radios.errors import BadInput
from radios.units import Samples

_NAME = re.compile(r"([cr])(f32|f64|i32|i16|i8|u32|u16|u8)(_le|_be)?")
_LARGEST = 1e9  # far over any scale that a recorder uses, and still safe to square twice
_CHOICES = "cf32_le, cf64_le, ci32_le, ci16_le, cu32_le, cu16_le (or _be), ci8 or cu8"


@dataclass(frozen=True)
class SampleType:
    name: str
    part: np.dtype[Any]  # of I or Q alone

    @classmethod
    def named(cls, name: object) -> "SampleType":
        """A type with no byte order is little-endian."""
        match = _NAME.fullmatch(name) if isinstance(name, str) else None
        if match is None:
            raise BadInput(f"{name!r} is not a SigMF sample type. Use {_CHOICES}.")
        kind, number, order = match.groups()
        if kind == "r":
            raise BadInput(f"{name} holds real samples, and IQ is needed. Use {_CHOICES}.")
        code = f"{'>' if order == '_be' else '<'}{number[0]}{int(number[1:]) // 8}"
        order = "" if number.endswith("8") else order or "_le"
        return cls(f"c{number}{order}", np.dtype(code))

    @property
    def size(self) -> int:
        return 2 * self.part.itemsize

    def decode(self, data: bytes) -> Samples:
        """Full scale becomes 1. Raises `BadInput` for floats that no recorder writes."""
        parts = np.frombuffer(data, self.part)
        if self.part.kind == "f":
            with np.errstate(invalid="ignore"):
                wild = np.count_nonzero(~(np.abs(parts) < _LARGEST))
            if wild:
                raise BadInput(
                    f"{wild} of {len(parts)} values are not numbers or are absurdly large, so the "
                    f"data are damaged or are not {self.name}. Check the sample type."
                )
            return parts.astype(np.float32).view(np.complex64)
        return _scaled(parts).view(np.complex64)

    def doubt(self, data: bytes) -> str | None:
        """What these bytes look like, if that is clearly not this type."""
        parts = np.frombuffer(data, self.part)
        if np.count_nonzero(parts) < 256:
            return None
        if self.part.kind == "f":
            tiny = np.median(np.abs(parts[parts != 0])) < 1e-15
            # The low half of a real double is no likely number of its own.
            low_halves = np.frombuffer(data, "<f4")[::2].tobytes()
            doubled = self.name == "cf64_le" and _are_floats(low_halves, "<f4")
            return "integers, or floats of another size" if tiny or doubled else None
        if _are_floats(data, "<f4"):
            return "32-bit floats (cf32_le)"
        if _are_floats(data, "<f8") and self.part.itemsize < 4:
            return "64-bit floats (cf64_le)"
        values = _scaled(parts)
        power = float(np.mean(values**2))
        if np.mean((1 - np.abs(values)) ** 2) < 0.1 * power:
            return "unsigned integers" if self.part.kind == "i" else "signed integers"
        # The low byte of a wider integer is spread evenly over its range.
        if _is_uniform(values) and np.mean(_scaled(parts.byteswap()) ** 2) < 0.25 * power:
            return "integers of the other byte order"
        if _is_uniform(values[::2]) and np.mean(values[1::2] ** 2) < 0.25 * power:
            return f"{16 * self.part.itemsize}-bit integers"
        return None


def _scaled(parts: NDArray[Any]) -> NDArray[np.float32]:
    half = 2 ** (8 * parts.itemsize - 1)
    if parts.dtype.kind == "u":
        parts = parts.astype(np.int64 if parts.itemsize > 2 else np.int32) - half
    values = parts.astype(np.float32)
    values *= np.float32(1 / half)
    return values


def _are_floats(data: bytes, code: str) -> bool:
    size = np.dtype(code).itemsize
    with np.errstate(invalid="ignore"):
        values = np.abs(np.frombuffer(data[: len(data) // size * size], code))
        values = values[values != 0]
        plausible = np.mean((values > 1e-12) & (values < 1e5)) > 0.995 if len(values) else False
        return bool(plausible and len(np.unique(values)) > 16)


def _is_uniform(values: NDArray[np.float32]) -> bool:
    counts, _ = np.histogram(values, 4, (-1, 1))
    return bool(counts.min() > 0.6 * counts.max())
