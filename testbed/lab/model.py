"""A validated lab, which knows the file that it came from and can be changed by dotted keys."""

import json
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pydantic import PrivateAttr, ValidationError

from radios.errors import BadInput
from testbed.lab.bundle import LabBundle
from testbed.lab.checks import radio_uses
from testbed.lab.faults import Fault, LabFaults, nearest, report, validation_faults
from testbed.lab.gains import GainTable, parse_gains
from testbed.lab.keys import (
    Typed,
    conform,
    flatten,
    is_known,
    join_key,
    kind_at,
    read_typed,
    split_key,
    with_value,
)
from testbed.lab.live import live_faults
from testbed.lab.sections import LabSettings
from testbed.lab.syntax import KeyPath
from testbed.lab.text import read_bytes
from testbed.lab.validation import NAMED_TABLES, Memo, Validation


@dataclass(frozen=True)
class Origin:
    """What a lab is built from."""

    file: Path
    shown: str  # the file, as the user named it
    source: str
    written: Mapping[str, Any]
    inputs: Mapping[str, bytes] = field(default_factory=dict)
    notices: tuple[str, ...] = ()
    stored: bool = False  # it must open even where its own stages are not installed
    changed: frozenset[KeyPath] = frozenset()
    added: frozenset[tuple[str, str]] = frozenset()  # entries, by the last changes to single keys

    def with_changes(self, changes: Mapping[str, Any]) -> "Origin":
        written, changed = self.written, set(self.changed)
        typed = {
            key: read_typed(value, kind_at(LabSettings, split_key(key)))
            for key, value in changes.items()
            if isinstance(value, Typed)
        }
        for key, value in flatten({**changes, **typed}).items():
            path = split_key(key)
            kind = kind_at(LabSettings, path)
            if isinstance(value, str) and value == "none" and kind not in (str, Any):
                value = None  # a schedule is TOML, which has no other way to say it
            if value is None and not is_known(LabSettings, path):
                value = ""  # so that it is refused as an unknown key
            elif value is None and path[0] in NAMED_TABLES and len(path) == 2:
                names = written.get(path[0])
                if not isinstance(names, dict) or path[1] not in names:
                    raise BadInput(f"{self.shown} lists no {key}, so it cannot be removed.")
            written = with_value(written, path, conform(value, kind))
            changed.add(path)
        added = {
            (path[0], path[1])
            for path in map(split_key, changes)
            if path[0] in NAMED_TABLES and path[2:]
            if not isinstance(names := self.written.get(path[0]), dict) or path[1] not in names
        }
        return replace(self, written=written, changed=frozenset(changed), added=frozenset(added))


class Lab(LabSettings):
    """A lab's settings, with attributes named as the file's keys are. `load_lab` makes one."""

    _origin: Origin = PrivateAttr()
    _memo: Memo = PrivateAttr()
    _gains: GainTable = PrivateAttr()

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any], folder: Path | str = ".") -> "Lab":
        """A lab from nested tables of keys, with paths relative to `folder`."""
        file = Path(folder, "lab.toml").absolute()
        return build(Origin(file, "the lab", "", conform(settings, LabSettings)))

    @classmethod
    def from_bundle(cls, bundle: LabBundle) -> "Lab":
        file, written = Path(bundle.file), json.loads(bundle.settings_json)
        return build(Origin(file, file.name, bundle.source, written, bundle.inputs, stored=True))

    @property
    def file(self) -> Path:
        return self._origin.file

    @property
    def notices(self) -> tuple[str, ...]:
        """What a user should know of how the files were read, in plain sentences."""
        return self._origin.notices + self._gains.notices

    def resolve(self, path: str | Path) -> Path:
        """A path that the lab names, which is relative to its file."""
        return _resolve(self.file, str(path))

    def gain_table(self) -> Mapping[tuple[str, str], float]:
        """The gains of `air.gains` in dB, by (tx, rx). Empty when the lab names no table."""
        return self._gains.gain_db

    def with_changes(self, changes: Mapping[str, Any]) -> "Lab":
        """A validated copy with some dotted keys set. None puts a key back to its default."""
        return build(self._origin.with_changes(changes), self)

    def live_change(self, changes: Mapping[str, Any]) -> "Lab":
        """As `with_changes`, but it refuses the keys that cannot change during a run."""
        try:
            return self._changed_live(changes)
        except LabFaults as error:
            texts = (f"{join_key(fault.path)}: {fault.text}" for fault in error.faults[:20])
            raise BadInput("\n".join(texts)) from None

    def bundle(self) -> LabBundle:
        return LabBundle(
            file=str(self.file),
            source=self._origin.source,
            settings_json=json.dumps(self._origin.written),
            resolved_json=self.model_dump_json(),
            inputs=dict(self._origin.inputs),
        )

    def to_toml(self, folder: Path | None = None) -> str:
        """The lab as a file. Its paths are absolute, or relative to the `folder` it goes in."""
        import tomlkit

        written = self._origin.written
        for path, named in self.named_files():
            target = self.resolve(named)
            target = target.parent.resolve() / target.name  # a venv's python must stay a link
            moved = os.path.relpath(target, folder.resolve()) if folder else str(target)
            written = with_value(written, path, moved)
        return tomlkit.dumps({"format": self.format, **written})

    def named_files(self) -> Iterator[tuple[tuple[str, ...], str]]:
        """Each key that names a file or folder, with its value."""
        python = self.agents.python
        paths = [
            (("air", "gains"), self.air.gains),
            (("agents", "keys"), self.agents.keys),
            (("agents", "python"), python if python and "/" in python else None),
            *((("radios", n, "calibration"), r.calibration) for n, r in self.radios.items()),
            *((("interferers", n, "recording"), i.recording) for n, i in self.interferers.items()),
        ]
        return ((path, named) for path, named in paths if named)

    def _changed_live(self, changes: Mapping[str, Any]) -> "Lab":
        if faults := list(live_faults(self, flatten(changes))):
            raise LabFaults(faults)
        return _validated(self._origin.with_changes(changes), self)

    def __eq__(self, other: object) -> bool:
        """Labs are equal when they would run alike, wherever they were read from."""
        if not isinstance(other, Lab):
            return NotImplemented
        return self.__dict__ == other.__dict__ and self.gain_table() == other.gain_table()


