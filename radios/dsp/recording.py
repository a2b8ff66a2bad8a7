"""Reading IQ recordings as a stream: SigMF pairs, SigMF archives and raw files.

The `sigmf` package maps a whole dataset and unpacks compressed archives into memory. This reads
one block at a time, and says what is wrong with a file that does not match its metadata.
"""

import contextlib
import hashlib
import json
import lzma
import math
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from radios.dsp.sample_types import SampleType
from radios.errors import BadInput
from radios.units import Samples

META, DATA = ".sigmf-meta", ".sigmf-data"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_NEWEST_SIGMF = 1
_BLOCK_SAMPLES = 2**18
_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, lzma.LZMAError, zlib.error, EOFError)


@dataclass(frozen=True)
class IqFile:
    """An opened recording. It holds no file handle, and no samples."""

    path: Path  # of the data, or of the archive that holds them
    member: str | None  # the data's name within an archive
    sample_type: SampleType
    sample_rate_hz: float
    center_hz: float | None
    samples: int
    channels: int
    spans: tuple[tuple[int, int], ...]  # the bytes to skip, then the samples that follow
    metadata: dict[str, Any]  # as SigMF has it; empty for a raw file
    trusted: bool

    def blocks(self, channel: int = 0) -> Iterator[Samples]:
        """Every sample in order, with full scale at 1. A checksum is checked at the end."""
        if not 0 <= channel < self.channels:
            raise BadInput(f"{self.path} has channels 0 to {self.channels - 1}, not {channel}.")
        frame = self.sample_type.size * self.channels
        checksum = self.metadata.get("global", {}).get("core:sha512")
        digest = hashlib.sha512()
        unchecked = not self.trusted
        with _explained(self.path), _open_data(self.path, self.member) as file:

            def read(size: int) -> bytes:
                data = file.read(size)
                if checksum:
                    digest.update(data)
                return data

            for skip, count in self.spans:
                read(skip)
                for done in range(0, count, _BLOCK_SAMPLES):
                    size = min(_BLOCK_SAMPLES, count - done) * frame
                    if len(data := read(size)) < size:
                        raise BadInput("it ends early, so it is truncated. Copy it again.")
                    samples = self.sample_type.decode(data)
                    if unchecked and (likely := self.sample_type.doubt(data)):
                        raise BadInput(
                            f"it is labelled {self.sample_type.name}, but its bytes look like "
                            f"{likely}. Correct the sample type; if it is right, `testbed sense` "
                            "takes --as-labelled."
                        )
                    unchecked = False
                    yield np.ascontiguousarray(samples[channel :: self.channels])
            while read(_BLOCK_SAMPLES):
                pass
            if checksum and not self.trusted and digest.hexdigest() != str(checksum).lower():
                raise BadInput(
                    "the data do not match core:sha512, so they are truncated or were changed. "
                    "Copy the recording again."
                )

    def read(self, most: int | None = None, channel: int = 0) -> Samples:
        """The whole recording in memory, or its first `most` samples."""
        samples = np.empty(min(self.samples, most or self.samples), np.complex64)
        done = 0
        for block in self.blocks(channel):
            if done == len(samples):
                break
            part = block[: len(samples) - done]
            samples[done : done + len(part)] = part
            done += len(part)
        return samples


def pair_of(path: Path) -> tuple[Path, Path]:
    """The metadata and data files that go by either one's name, or by their base name."""
    base = str(path).removesuffix(META).removesuffix(DATA)
    return Path(base + META), Path(base + DATA)


def open_recording(
    path: Path | str,
    datatype: str | None = None,
    sample_rate_hz: float | None = None,
    trusted: bool = False,
) -> IqFile:
    """Opens either file of a SigMF pair, its base name, an archive, or raw IQ.

    `datatype` and `sample_rate_hz` are needed for raw IQ, and override SigMF's own.
    `trusted` skips the checksum and the check that the bytes look like their type.
    """
    path = Path(path)
    with _explained(path):
        if path.is_dir():
            raise BadInput("it is a folder. Name a recording in it.")
        meta, _ = pair_of(path)
        member = None
        if path.name.endswith(ARCHIVES):
            data, (text, member, size) = path, _look_into(path)
            metadata = _parse(text)
        elif path.name.endswith(META) or meta.exists():
            metadata = _parse(meta.read_bytes())
            data = _data_beside(meta, metadata)
            size = data.stat().st_size
        else:
            data, metadata, size = path, {}, path.stat().st_size
            if datatype is None or sample_rate_hz is None:
                raise BadInput(
                    f"there is no {meta.name} beside it. For raw IQ, give its sample "
                    "type and rate, as in --datatype ci16_le --sample-rate 4.096e6."
                )
        header = metadata.get("global", {})
        if datatype is None and "core:datatype" not in header:
            raise BadInput("core:datatype is missing. Add it, or give --datatype.")
        sample_type = SampleType.named(datatype or header["core:datatype"])
        rate = header.get("core:sample_rate") if sample_rate_hz is None else sample_rate_hz
        if not _is_number(rate) or rate <= 0:
            raise BadInput(
                f"the sample rate is {'missing' if rate is None else repr(rate)}. Set "
                "core:sample_rate to a positive number, or give --sample-rate."
            )
        channels = max(_count(header, "core:num_channels"), 1)
        spans = _spans(metadata, size, sample_type, channels)
        center = (metadata.get("captures") or [{}])[0].get("core:frequency")
        return IqFile(
            path=data,
            member=member,
            sample_type=sample_type,
            sample_rate_hz=float(rate),
            center_hz=float(center) if _is_number(center) else None,
            samples=sum(count for _, count in spans),
            channels=channels,
            spans=spans,
            metadata=metadata,
            trusted=trusted,
        )


