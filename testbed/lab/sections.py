"""The tables of a lab file. Attributes are named as its keys are."""

import itertools
import re
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, field_validator, model_validator

from controller.settings import ControlSettings
from radios.profile import profile_names
from testbed.lab.air import AirSettings, InterfererSettings
from testbed.lab.keys import flatten
from testbed.sensing.radar_settings import RadarSettings

FORMAT = 1
MAX_RADIOS = 10_100
MAX_LINKS = 5_000
MAX_INCUMBENTS = 64
MAX_STEPS = 10_000_000
MAX_SCHEDULE = 10_000
MAX_NAME = 64
TIME_TOLERANCE_S = 1e-9  # steps fall at k * period, which may be a hair under a span's edge

_MODELS = profile_names()


def _valid_name(name: str) -> str:
    # No-break spaces and the joiners of emoji and Persian are text, though Python says otherwise.
    printable = name.isprintable() or re.sub("[\u00a0\u3000\u200c\u200d]", "", name).isprintable()
    if not 0 < len(name) <= MAX_NAME or not printable or name != name.strip():
        raise ValueError(
            f"a name has 1 to {MAX_NAME} printable characters, with no space at either end"
        )
    return name


def _valid_model(model: str) -> str:
    if model not in _MODELS:
        raise ValueError(f"no radio model is named {model!r}. Use {', '.join(_MODELS)}")
    return model


def _valid_span(span: tuple[float, float]) -> tuple[float, float]:
    if span[1] <= span[0]:
        raise ValueError(f"the span [{span[0]:g}, {span[1]:g}] must end after it starts")
    return span


Name: TypeAlias = Annotated[str, AfterValidator(_valid_name)]
Model: TypeAlias = Annotated[str, AfterValidator(_valid_model)]
Coordinate: TypeAlias = Annotated[float, Field(ge=-2e7, le=2e7)]
Position: TypeAlias = tuple[Coordinate, Coordinate]
Spans: TypeAlias = tuple[Annotated[tuple[float, float], AfterValidator(_valid_span)], ...]


def is_on(spans: Spans | None, time_s: float) -> bool:
    """Whether a time is in one of the spans [start, end). With None, it always is."""
    return spans is None or any(start <= time_s + TIME_TOLERANCE_S < end for start, end in spans)


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Switched(Section):
    on_s: Spans | None = Field(
        None, description="The spans [start, end) when it is on. Always when left out."
    )
    enabled: bool = Field(
        True,
        description="False keeps it off from time 0, whatever `on_s` says. It is still sounded.",
    )

    def is_on(self, time_s: float) -> bool:
        return self.enabled and is_on(self.on_s, time_s)


class BandSettings(Section):
    center_hz: float = Field(le=1e11, description="The centre of the shared channel.")
    sample_rate_hz: float = Field(4.096e6, le=1e9, description="Every radio's sample rate.")
    capture_samples: int = Field(65536, ge=1024, le=2**22, description="The length of a capture.")
    max_power_dbm: float = Field(
        0.0, ge=-100, le=60, description="A ceiling that no transmitter ever exceeds."
    )
    permit: str | None = Field(
        None, description='Why you may transmit here: "cabled", or a licence number.'
    )

    @field_validator("center_hz")
    @classmethod
    def _centre_in_hz(cls, value: float) -> float:
        if value < 1e6:
            guess = "" if value <= 0 else f" If that is MHz, write {value:.10g}e6."
            guess = f" If that is GHz, write {value:.10g}e9." if 0 < value < 30 else guess
            raise ValueError(f"{value:.10g} Hz is too low: this key is not in MHz or GHz.{guess}")
        return value

    @field_validator("sample_rate_hz")
    @classmethod
    def _rate_in_hz(cls, value: float) -> float:
        if value < 1e5:
            unit, power = ("MHz", 6) if value < 200 else ("kHz", 3)
            raise ValueError(
                f"{value:.10g} Hz is too low. If that is {unit}, write {value:.10g}e{power}"
            )
        return value

    @field_validator("permit")
    @classmethod
    def _blank_is_no_permit(cls, permit: str | None) -> str | None:
        return (permit or "").strip() or None


