"""A run's tables, streamed a row at a time. A value that is absent or not finite is None."""

import difflib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import Any, TypeAlias

import msgspec
import numpy as np
from numpy.typing import NDArray

from radios.errors import BadInput
from testbed.runs.link_scores import link_rates
from testbed.runs.store import TIME_DECIMALS, Store

Cell: TypeAlias = str | float | int | bool | None
Rows: TypeAlias = Iterator[tuple[Cell, ...]]
_ZONE_FIELDS = ("inner_radius_m", "outer_radius_m", "start_deg", "end_deg", "allowed")


@dataclass(frozen=True)
class Table:
    """Iterating gives each row as a dict, so `pandas.DataFrame(list(table))` works."""

    name: str
    columns: tuple[str, ...]
    rows: Callable[[], Rows]  # tuples in the columns' order, read afresh at each call

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return (dict(zip(self.columns, row, strict=True)) for row in self.rows())


def read_table(store: Store, name: str) -> Table:
    if name not in _TABLES:
        near = difflib.get_close_matches(name.lower(), _TABLES, 1)
        hint = f" Did you mean {near[0]}?" if near else ""
        raise BadInput(f"A run has no table {name!r}.{hint} It has {', '.join(_TABLES)}.")
    rows, columns = _TABLES[name]
    return Table(name, tuple(columns.split()), lambda: rows(store))


def _cells(values: NDArray[Any]) -> list[Cell]:
    flat = values.ravel()
    if flat.dtype.kind == "f" and not (finite := np.isfinite(flat)).all():
        flat = np.where(finite, flat.astype(object), np.array(None))
    cells: list[Cell] = flat.tolist()
    return cells


def _by_item(time_s: NDArray[Any], names: Sequence[str], *columns: Any) -> Rows:
    """A row per step and item, from [step, item] arrays and lists that are already flat."""
    return zip(
        np.repeat(time_s, len(names)).tolist(),
        list(names) * len(time_s),
        *(column if isinstance(column, list) else _cells(column) for column in columns),
        strict=True,
    )


def _links(store: Store) -> Rows:
    names = [link.name for link in store.header.links]
    fields = ("admitted", "power_dbm", "sinr_db", "min_sinr_db", "asked_dbm")
    series = [f"links.{field}" for field in fields]
    for chunk in store.chunks(["time_s", *series], ["reasons"]):
        reasons = [each.get(link) for each in chunk.notes["reasons"] for link in range(len(names))]
        lost = np.isnan(chunk["links.power_dbm"])
        yield from _by_item(chunk["time_s"], names, *(chunk[s] for s in series), lost, reasons)


def _incumbents(store: Store) -> Rows:
    names = [incumbent.name for incumbent in store.header.incumbents]
    fields = "on detected interference_dbm threshold_dbm effective_threshold_dbm guard_cut_db"
    series = [f"incumbents.{field}" for field in fields.split()]
    for chunk in store.chunks(["time_s", "incumbents.refereed", *series], ["causes"]):
        scored = chunk["incumbents.refereed"] & ~np.isnan(chunk["incumbents.interference_dbm"])
        causes = [cause or None for each in chunk.notes["causes"] for cause in each]
        yield from _by_item(chunk["time_s"], names, *(chunk[s] for s in series), scored, causes)


def _radios(store: Store) -> Rows:
    names = [radio.name for radio in store.header.radios]
    fields = (
        "connected clipped rx_gain_db full_scale_dbm noise_dbm frequency_offset_hz lease_left_s"
    )
    series = [f"radios.{field}" for field in fields.split()]
    for chunk in store.chunks(["time_s", "radios.position_m", *series]):
        x_m, y_m = np.moveaxis(chunk["radios.position_m"], 2, 0)
        yield from _by_item(chunk["time_s"], names, *(chunk[s] for s in series), x_m, y_m)


def _steps(store: Store) -> Rows:
    series = ("time_s", "step", "work_ms", "overran", "guard_intervened")
    for chunk in store.chunks([*series, "links.sinr_db", "links.admitted"]):
        sum_rate = np.round(link_rates(chunk["links.sinr_db"]).sum(axis=1), 4)
        columns = [*(chunk[s] for s in series), sum_rate, chunk["links.admitted"].sum(axis=1)]
        yield from zip(*map(_cells, columns), strict=True)


