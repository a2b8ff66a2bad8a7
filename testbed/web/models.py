"""What the API takes and gives. Lists without names are in the lab's order; null is "unknown"."""

from typing import Annotated, Any, Literal, TypeAlias

from pydantic import BaseModel, ConfigDict, Field, StrictBool, StrictInt

from controller.events import Level
from controller.stages.base import Zone
from controller.stages.catalog import Kind
from testbed.runs.format import Ending
from testbed.runs.format import State as RunState

Role: TypeAlias = Literal["operator", "viewer"]
State: TypeAlias = Literal["idle", "running", "paused", "stopped"]
Phase: TypeAlias = Literal["opening", "surveying", "stepping", "closing"]
Levels: TypeAlias = list[float | None]
Point: TypeAlias = tuple[float, float]

_Number: TypeAlias = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Value: TypeAlias = (
    StrictBool
    | StrictInt
    | _Number
    | Annotated[str, Field(max_length=100)]
    | Annotated[list[_Number], Field(max_length=360)]
    | Annotated[list[tuple[_Number, _Number]], Field(max_length=1000)]
    | None
)


class Problem(BaseModel):
    detail: str = Field(description="The cause and the mend, in plain words.")


class Session(BaseModel):
    role: Role


class Start(BaseModel):
    model_config = ConfigDict(extra="forbid")

    until_stopped: StrictBool = Field(False, description="Go on past the lab's `duration_s`.")


class Change(BaseModel):
    model_config = ConfigDict(extra="forbid")

    set: dict[str, Value] = Field(
        min_length=1,
        description="Keys of `GET settings`, with their new values. Null gives the default.",
        examples=[{"control.power": "game"}, {"control.margin_db": 3}],
    )


class Progress(BaseModel):
    id: str
    phase: Phase
    duration_s: float | None = Field(description="Null when it runs until it is stopped.")
    time_s: float | None
    steps: int
    overruns: int
    step_age_s: float | None = Field(description="The wall time since its last step.")


class LastRun(BaseModel):
    id: str | None = Field(description="Null if it failed before it had a record.")
    state: Ending
    reason: str


class Status(BaseModel):
    state: State = Field(description="`stopped` is the latch of Stop all.")
    on_air: bool
    lab: str
    run: Progress | None
    last_run: LastRun | None


class Settings(BaseModel):
    values: dict[str, Any] = Field(description="Every key that may be changed, as it stands.")
    changed: list[str] = Field(description="Those that the next run has unlike the lab file.")


class Item(BaseModel):
    name: str
    key: str = Field(description="Its table, as a dotted key.")


class Radio(Item):
    model: str
    roles: list[Literal["radar", "referee", "sensor", "tx", "rx"]]
    listens: bool = Field(description="Whether it captures in every step, and so has a spectrum.")
    position_m: Point | None


class Link(Item):
    tx: int
    rx: int
    on_s: list[Point] | None = Field(description="Its timetable in the lab file.")


class Incumbent(Item):
    radio: int | None
    position_m: Point | None
    receiver_position_m: Point | None
    on_s: list[Point] | None = Field(description="Its timetable in the lab file.")


class StageChoice(BaseModel):
    name: str
    description: str


class Layout(BaseModel):
    """What stays the same while the server runs."""

    name: str
    on_air: bool
    permit: str | None
    has_spectrum: bool
    duration_s: float
    period_s: float
    lease_s: float
    center_hz: float
    max_power_dbm: float
    radios: list[Radio]
    links: list[Link]
    incumbents: list[Incumbent]
    stages: dict[Kind, list[StageChoice]]
    schemas: dict[str, dict[str, Any]] = Field(
        description="The JSON schema of each key that may be changed, by table: `control`, "
        "`control.STAGE`, and `links`, `incumbents` and `radios` for each of their items."
    )

    def shows(self, radio: int) -> bool:
        """Whether that radio has a spectrum."""
        return self.has_spectrum and 0 <= radio < len(self.radios) and self.radios[radio].listens


class Sample(BaseModel):
    """One step, for the charts. A silent link has a null power."""

    step: int
    time_s: float
    sum_rate: float
    power_dbm: Levels
    sinr_db: Levels
    min_sinr_db: Levels
    interference_dbm: Levels
    threshold_dbm: Levels
    on: list[bool]
    detected: list[bool]


class IncumbentNow(BaseModel):
    name: str
    refereed: bool
    on: bool
    detected: bool
    cause: str
    links_silent: bool = Field(description="Then there is no interference, and so no margin.")
    margin_db: float | None = Field(description="The threshold less the referee's reading.")
    effective_threshold_dbm: float | None
    guard_cut_db: float | None


class LinksNow(BaseModel):
    admitted: list[bool]
    reason: list[str]
    lost: list[bool]
    power_dbm: Levels
    sinr_db: Levels
    min_sinr_db: Levels


class RadiosNow(BaseModel):
    connected: list[bool]
    fault: list[str]
    calibration: list[str]
    lease_left_s: Levels
    clipped: list[bool]
    clipped_steps: list[int]
    frequency_offset_hz: Levels
    rx_gain_db: Levels
    noise_dbm: Levels
    x_m: Levels
    y_m: Levels


class Step(BaseModel):
    step: int
    time_s: float
    work_ms: float
    incumbents: list[IncumbentNow]
    links: LinksNow
    radios: RadiosNow
    zones: list[Zone]


class Gains(BaseModel):
    links: list[int] = Field(description="The rows: each link's transmitter. At most 100.")
    radios: list[int] = Field(description="The columns: the radios that listen to them.")
    gain_db: list[Levels]
    is_bound: list[list[bool]] = Field(description="True where the gain is an upper bound.")


class Spectrum(BaseModel):
    radio: int
    step: int
    sample_rate_hz: float
    mean_dbm: Levels = Field(description="Per bin, from the band's low edge to its high one.")
    peak_dbm: Levels = Field(description="The highest in the capture, which shows pulses.")


class LogEntry(BaseModel):
    id: int
    utc: str
    time_s: float | None = Field(description="The run's time; null outside a run.")
    level: Level
    kind: str
    text: str


class Frame(BaseModel):
    """A message of the WebSocket. The first holds all that is kept, later ones what is new."""

    sent_s: float = Field(description="The server's monotonic clock, from which to tell a lag.")
    status: Status
    run: str | None = Field(description="The run that the measurements are from.")
    samples: list[Sample]
    events: list[LogEntry]
    spectra: list[Spectrum]
    step: Step | None
    gains: Gains | None
    settings: Settings | None


class Wish(BaseModel):
    """A message to the WebSocket."""

    model_config = ConfigDict(extra="forbid")

    watch: StrictInt | None = Field(None, description="The radio whose spectrum is wanted.")
    stop: StrictBool = Field(False, description="Stop all. It needs the operator's token.")


class PastRun(BaseModel):
    id: str
    name: str
    state: RunState
    on_air: bool
    started_utc: str
    control: dict[str, str]
    steps: int
    duration_s: float | None
    sum_rate: float | None
    verdict: str | None


class PastRuns(BaseModel):
    runs: list[PastRun]
    total: int
    unreadable: dict[str, str] = Field(description="Folders that do not open, each with why.")
    tables: list[str]