class RadioSettings(Section):
    model: Model = Field("pluto", description="Its profile in firmware_configs/profiles.")
    position_m: Position | None = Field(None, description="[x, y].")
    uri: str | None = Field(
        None, description="A libiio URI, UHD arguments, or tcp://HOST:PORT for an agent."
    )
    serial: str | None = Field(None, description="The unit expected at that `uri`.")
    pad_db: float = Field(0.0, ge=0, le=120, description="The attenuator on each of its ports.")
    calibration: str | None = Field(
        None, description="Its calibration file. Found by serial when left out."
    )
    extra_noise_db: float = Field(
        0.0, ge=-200, le=200, description="The emulator's noise floor for it, over its profile's."
    )
    waypoints: tuple[tuple[float, Coordinate, Coordinate], ...] = Field(
        (), description="[[t_s, x, y], ...]: the emulator moves it through these."
    )
    speed_m_per_s: float = Field(
        0.0, ge=0, le=1000, description="With no waypoints, the emulator lets it roam this fast."
    )

    @field_validator("waypoints")
    @classmethod
    def _in_order(cls, waypoints: Any) -> Any:
        if any(then[0] <= now[0] for now, then in itertools.pairwise(waypoints)):
            raise ValueError("each waypoint's time must be later than the one before")
        return waypoints


