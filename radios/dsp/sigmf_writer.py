"""Writing SigMF. A reader sees a whole file or none."""

import contextlib
import hashlib
import json
import os
import tarfile
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

from radios.dsp.recording import ARCHIVES, META, pair_of
from radios.errors import BadInput
from radios.units import Samples

SIGMF_VERSION = "1.2.0"
RECORDER = "sdr-testbed"
EXTENSION = {"name": "testbed", "version": "1.0.0", "optional": True}

Fields = Mapping[str, Any]


def write_recording(
    path: Path,
    pieces: Sequence[tuple[Samples, Fields]],
    sample_rate_hz: float,
    header: Fields,
    annotations: Iterable[Fields] = (),
) -> Path:
    """Writes gapless pieces, each with its capture's fields, and returns the file to open.

    A name that ends in `.sigmf` gives an archive; any other gives a pair of files.
    """
    check_name(path)
    if path.suffix == ".sigmf":
        with (
            written_whole(path) as file,
            tempfile.TemporaryDirectory(dir=path.parent) as scratch,
            tarfile.open(fileobj=file, mode="w", format=tarfile.PAX_FORMAT) as archive,
        ):
            inner = Path(scratch) / (path.stem + META)
            write_recording(inner, pieces, sample_rate_hz, header, annotations)
            archive.add(scratch, path.stem)
        return path

    meta_file, data_file = pair_of(path)
    digest = hashlib.sha512()
    captures, start = [], 0
    with written_whole(data_file) as file:
        for samples, fields in pieces:
            data = samples.astype("<c8", order="C", copy=False).data
            file.write(data)
            digest.update(data)
            captures.append({"core:sample_start": start, **_given(fields)})
            start += len(samples)
    whole = {
        "core:datatype": "cf32_le",
        "core:sample_rate": sample_rate_hz,
        "core:version": SIGMF_VERSION,
        "core:recorder": RECORDER,
        "core:sha512": digest.hexdigest(),
        **_given(header),
    }
    return write_metadata(meta_file, whole, captures, annotations)


def check_name(path: Path) -> None:
    if path.is_dir():
        raise BadInput(f"{path} is a folder. Name a file, such as {path / ('capture' + META)}.")
    if path.name.endswith(ARCHIVES[1:]):
        raise BadInput(f"{path}: compressed archives are not written. End the name in .sigmf.")


def write_metadata(
    path: Path, header: Fields, captures: Sequence[Fields], annotations: Iterable[Fields]
) -> Path:
    """`annotations` come in order of their start, and are written as they come."""
    declared = header.get("core:extensions")
    others = declared if isinstance(declared, list) else []
    ours = [] if any(each == EXTENSION for each in others) else [EXTENSION]
    head = {"global": {**header, "core:extensions": [*others, *ours]}, "captures": list(captures)}
    with written_whole(path) as file:
        file.write(json.dumps(head, indent=2).removesuffix("\n}").encode())
        file.write(b',\n  "annotations": [')
        for number, annotation in enumerate(annotations):
            file.write(f"{',' if number else ''}\n    {json.dumps(_given(annotation))}".encode())
        file.write(b"\n  ]\n}\n")
    return path


def _given(fields: Fields) -> dict[str, Any]:
    return {key: value for key, value in fields.items() if value is not None}


@contextlib.contextmanager
def written_whole(path: Path) -> Iterator[IO[bytes]]:
    scratch = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with scratch.open("wb") as file:
            yield file
        scratch.replace(path)
    except OSError as error:
        raise BadInput(
            f"{path} cannot be written: {error.strerror or error}. Choose another place, or free "
            "some space."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()