def build(origin: Origin, earlier: Lab | None = None) -> Lab:
    """`earlier` is a lab that this one was changed from, whose work need not be done again."""
    try:
        lab = _validated(origin, earlier)
        _check_schedule(lab)
    except LabFaults as error:
        raise report(error.faults, origin.shown, origin.source, origin.changed) from None
    return lab


def _validated(origin: Origin, earlier: Lab | None) -> Lab:
    validation = Validation(origin.written, earlier._memo if earlier else {}, origin.stored)
    faults = validation.faults + list(_misspelt_entries(origin, validation))
    values = validation.values
    if earlier and origin.written.get("schedule") is earlier._origin.written.get("schedule"):
        values["schedule"] = earlier.schedule
    try:
        lab = Lab.model_validate(values, context=validation.context)
    except ValidationError as error:
        raise LabFaults([*validation_faults(error, Lab), *faults]) from None
    if faults:
        raise LabFaults(faults)
    lab._memo = validation.memo
    lab._origin, lab._gains = _with_gains(lab, origin, earlier)
    return lab


def _misspelt_entries(origin: Origin, found: Validation) -> Iterator[Fault]:
    """A misspelt name in a change adds an entry: one that lacks keys, or a radio with no role."""
    used = {radio for _, radio in radio_uses(found.parts)} if origin.added else set()
    for table, name in sorted(origin.added):
        valid = getattr(found.parts, table)
        if name not in (used if table == "radios" else valid):
            guess = nearest(name, [other for other in valid if other != name])
            yield Fault((table, name), f"the lab has no such {table[:-1]}. {guess}")


def _with_gains(lab: Lab, origin: Origin, earlier: Lab | None) -> tuple[Origin, GainTable]:
    named = lab.air.gains
    if named is None:
        return replace(origin, inputs={}), GainTable({})
    others = [*lab.incumbents, *lab.interferers]
    if (
        earlier
        and (earlier.air.gains, earlier.radios.keys()) == (named, lab.radios.keys())
        and [*earlier.incumbents, *earlier.interferers] == others
    ):
        return origin, earlier._gains
    try:
        data = origin.inputs.get(named) or read_bytes(_resolve(origin.file, named))
    except BadInput as error:
        mend = "It is relative to the lab file"
        if named.lower() == "none":
            mend = "For no table, leave the key out, or its value empty: --set air.gains="
        elif os.path.isfile(named):  # noqa: PTH113 (it never raises)
            mend += f", not to the working folder: write {Path(named).absolute()}"
        raise LabFaults([Fault(("air", "gains"), f"{error} {mend}.")]) from None
    return replace(origin, inputs={named: data}), parse_gains(data, named, lab.radios, others)


def _check_schedule(lab: Lab) -> None:
    """Makes every scheduled change now, so that none can fail in the middle of a run."""
    entries = lab._origin.written.get("schedule", ())
    order = sorted(range(len(entries)), key=lambda index: entries[index]["at_s"])
    faults = []
    for index, change in zip(order, lab.schedule, strict=True):
        try:
            lab = lab._changed_live(change.set)
        except LabFaults as error:
            for fault in error.faults:
                text = f"at {change.at_s:g} s, {join_key(fault.path)}: {fault.text}"
                faults.append(Fault(("schedule", index, "set"), text))
    if faults:
        raise LabFaults(faults)


def _resolve(file: Path, named: str) -> Path:
    path = file.parent / os.path.expanduser(named)  # noqa: PTH111 (it leaves `~typo` alone)
    if "\\" in named and not os.path.exists(path):  # noqa: PTH110 (it never raises)
        return file.parent / named.replace("\\", "/")  # written on Windows
    return path