def _gains(store: Store) -> Rows:
    links, radios = store.header.links, store.header.radios
    for change in store.gain_changes():
        time_s = round(change.time_s, TIME_DECIMALS)
        for start in range(0, len(change.entries), 50_000):
            part = slice(start, start + 50_000)
            rows, columns = np.divmod(change.entries[part], len(radios))
            gains_db = _cells(np.round(change.gain_db[part].astype(float), 2))
            for row, column, gain_db, is_bound in zip(
                rows.tolist(),
                columns.tolist(),
                gains_db,
                change.is_bound[part].tolist(),
                strict=True,
            ):
                yield time_s, links[row].tx, radios[column].name, gain_db, is_bound, links[row].name


def _radar_gains(store: Store) -> Rows:
    incumbents, radios = store.header.incumbents, store.header.radios
    for chunk in store.chunks(["time_s", "radar_gain_db"]):
        time_s, gain_db = chunk["time_s"].tolist(), chunk["radar_gain_db"]
        for row, i, j in np.argwhere(np.isfinite(gain_db)).tolist():
            yield time_s[row], incumbents[i].name, radios[j].name, float(gain_db[row, i, j])


def _detections(store: Store) -> Rows:
    for chunk in store.chunks(["time_s", "radios.full_scale_dbm"], ["detections"]):
        for time_s, full_scale_dbm, detections in zip(
            chunk["time_s"].tolist(),
            chunk["radios.full_scale_dbm"],
            chunk.notes["detections"],
            strict=True,
        ):
            for radio, found in sorted(detections.items()):
                for train in found["radars"] or [found]:
                    peak_dbfs = math.nan if train["peak_dbfs"] is None else train["peak_dbfs"]
                    yield (
                        time_s,
                        store.header.radios[radio].name,
                        found["verdict"],
                        _number(peak_dbfs + full_scale_dbm[radio], 4),
                        _number(peak_dbfs, 4),
                        _number(train.get("rate_hz", math.nan), 3),
                        _number(train.get("width_s", math.nan), 10),
                    )


def _zones(store: Store) -> Rows:
    before: list[dict[str, Any]] = []
    for chunk in store.chunks(["time_s"], ["zones"]):
        for time_s, zones in zip(chunk["time_s"].tolist(), chunk.notes["zones"], strict=True):
            if zones == before:
                continue
            before = zones
            if not zones:
                yield time_s, None, "none", *repeat(None, 2 + len(_ZONE_FIELDS))
            for zone in zones:
                sizes = (*zone["center_m"], *(zone[field] for field in _ZONE_FIELDS))
                yield time_s, zone["incumbent"], zone["kind"], *(_number(s, 4) for s in sizes)


def _events(store: Store) -> Rows:
    return ((event.time_s, event.level, event.kind, event.text) for event in store.events())


def _changes(store: Store) -> Rows:
    for time_s, settings in store.changes():
        for key, value in settings.items():
            nested = isinstance(value, list | dict)
            yield time_s, key, msgspec.json.encode(value).decode() if nested else value


def _survey(store: Store) -> Rows:
    for incumbent, gain_db in store.surveys():
        for snapshot, row in enumerate(gain_db):
            for link, cell in zip(store.header.links, _cells(row), strict=True):
                yield incumbent, snapshot, link.name, cell


def _number(value: float, decimals: int) -> float | None:
    if isinstance(value, int):
        return value
    return round(float(value), decimals) if math.isfinite(value) else None


_TABLES: dict[str, tuple[Callable[[Store], Rows], str]] = {
    "links": (_links, "time_s link admitted power_dbm sinr_db min_sinr_db asked_dbm lost reason"),
    "incumbents": (
        _incumbents,
        "time_s incumbent on detected interference_dbm threshold_dbm effective_threshold_dbm "
        "guard_cut_db scored cause",
    ),
    "radios": (
        _radios,
        "time_s radio connected clipped rx_gain_db full_scale_dbm noise_dbm frequency_offset_hz "
        "lease_left_s x_m y_m",
    ),
    "steps": (_steps, "time_s step work_ms overran guard_intervened sum_rate admitted_links"),
    "gains": (_gains, "time_s tx rx gain_db is_bound link"),
    "radar_gains": (_radar_gains, "time_s incumbent radio gain_db"),
    "detections": (_detections, "time_s radio verdict peak_dbm peak_dbfs rate_hz width_s"),
    "zones": (_zones, f"time_s incumbent kind x_m y_m {' '.join(_ZONE_FIELDS)}"),
    "events": (_events, "time_s level kind text"),
    "changes": (_changes, "time_s key value"),
    "survey": (_survey, "incumbent snapshot link gain_db"),
}
TABLE_NAMES = tuple(_TABLES)
