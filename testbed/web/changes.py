"""The only lab keys that a request may set. Whatever is not listed here is refused."""

from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import BaseModel

from controller.stages import catalog
from radios.errors import BadInput
from testbed.lab import Lab
from testbed.lab.faults import nearest
from testbed.lab.keys import join_key, split_key
from testbed.lab.sections import IncumbentSettings, LinkSettings, RadioSettings

OWN_STAGE = "own"  # stands for the class that the lab file names, which no request may name

_CONTROL = ("margin_db", "hold_s", "require_confirmed_radar")
_LINK = ("enabled", "on_s", "max_power_dbm", "min_sinr_db", "weight")
_INCUMBENT = ("enabled", "on_s", "threshold_dbm", "outage")

Path = tuple[str, ...]


class AllowList:
    def __init__(self, lab: Lab, on_air: bool) -> None:
        self._lab = lab
        # On the air, positions are facts, and the guard is not for a click to turn off.
        position, guard = ((), ()) if on_air else (("position_m",), ("guard",))
        self._tables: dict[str, tuple[type[BaseModel], tuple[str, ...]]] = {
            "control": (type(lab.control), (*catalog.KINDS, *_CONTROL, *guard)),
            "links": (LinkSettings, _LINK),
            "incumbents": (IncumbentSettings, (*_INCUMBENT, *position)),
            "radios": (RadioSettings, position),
        }
        for name, settings in lab.control:
            if isinstance(settings, BaseModel):
                fields = tuple(type(settings).model_fields)
                self._tables[f"control.{name}"] = type(settings), fields
        self._keys = {path: join_key(path) for path in self._paths()}
        self._open_tables = {p for p in self._keys if isinstance(_value_at(lab, p), dict)}
        self.choices = {kind: self._choices(kind) for kind in catalog.KINDS}

    def _paths(self) -> Iterator[Path]:
        for table, (_, fields) in self._tables.items():
            homes = [tuple(table.split("."))]
            if not table.startswith("control"):
                homes = [(table, name) for name in getattr(self._lab, table)]
            yield from ((*home, field) for home in homes for field in fields)

    def _choices(self, kind: catalog.Kind) -> dict[str, str]:
        """By the name that a request gives, the name that the lab gets."""
        names = {name: name for name in catalog.choices(kind) if not catalog.names_a_class(name)}
        if (own := getattr(self._lab.control, kind)) not in names:
            names[OWN_STAGE] = own
        return names

    def schemas(self) -> dict[str, dict[str, Any]]:
        return {
            table: {field: model.model_json_schema()["properties"][field] for field in fields}
            for table, (model, fields) in self._tables.items()
        }

    def values(self, lab: Lab, waiting: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """Every allowed key's value in a lab, once the `waiting` changes are made."""
        values = {key: _value_at(lab, path) for path, key in self._keys.items()}
        values |= {key: value for key, value in (waiting or {}).items() if key in values}
        for kind, names in self.choices.items():
            if values[f"control.{kind}"] not in names:
                values[f"control.{kind}"] = OWN_STAGE
        return values

    def checked(self, asked: Mapping[str, Any]) -> dict[str, Any]:
        """The changes with their keys spelt one way, so that what is checked is what is set."""
        changes = {}
        for key, value in asked.items():
            path = split_key(key)
            in_open_table = path[:-1] in self._open_tables and path[-1].isprintable()
            if path not in self._keys and not in_open_table:
                hint = nearest(key[:200], list(self._keys.values())[:500])
                raise BadInput(f"The panel cannot change {key[:80]!r}. {hint}".strip())
            if isinstance(value, Mapping):
                raise BadInput(f"{join_key(path)} takes a value, not a table.")
            changes[join_key(path)] = self._checked_value(path, value)
        return changes

    def _checked_value(self, path: Path, value: Any) -> Any:
        if path[-1] == "position_m" and value is None:
            raise BadInput(f"{join_key(path)} takes [x, y].")
        for kind, names in self.choices.items():
            if path == ("control", kind):
                if not isinstance(value, str) or value not in names:
                    raise BadInput(f"control.{kind} must be one of {', '.join(names)}.")
                return names[value]
        return value


def _value_at(lab: Lab, path: Path) -> Any:
    value: Any = lab
    for part in path:
        value = value[part] if isinstance(value, dict) else getattr(value, part)
    return value


def in_words(changes: Mapping[str, Any]) -> str:
    """What a set of changes does, as a sentence for the log."""
    by_path = {split_key(key): value for key, value in changes.items()}
    said = []
    for path, value in by_path.items():
        match path:
            case (_, name, "enabled"):
                timed = by_path.get((*path[:2], "on_s"))
                way = "follows its timetable" if timed else "is switched on"
                said.append(f"{name} {way if value is not False else 'is switched off'}")
            case (_, _, "on_s") if (*path[:2], "enabled") in by_path:
                pass
            case (_, name, "position_m") if isinstance(value, list | tuple):
                said.append(f"{name} is moved to ({value[0]:g}, {value[1]:g}) m")
            case ("control", "zoning" | "admission" | "power" as kind):
                said.append(f"the {kind} stage is now {value}")
            case _:
                shown = "its default" if value is None else str(value)
                said.append(f"{join_key(path)} is now {shown}")
    more = f"; and {len(said) - 5} more" if len(said) > 5 else ""
    return f"Changed: {'; '.join(said[:5])}{more}."
