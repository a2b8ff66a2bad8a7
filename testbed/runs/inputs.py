"""A lab and its tables as the named files that a store keeps."""

import os
from collections.abc import Mapping

from testbed.lab import LabBundle

_LAB_FILE = "lab.toml"
_SETTINGS = "settings.json"
_RESOLVED = "resolved.json"
_PATH = "path"
_TABLES = "tables/"


def pack_inputs(bundle: LabBundle) -> dict[str, bytes]:
    return {
        _LAB_FILE: bundle.source.encode(),
        _SETTINGS: bundle.settings_json.encode(),
        _RESOLVED: bundle.resolved_json.encode(),
        _PATH: os.fsencode(bundle.file),
        **{_TABLES + name: content for name, content in bundle.inputs.items()},
    }


def unpack_inputs(files: Mapping[str, bytes]) -> LabBundle:
    return LabBundle(
        file=os.fsdecode(files[_PATH]),
        source=files[_LAB_FILE].decode(),
        settings_json=files[_SETTINGS].decode(),
        resolved_json=files[_RESOLVED].decode(),
        inputs={
            name.removeprefix(_TABLES): content
            for name, content in files.items()
            if name.startswith(_TABLES)
        },
    )
