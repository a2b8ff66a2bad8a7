"""Fills the report's template."""

import hashlib
import math
from collections import Counter
from collections.abc import Iterable
from importlib import resources

import jinja2
import msgspec

from testbed.runs.inputs import unpack_inputs
from testbed.runs.records import Event
from testbed.runs.report.figures import plates
from testbed.runs.store import Store
from testbed.runs.style import data_uri, page_css, paper_style
from testbed.runs.summary import Summary

_EVENTS_PER_KIND = 60
_MAX_EVENTS = 600
_MAX_TEXT = 60_000


def render_page(store: Store, summary: Summary, schedule: str) -> str:
    pictures: dict[str, list[tuple[str, str]]] = {"protection": [], "links": [], "bench": []}
    with paper_style():
        for plate in plates(store, summary):
            pictures[plate.section].append((data_uri(plate.figure), plate.caption))
    events, events_left_out = _first_of_each_kind(store.events())
    bundle = unpack_inputs(store.inputs())
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(fixed=_fixed, brief=_brief, percent=_percent, count=_count)
    template = (resources.files("testbed.runs.report") / "page.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(
        css=page_css(),
        header=store.header,
        store_format=store.format,
        ended_utc=store.progress().ended_utc,
        summary=summary,
        incumbents=[(entry, summary.incumbents[entry.name]) for entry in store.header.incumbents],
        refusals=_refusals(summary),
        pictures=pictures,
        events=events,
        events_left_out=events_left_out,
        schedule=_shortened(schedule),
        labs={
            "The lab file": _shortened(bundle.source),
            "Its keys, with the overrides of this run": _shortened(
                msgspec.json.format(bundle.settings_json)
            ),
        },
        tables={name: hashlib.sha256(data).hexdigest() for name, data in bundle.inputs.items()},
    )


def _first_of_each_kind(events: Iterable[Event]) -> tuple[list[Event], int]:
    """So that thousands of routine events cannot push out one alarm."""
    shown: list[Event] = []
    seen: Counter[tuple[str, str]] = Counter()
    for event in events:
        seen[event.level, event.kind] += 1
        room = _EVENTS_PER_KIND if len(shown) < _MAX_EVENTS else 1
        if seen[event.level, event.kind] <= room:
            shown.append(event)
    return shown, seen.total() - len(shown)


def _refusals(summary: Summary) -> list[tuple[str, str, int]]:
    return [
        (name, reason, steps)
        for name, link in summary.links.items()
        for reason, steps in link.refusals.items()
    ]


def _shortened(text: str) -> str:
    return text if len(text) <= _MAX_TEXT else f"{text[:_MAX_TEXT]}\n… (the store has the rest)"


def _fixed(value: float | None, decimals: int = 1) -> str:
    if value is None or not math.isfinite(value):
        return "–"
    return f"{value:z,.{decimals}f}".replace("-", "−")


def _brief(value: float | None) -> str:
    return "–" if value is None else f"{value:.6g}".replace("-", "−")


def _percent(share: float | None) -> str:
    """Never rounds a share to 0% or 100% when it is not."""
    if share is None:
        return "–"
    return ">99.9%" if 0.9995 <= share < 1 else f"{100 * share:.3g}%"


def _count(value: int | None) -> str:
    return "–" if value is None else f"{value:,}"
