"""Calibration files: one for each serial number, in a folder beside the lab."""

import functools
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote

import msgspec

from radios.calibration import Calibration, Calibrations
from radios.calibration.stored import FORMAT, VIRTUAL_SERIAL, Curve
from radios.errors import BadInput
from radios.fleet import NodeInfo
from testbed.lab import Lab
from testbed.lab.loading import SHIPPED
from testbed.lab.syntax import read_json
from testbed.runs.folder import write_whole

FOLDER = "calibrations"


def calibration_folder(lab: Lab) -> Path:
    """A shipped lab's is in the working folder, as the package is no place for users' files."""
    shipped = lab.file.parent == SHIPPED.absolute()
    return (Path.cwd() if shipped else lab.file.parent) / FOLDER


def find_calibrations(lab: Lab, name: str) -> Calibrations:
    """The file that the lab names for this radio, or else every one that may be its own."""
    radio = lab.radios[name]
    if radio.calibration:
        named = read_calibration(lab.resolve(radio.calibration))
        if named.model != radio.model:
            raise BadInput(
                f"{radio.calibration} was made for a {named.model}, and radios.{name} is a "
                f"{radio.model}. Correct its model or its calibration."
            )
        return Calibrations((named,), radio.calibration)
    stored = (each for _, each in stored_in(calibration_folder(lab)).values())
    return Calibrations(tuple(each for each in stored if each.model == radio.model))


def calibrations_in_use(lab: Lab, nodes: Sequence[NodeInfo]) -> dict[str, Calibration]:
    """By radio, for those that have one."""
    return {
        node.name: calibration
        for node in nodes
        if (calibration := find_calibrations(lab, node.name).of_unit(node.serial))
    }


def stored_in(folder: Path) -> dict[str, tuple[Path, Calibration]]:
    """A folder's calibrations and their files, by serial."""
    found: dict[str, tuple[Path, Calibration]] = {}
    for file in sorted(folder.glob("[!.]*.json")) if folder.is_dir() else ():
        calibration = read_calibration(file)
        if calibration.serial in found:
            raise BadInput(
                f"{found[calibration.serial][0]} and {file.name} are both for serial "
                f"{calibration.serial}. Move one out of the folder."
            )
        found[calibration.serial] = file, calibration
    return found


def read_calibration(file: Path) -> Calibration:
    try:
        status = file.stat()
    except (OSError, ValueError):
        return _read.__wrapped__(file, ())  # which says what is wrong
    return _read(file, (status.st_ino, status.st_mtime_ns, status.st_size))


@functools.lru_cache(maxsize=512)
def _read(file: Path, _version: tuple[int, ...]) -> Calibration:
    content = read_json(file)
    version = content.get("format") if isinstance(content, dict) else None
    if not isinstance(version, int):
        raise BadInput(f"{file} is not a calibration: it has no format. Move it elsewhere.")
    if version > FORMAT:
        raise BadInput(
            f"{file} has format {version}, and this version reads up to {FORMAT}. "
            "Upgrade sdr-testbed."
        )
    try:
        return msgspec.convert(content, Calibration)
    except msgspec.ValidationError as error:
        raise BadInput(f"{file}: {error}. Mend it, or remove it and calibrate again.") from None


def locate(lab: Lab, name: str, serial: str) -> tuple[Path, Calibration]:
    """Where a unit's calibration goes, and what is there now (no curves if nothing is)."""
    radio, folder = lab.radios[name], calibration_folder(lab)
    empty = Calibration(serial=serial, model=radio.model)
    file = lab.resolve(radio.calibration) if radio.calibration else None
    if file and file.exists():
        named = read_calibration(file)
        if named.serial == serial:
            return file, named
    elif file and empty.virtual == (radio.serial or "").startswith(VIRTUAL_SERIAL):
        return file, empty
    name_for_file = quote(serial, safe="").replace(".", "%2E")
    file, stored = stored_in(folder).get(serial, (folder / f"{name_for_file}.json", empty))
    if stored is empty and file.exists():
        raise BadInput(f"{file} holds another radio's calibration. Rename it.")
    return file, stored if stored.model == radio.model else empty


def merged(curves: Sequence[Curve], new: Sequence[Curve]) -> tuple[Curve, ...]:
    """A new curve replaces the one at its frequency."""
    by_frequency = {curve.frequency_hz: curve for curve in (*curves, *new)}
    return tuple(by_frequency[frequency_hz] for frequency_hz in sorted(by_frequency))


def save(file: Path, calibration: Calibration) -> None:
    """Keeps what was there beside it, as `.previous`."""
    if file.exists():
        write_whole(file.with_name(f"{file.name}.previous"), file.read_bytes())
    write_whole(file, msgspec.json.format(msgspec.json.encode(calibration)) + b"\n")
