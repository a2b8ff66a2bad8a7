"""The rules that tie one part of a lab to another."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from controller.settings import ControlSettings
from radios.dsp.waveforms import radar_buffer_samples
from radios.errors import BadInput
from radios.profile import load_profile
from testbed.lab.air import InterfererSettings
from testbed.lab.faults import Fault, nearest
from testbed.lab.keys import join_key
from testbed.lab.sections import (
    FORMAT,
    MAX_INCUMBENTS,
    MAX_LINKS,
    MAX_RADIOS,
    MAX_SCHEDULE,
    MAX_STEPS,
    BandSettings,
    IncumbentSettings,
    LinkSettings,
    RadioSettings,
    SensorSettings,
)
from testbed.lab.syntax import KeyPath

_MOST = {
    "radios": MAX_RADIOS,
    "links": MAX_LINKS,
    "incumbents": MAX_INCUMBENTS,
    "interferers": MAX_INCUMBENTS,
    "sensors": MAX_RADIOS,
    "schedule": MAX_SCHEDULE,
}


def size_faults(settings: Mapping[str, Any]) -> Iterator[Fault]:
    """What is refused before anything else is looked at."""
    version = settings.get("format", FORMAT)
    if isinstance(version, int | float) and version > FORMAT:
        yield Fault(
            ("format",),
            f"this lab has format {version}, which is newer than this testbed reads "
            f"(format {FORMAT}). Upgrade sdr-testbed.",
        )
    for key, most in _MOST.items():
        if isinstance(items := settings.get(key), dict | list) and len(items) > most:
            yield Fault((key,), f"{len(items):,} are over the limit of {most:,}. Use fewer.")


@dataclass(frozen=True)
class Parts:
    """The parts of a lab that are valid in themselves, so that all faults show at once."""

    radio_names: Mapping[str, Any]  # the invalid ones too
    has_sensor: bool
    duration_s: float | None
    band: BandSettings | None
    control: ControlSettings | None
    radios: Mapping[str, RadioSettings]
    incumbents: Mapping[str, IncumbentSettings]
    sensors: Mapping[str, SensorSettings]
    links: Mapping[str, LinkSettings]
    interferers: Mapping[str, InterfererSettings]


def cross_faults(lab: Parts) -> Iterator[Fault]:
    if not lab.radio_names:
        yield Fault(("radios",), "the lab has none. Add radios under [radios], or use [generate].")
    else:
        yield from _roles(lab)
    yield from _incumbents(lab)
    yield from _one_radio_per_uri(lab)
    if lab.band:
        yield from _within_band(lab, lab.band)
        yield from _radars_fit(lab, lab.band)
    if lab.control and lab.duration_s and lab.duration_s > MAX_STEPS * lab.control.period_s:
        yield Fault(
            ("duration_s",),
            f"at a period of {lab.control.period_s:g} s this is over the limit of {MAX_STEPS:,} "
            "steps. Shorten the run, or lengthen control.period_s.",
        )


def radio_uses(lab: Parts) -> Iterator[tuple[KeyPath, str]]:
    for name, incumbent in lab.incumbents.items():
        if incumbent.radio is not None:
            yield ("incumbents", name, "radio"), incumbent.radio
        if incumbent.receiver is not None:
            yield ("incumbents", name, "receiver"), incumbent.receiver
    for name, sensor in lab.sensors.items():
        yield ("sensors", name, "radio"), sensor.radio
    for name, link in lab.links.items():
        yield ("links", name, "tx"), link.tx
        yield ("links", name, "rx"), link.rx
    for name, interferer in lab.interferers.items():
        for radio in interferer.gain_db:
            yield ("interferers", name, "gain_db", radio), radio


def _roles(lab: Parts) -> Iterator[Fault]:
    transmits: dict[str, KeyPath] = {}
    unknown = 0
    for path, radio in radio_uses(lab):
        if radio not in lab.radio_names:
            unknown += 1  # a search among thousands of names is slow, and few faults are shown
            guess = nearest(radio, lab.radio_names) if unknown <= 20 else ""
            yield Fault(path, f"no radio is named {radio!r}. {guess}")
        elif (path[0], path[2]) in (("incumbents", "radio"), ("links", "tx")):
            first = transmits.setdefault(radio, path)
            if first != path:
                yield Fault(
                    path,
                    f"the radio {radio!r} already transmits for {join_key(first[:2])}, "
                    "and has one transmitter. Use another radio.",
                )
    for name, link in lab.links.items():
        if link.tx == link.rx:
            yield Fault(("links", name, "rx"), f"{link.rx!r} is also its tx. Use two radios.")
    for name in lab.interferers.keys() & (lab.radio_names.keys() | lab.incumbents.keys()):
        yield Fault(("interferers", name), "a radio or incumbent has this name too. Rename one.")


def _incumbents(lab: Parts) -> Iterator[Fault]:
    if lab.incumbents and not lab.has_sensor:
        yield Fault(
            ("sensors",),
            'nothing listens for the incumbents. Add esc = { radio = "NAME" } under [sensors].',
        )
    for name, incumbent in lab.incumbents.items():
        at = ("incumbents", name)
        if incumbent.radio is None and incumbent.position_m is None:
            yield Fault(
                at, "give the radio that plays it or, for somebody else's radar, its position_m."
            )
        if incumbent.radio is not None and incumbent.position_m is not None:
            yield Fault((*at, "position_m"), "it stands where its radio does. Remove this key.")
        if incumbent.knowledge == "survey" and incumbent.radio is None:
            yield Fault(
                (*at, "knowledge"),
                'somebody else\'s radar cannot be surveyed. Use "model" or "overheard".',
            )
        elif incumbent.receiver_position_m is not None or incumbent.receiver is not None:
            if incumbent.knowledge == "overheard":
                yield Fault(
                    (*at, "knowledge"),
                    "overheard pulses tell nothing of a receiver that is apart from the "
                    'transmitter. Use "model", or "survey" with a `receiver`.',
                )
            if incumbent.knowledge == "survey" and incumbent.receiver is None:
                yield Fault(
                    (*at, "receiver_position_m"),
                    'a survey needs a radio there. Name it as `receiver`, or use "model".',
                )


def _one_radio_per_uri(lab: Parts) -> Iterator[Fault]:
    owners: dict[str, str] = {}
    for name, radio in lab.radios.items():
        if radio.uri and owners.setdefault(radio.uri, name) != name:
            yield Fault(
                ("radios", name, "uri"),
                f"the radio {owners[radio.uri]!r} has this uri too. Give each its own, or give "
                "one radio both roles.",
            )


def _radars_fit(lab: Parts, band: BandSettings) -> Iterator[Fault]:
    for name, incumbent in lab.incumbents.items():
        if 0 < incumbent.chirp_hz < 1000:
            yield Fault(
                ("incumbents", name, "chirp_hz"),
                f"a sweep of {incumbent.chirp_hz:g} Hz is none at all. "
                f"If that is MHz, write {incumbent.chirp_hz:g}e6.",
            )
        try:
            radar_buffer_samples(incumbent.signal(), band.sample_rate_hz)
        except BadInput as error:
            yield Fault(("incumbents", name), str(error))


def _within_band(lab: Parts, band: BandSettings) -> Iterator[Fault]:
    powers = [
        *(
            (("links", name, "max_power_dbm"), each.max_power_dbm)
            for name, each in lab.links.items()
        ),
        *(
            (("incumbents", name, "power_dbm"), each.power_dbm)
            for name, each in lab.incumbents.items()
            if each.radio is not None
        ),
    ]
    for path, power_dbm in powers:
        if power_dbm > band.max_power_dbm:
            yield Fault(
                path,
                f"{power_dbm:g} dBm is over the ceiling, band.max_power_dbm = "
                f"{band.max_power_dbm:g}. Lower this power.",
            )
    for model in sorted({radio.model for radio in lab.radios.values()}):
        profile = load_profile(model)
        for key, value, (low, high) in (
            ("center_hz", band.center_hz, profile.frequency_range_hz),
            ("sample_rate_hz", band.sample_rate_hz, profile.sample_rate_range_hz),
        ):
            if not low <= value <= high:
                yield Fault(
                    ("band", key),
                    f"{value / 1e6:g} MHz is outside the range of a {model}, {low / 1e6:g} to "
                    f"{high / 1e6:g} MHz. Change it (the key is in Hz), or use another model.",
                )