class IncumbentSettings(RadarSettings, Switched):
    radio: str | None = Field(
        None, description="The radio that plays it. Left out for somebody else's radar."
    )
    power_dbm: float = Field(ge=-100, le=150, description="The peak power of its pulses.")
    threshold_dbm: float = Field(ge=-200, le=30, description="The interference it tolerates.")
    outage: float = Field(
        0.01, gt=0, lt=1, description="The share of the time that the threshold may be exceeded."
    )
    knowledge: Literal["survey", "overheard", "model"] = Field(
        "survey", description="How the controller learns the gains to it."
    )
    position_m: Position | None = Field(None, description="[x, y], when it has no `radio`.")
    receiver_position_m: Position | None = Field(
        None, description="[x, y] of a receiver that is apart from its transmitter."
    )
    receiver: str | None = Field(
        None, description="A radio that stands at that receiver, and referees."
    )
    reciprocity_margin_db: float = Field(
        2.0, ge=0, le=30, description="Added to overheard gains, for calibration error."
    )

    @model_validator(mode="before")
    @classmethod
    def _nobody_to_survey(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and keys.get("radio") is None:
            return {"knowledge": "model", **keys}
        return keys


class SensorSettings(Section):
    radio: str = Field(description="The radio that listens for incumbents.")


class LinkSettings(Switched):
    tx: str = Field(description="The radio that transmits.")
    rx: str = Field(description="The radio that receives.")
    max_power_dbm: float = Field(0.0, ge=-100, description="The band's when left out.")
    min_sinr_db: float | None = Field(None, ge=-100, le=100, description="Its SINR floor.")
    weight: float = Field(1.0, gt=0, le=1e6, description="Its weight in the sum-rate sought.")
    network: Name | None = Field(None, description="The network that it belongs to.")


class GenerateSettings(Section):
    process: Literal["poisson", "thomas"] = Field(
        "poisson", description="Transmitters lie uniformly, or normally round cluster centres."
    )
    area_m: tuple[Annotated[float, Field(gt=0, le=1e6)], Annotated[float, Field(gt=0, le=1e6)]] = (
        Field(description="[width, height] of the area.")
    )
    center_m: Position = Field((0.0, 0.0), description="[x, y] of the area's centre.")
    links: int | None = Field(None, ge=1, le=MAX_LINKS, description="Exactly this many links.")
    links_per_km2: float | None = Field(
        None, gt=0, description="In place of `links`: their mean density. The number is random."
    )
    link_distance_m: float = Field(
        10.0, gt=0, le=1e5, description="From a transmitter to its receiver, in a random direction."
    )
    clusters: int = Field(3, ge=1, le=MAX_LINKS, description="The number of Thomas clusters.")
    cluster_spread_m: float = Field(
        20.0, gt=0, le=1e5, description="The standard deviation round a centre, along each axis."
    )
    cells: bool = Field(
        False, description="A cluster's links all send to one receiver at its centre."
    )
    networks: int | None = Field(
        None, ge=1, le=MAX_LINKS, description="Deals the links in turn to this many networks."
    )
    model: Model = Field("pluto", description="Every generated radio's profile.")
    speed_m_per_s: float = Field(0.0, ge=0, le=1000, description="How fast transmitters roam.")
    max_power_dbm: float | None = Field(None, ge=-100, description="Every generated link's.")
    min_sinr_db: float | None = Field(None, ge=-100, le=100, description="Every generated link's.")
    seed: int | None = Field(
        None, ge=0, description="Fixes the layout. It follows the lab's seed when left out."
    )

    @model_validator(mode="after")
    def _complete(self) -> "GenerateSettings":
        if (self.links is None) == (self.links_per_km2 is None):
            raise ValueError("give either links or links_per_km2")
        if self.cells and self.process != "thomas":
            raise ValueError('cells are clusters, so they need process = "thomas"')
        if self.mean_links > MAX_LINKS:
            raise ValueError(
                f"{self.mean_links:,.0f} links are over the limit of {MAX_LINKS:,}. "
                "Lower links_per_km2 or area_m"
            )
        return self

    @property
    def mean_links(self) -> float:
        return self.links or (self.links_per_km2 or 0) * self.area_m[0] * self.area_m[1] / 1e6


class AgentSettings(Section):
    python: str | None = Field(None, description="The Python that runs local radios' agents.")
    keys: str | None = Field(None, description="The folder of keys from `testbed keys`.")
    timeout_s: float = Field(3.0, gt=0, le=600, description="How long to wait for an agent.")


class RecordSettings(Section):
    gain_tolerance_db: float = Field(
        0.5, ge=0, le=30, description="A gain is stored again when it has moved by more than this."
    )
    captures_mb: float = Field(
        0.0, ge=0, le=1e6, description="Disk space for the captures round each detection."
    )


class ExpectSettings(Section):
    max_outage: float | None = Field(None, ge=0, le=1, description="For every incumbent.")
    max_reaction_s: float | None = Field(None, ge=0, description="For every incumbent.")
    min_sum_rate: float | None = Field(None, ge=0, description="The run's mean, in bit/s/Hz.")


class ScheduledChange(Section):
    at_s: float = Field(ge=0, description="When the change is made.")
    set: dict[str, Any] = Field(description="The lab keys to change, and their new values.")

    @field_validator("set")
    @classmethod
    def _dotted(cls, changes: dict[str, Any]) -> dict[str, Any]:
        return flatten(changes)


class LabSettings(Section):
    format: int = Field(FORMAT, ge=1, le=FORMAT, description="The version of the file's format.")
    name: Name = Field("lab", description="What reports call it. The file's name when left out.")
    seed: int = Field(0, ge=0, lt=2**63, description="The same seed gives the same emulated run.")
    duration_s: float = Field(10.0, gt=0, description="From the first control step to the end.")
    band: BandSettings = Field(description="The shared channel.")
    air: AirSettings = Field(AirSettings.model_validate({}), description="The emulated channel.")
    control: ControlSettings = Field(ControlSettings.model_validate({}), description="The loop.")
    radios: dict[Name, RadioSettings] = Field(description="The radios, by name.")
    incumbents: dict[Name, IncumbentSettings] = Field({}, description="The radars to protect.")
    sensors: dict[Name, SensorSettings] = Field({}, description="The radios that listen for them.")
    links: dict[Name, LinkSettings] = Field({}, description="The secondary links.")
    interferers: dict[Name, InterfererSettings] = Field({}, description="Other people's signals.")
    generate: GenerateSettings | None = Field(None, description="Links placed at random.")
    agents: AgentSettings = Field(AgentSettings.model_validate({}), description="For real radios.")
    record: RecordSettings = Field(RecordSettings.model_validate({}), description="What is stored.")
    schedule: tuple[ScheduledChange, ...] = Field((), description="Changes during the run.")
    expect: ExpectSettings = Field(ExpectSettings.model_validate({}), description="Limits to meet.")

    @field_validator("schedule")
    @classmethod
    def _by_time(cls, schedule: tuple[ScheduledChange, ...]) -> tuple[ScheduledChange, ...]:
        return tuple(sorted(schedule, key=lambda change: change.at_s))