@contextlib.contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except BadInput as error:
        raise BadInput(f"{path}: {error}") from None
    except (*_DAMAGE, OSError) as error:
        if isinstance(error, OSError) and error.strerror:
            cause = f"{error.filename or path}: {error.strerror}. Check the path."
        else:
            cause = f"{path}: it is truncated, or is not a SigMF archive. Copy it again."
        raise BadInput(cause) from error


@contextlib.contextmanager
def _open_data(path: Path, member: str | None) -> Iterator[IO[bytes]]:
    if member is None:
        with path.open("rb") as file:
            yield file
    elif path.suffix == ".zip":
        with zipfile.ZipFile(path) as zipped, zipped.open(member) as file:
            yield file
    else:
        with tarfile.open(path) as archive:
            inner = archive.extractfile(next(each for each in archive if each.name == member))
            assert inner is not None  # `_look_into` took only regular files
            yield inner


def _look_into(path: Path) -> tuple[bytes, str, int]:
    """An archive's metadata, and the name and size of its data."""
    if path.suffix == ".zip":
        with zipfile.ZipFile(path) as zipped:
            sizes = {each.filename: each.file_size for each in zipped.infolist()}
    else:
        with tarfile.open(path) as archive:
            sizes = {each.name: each.size for each in archive if each.isfile()}
    metas = [name for name in sizes if name.endswith(META) and not Path(name).name.startswith("._")]
    if len(metas) > 1:
        raise BadInput(f"it holds {len(metas)} recordings. Unpack it, and name one of them.")
    if not metas or (member := metas[0].removesuffix(META) + DATA) not in sizes:
        raise BadInput(f"it holds no pair of {META} and {DATA} files. Copy it again.")
    with _open_data(path, metas[0]) as file:
        return file.read(), member, sizes[member]


def _parse(text: bytes) -> dict[str, Any]:
    try:
        metadata = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise BadInput(f"the metadata are not valid JSON ({error}). Mend or recopy them.") from None
    if not isinstance(metadata, dict) or not isinstance(metadata.get("global"), dict):
        raise BadInput('the metadata have no "global" object, so they are not SigMF.')
    for key in ("captures", "annotations"):
        items = metadata.setdefault(key, [])
        if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
            raise BadInput(f'"{key}" must be a list of objects.')
    version = str(metadata["global"].get("core:version", "1"))
    major = version.lstrip("v").partition(".")[0]
    if major.isdecimal() and int(major) > _NEWEST_SIGMF:
        raise BadInput(f"it is SigMF {version}, and this reads 1.x. Upgrade sdr-testbed.")
    return metadata


def _data_beside(meta: Path, metadata: dict[str, Any]) -> Path:
    named = metadata["global"].get("core:dataset")
    data = meta.parent / Path(named).name if isinstance(named, str) else meta.with_suffix(DATA)
    if not data.is_file():
        raise BadInput(f"its data file {data.name} is missing. Put it beside the metadata.")
    return data


def _is_number(value: Any) -> bool:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return False
    return abs(value) < 1e18 and math.isfinite(value)


def _count(item: dict[str, Any], key: str) -> int:
    value = item.get(key, 0)
    if not _is_number(value) or value < 0 or value != int(value):
        raise BadInput(f"{key} is {value!r}. It must be a whole number, 0 or more.")
    return int(value)


def _spans(
    metadata: dict[str, Any], size: int, sample_type: SampleType, channels: int
) -> tuple[tuple[int, int], ...]:
    header, captures = metadata.get("global", {}), metadata.get("captures") or [{}]
    skips = [_count(capture, "core:header_bytes") for capture in captures]
    size -= sum(skips) + _count(header, "core:trailing_bytes")
    if size <= 0:
        raise BadInput("it holds no samples.")
    samples, spare = divmod(size, sample_type.size * channels)
    if spare:
        raise BadInput(
            f"its {size} bytes are not a whole number of {sample_type.name} samples "
            f"({sample_type.size * channels} bytes each), so it is truncated or of another type. "
            "Copy it again, or correct the sample type."
        )
    # Sample numbers in the metadata may count from core:offset.
    described = max(
        _count(item, "core:sample_start") + _count(item, "core:sample_count")
        for item in (*captures, *metadata.get("annotations", []))
    )
    if described > samples + _count(header, "core:offset"):
        raise BadInput(
            f"its metadata describe {described} samples, but the data hold {samples}, so it is "
            "truncated or of another type. Copy it again, or correct the sample type."
        )
    if not any(skips):
        return ((0, samples),)
    starts = [_count(capture, "core:sample_start") for capture in captures]
    counts = np.diff([0, *(start - starts[0] for start in starts[1:]), samples]).tolist()
    if min(counts) < 0:
        raise BadInput("its captures are not in order of core:sample_start. Sort them.")
    return tuple(zip(skips, counts, strict=True))
