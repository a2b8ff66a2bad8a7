"""A lab with the other files that its run reads, for a machine that has none of them."""

import functools
import hashlib
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from importlib import metadata
from pathlib import Path

from controller.stages import catalog
from radios.dsp.recording import ARCHIVES, open_recording, pair_of
from testbed.calibration.store import FOLDER, calibration_folder
from testbed.lab import Lab, LabBundle
from testbed.lab.keys import join_key
from testbed.lab.text import read_bytes

MAX_SHIPPED_BYTES = 256_000_000


@dataclass(frozen=True)
class Parcel:
    bundle: LabBundle
    files: Mapping[str, bytes]  # by their path beside the lab, once it is unpacked
    moved: Mapping[str, str]  # the lab keys that name them, and those paths
    version: str
    digest: str  # changes with anything that could change a run

    def unpack(self, folder: Path) -> Lab:
        for name, content in self.files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
        file = folder / Path(self.bundle.file).name
        return Lab.from_bundle(replace(self.bundle, file=str(file))).with_changes(self.moved)


def installed_version() -> str:
    return metadata.version("sdr-testbed")


class Packer:
    """Reads each file once, however many of a sweep's labs name it."""

    def __init__(self) -> None:
        self._read = functools.cache(lambda file: read_bytes(file, MAX_SHIPPED_BYTES))
        self._hash = functools.cache(lambda content: hashlib.sha256(content).digest())

    def pack(self, lab: Lab) -> Parcel:
        sources = {f"{FOLDER}/{file.name}": file for file in _calibrations(lab)}
        sources |= {file.relative_to(lab.file.parent).as_posix(): file for file in _stages(lab)}
        moved: dict[str, str] = {}
        for path, named in lab.named_files():
            if path[-1] in ("calibration", "recording"):
                file = lab.resolve(named)
                files = _recording_files(file) if path[-1] == "recording" else [file]
                home = f"inputs/{len(moved)}"
                sources |= {f"{home}/{each.name}": each for each in files}
                moved[join_key(path)] = f"{home}/{file.name}"
        contents = {name: self._read(file) for name, file in sources.items()}
        bundle, version = lab.bundle(), installed_version()
        digest = hashlib.sha256((version + lab.model_dump_json(exclude={"seed"})).encode())
        for name, content in sorted([*bundle.inputs.items(), *contents.items()]):
            digest.update(name.encode() + self._hash(content))
        return Parcel(
            replace(bundle, resolved_json=""), contents, moved, version, digest.hexdigest()
        )


def _calibrations(lab: Lab) -> list[Path]:
    return sorted(calibration_folder(lab).glob("*.json"))


def _recording_files(file: Path) -> list[Path]:
    data = open_recording(file).path
    if file.name.endswith(ARCHIVES):
        return [file]
    return [pair_of(file)[0], data]


def _stages(lab: Lab) -> Iterator[Path]:
    """The module or package of each stage of the user's own that lies beside the lab file."""
    names = [getattr(lab.control, kind) for kind in catalog.KINDS]
    names += [each.set.get(f"control.{kind}") for each in lab.schedule for kind in catalog.KINDS]
    for name in names:
        if isinstance(name, str) and catalog.names_a_class(name):
            top = re.split("[.:]", name)[0]
            yield from lab.file.parent.glob(f"{top}.py")
            yield from lab.file.parent.glob(f"{top}/**/*.py")
