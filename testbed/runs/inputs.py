"""A lab, its tables and its calibrations as the named files that a store keeps."""

import os
from collections.abc import Mapping

from msgspec import json

from radios.calibration import Calibration
from testbed.lab import LabBundle

_LAB_FILE = "lab.toml"
_SETTINGS = "settings.json"
_RESOLVED = "resolved.json"
_PATH = "path"
_TABLES = "tables/"
_CALIBRATIONS = "calibrations/"


def pack_inputs(bundle: LabBundle, calibrations: Mapping[str, Calibration]) -> dict[str, bytes]:
    return {
        _LAB_FILE: bundle.source.encode(),
        _SETTINGS: bundle.settings_json.encode(),
        _RESOLVED: bundle.resolved_json.encode(),
        _PATH: os.fsencode(bundle.file),
        **{_TABLES + name: content for name, content in bundle.inputs.items()},
        **{_CALIBRATIONS + radio: json.encode(each) for radio, each in calibrations.items()},
    }


def unpack_inputs(files: Mapping[str, bytes]) -> LabBundle:
    return LabBundle(
        file=os.fsdecode(files[_PATH]),
        source=files[_LAB_FILE].decode(),
        settings_json=files[_SETTINGS].decode(),
        resolved_json=files[_RESOLVED].decode(),
        inputs=_under(_TABLES, files),
    )


def unpack_calibrations(files: Mapping[str, bytes]) -> dict[str, bytes]:
    """By radio."""
    return _under(_CALIBRATIONS, files)


def _under(folder: str, files: Mapping[str, bytes]) -> dict[str, bytes]:
    return {
        name.removeprefix(folder): content
        for name, content in files.items()
        if name.startswith(folder)
    }
