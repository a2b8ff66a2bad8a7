"""Turns a lab's keys, as written, into validated sections, gathering every fault on the way."""

import functools
from collections.abc import Mapping
from typing import Any

from pydantic import TypeAdapter, ValidationError

from testbed.lab.checks import Parts, cross_faults, size_faults
from testbed.lab.faults import Fault, LabFaults, validation_faults
from testbed.lab.generate import generated
from testbed.lab.keys import inner_kind
from testbed.lab.sections import LabSettings

NAMED_TABLES = ("radios", "incumbents", "sensors", "links", "interferers")

# Each table as it was written, and what it validated to. Changes copy only the tables that they
# touch, so the rest are known by identity, and a change to a lab of thousands of links is quick.
Memo = dict[tuple[str, ...], tuple[Any, Any]]


@functools.cache
def _adapter(key: str) -> TypeAdapter[Any]:
    return TypeAdapter(LabSettings.model_fields[key].rebuild_annotation())


class Validation:
    """`values` are ready for the model; `faults` are all that was wrong."""

    def __init__(self, written: Mapping[str, Any], memo: Memo, stored: bool) -> None:
        if faults := list(size_faults(written)):
            raise LabFaults(faults)
        self.memo: Memo = {}
        self.faults: list[Fault] = []
        self._earlier = memo
        self.context = {"stored": stored}
        self.values = dict(written)
        self.values.setdefault("radios", {})
        band, control, generate = map(self._section, ("band", "control", "generate"))
        if self._earlier.get(("band",), (None, None))[1] is not band:
            self._earlier = {}  # links take their default power from the band
        self._ceiling_dbm = band.max_power_dbm if band else 0.0
        if generate:
            self._add_generated(generate)
        radio_names = self.values["radios"] if isinstance(self.values["radios"], dict) else {}
        duration_s = written.get("duration_s")
        self.parts = Parts(
            radio_names=radio_names,
            has_sensor=bool(written.get("sensors")),
            duration_s=duration_s if isinstance(duration_s, int | float) else None,
            band=band,
            control=control,
            **{key: self._named(key) for key in NAMED_TABLES},
        )
        if generate or "generate" not in written:  # else its radios would all seem to be missing
            self.faults += cross_faults(self.parts)

    def _section(self, key: str) -> Any:
        """None if it is invalid: the model as a whole then reports why."""
        keys = self.values.get(key, {} if key == "control" else None)
        known = self._earlier.get((key,))
        if not known or known[0] is not keys:
            try:
                known = keys, _adapter(key).validate_python(keys, context=self.context)
            except ValidationError:
                return None
        self.memo[key,] = known
        self.values[key] = known[1]
        return known[1]

    def _add_generated(self, settings: Any) -> None:
        """What the file says of a generated radio or link goes over what was generated."""
        seed = self.values.get("seed", 0)
        for key, made in generated(settings, int(seed) if _is_seed(seed) else 0).items():
            own = self.values.get(key, {})
            if isinstance(own, dict):
                self.values[key] = {name: own[name] for name in own if name not in made} | made
                for name in own.keys() & made.keys():
                    keys = own[name]
                    self.values[key][name] = made[name] | keys if isinstance(keys, dict) else keys
        if faults := list(size_faults(self.values)):
            raise LabFaults(faults)

    def _named(self, key: str) -> dict[str, Any]:
        written = self.values.get(key, {})
        if not isinstance(written, dict):
            return {}
        model = inner_kind(inner_kind(LabSettings, key), "NAME")
        defaults = {"max_power_dbm": self._ceiling_dbm} if key == "links" else {}
        valid = {}
        for name, keys in written.items():
            known = self._earlier.get((key, name))
            if not known or known[0] is not keys:
                try:
                    full = defaults | keys if isinstance(keys, dict) else keys
                    known = keys, model.model_validate(full)
                except ValidationError as error:
                    self.faults += validation_faults(error, LabSettings, under=(key, name))
                    continue
            self.memo[key, name] = known
            valid[name] = known[1]
        self.values[key] = valid
        return valid


def _is_seed(value: Any) -> bool:
    return isinstance(value, int | float) and 0 <= value < 2**63
