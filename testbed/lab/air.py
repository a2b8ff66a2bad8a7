"""The lab keys that only the emulator reads: `[air]` and `[interferers.NAME]`."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

MAX_TAPS = 4


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class AirSettings(_Table):
    """The emulated channel."""

    gains: str | None = Field(
        None, description="A CSV of gains: tx, rx, and gain_db or rss_db; or a square matrix."
    )
    loss_at_1m_db: float | None = Field(
        None, ge=0, le=200, description="The model's loss at 1 m. Free space when left out."
    )
    path_loss_exponent: float = Field(
        2.0, ge=0, le=10, description="The model's loss grows by ten times this per decade, in dB."
    )
    shadowing_db: float = Field(
        0.0, ge=0, le=30, description="The spread of the model's gains, drawn once per pair."
    )
    fading_db: float = Field(
        0.0, ge=0, le=30, description="The spread of each gain's log-normal variation over time."
    )
    nakagami_m: float | None = Field(
        None,
        ge=0.5,
        le=1000,
        description="Nakagami fading that keeps the mean gain; 1 is Rayleigh. None when left out.",
    )
    coherence_s: float = Field(
        1.0, gt=0, description="The time in which the fading's autocorrelation falls to 1/e."
    )
    nakagami_coherence_s: float | None = Field(
        None, gt=0, description="The same for Nakagami fading. `coherence_s` when left out."
    )
    correlation_distance_m: float = Field(
        0.0,
        ge=0,
        description="Moving one end of a path this far leaves 1/e of the correlation of its "
        "shadowing and log-normal fading. At 0 all pairs are independent.",
    )
    taps: int = Field(
        1, ge=1, le=MAX_TAPS, description="Multipath taps per pair. They keep the mean gain."
    )
    delay_spread_s: float = Field(
        1e-7, gt=0, le=1e-5, description="The rms delay of the taps' mean power profile."
    )
    calibration_error_db: float = Field(
        0.0, ge=0, le=20, description="The spread of each radio's true levels round its profile."
    )
    isolation_db: float = Field(
        50.0, ge=0, le=300, description="The loss from a radio's transmitter to its own receiver."
    )
    fidelity: Literal["iq", "power"] = Field(
        "iq", description='"iq" computes samples; "power" only the readings, for large labs.'
    )


class InterfererSettings(_Table):
    """Somebody else's signal: a SigMF recording, played in a loop."""

    recording: str = Field(description="The SigMF recording: its metadata file, or an archive.")
    power_dbm: float = Field(
        0.0, ge=-200, le=100, description="The mean power sent, over the recording's whole band."
    )
    position_m: tuple[float, float] | None = Field(
        None, description="[x, y], for the radios that neither `gain_db` nor `air.gains` names."
    )
    gain_db: dict[str, Annotated[float, Field(ge=-300, le=0)]] = Field(
        default_factory=dict,
        description="The gain to each radio, by name. With no position, the rest hear nothing.",
    )
    offset_hz: float = Field(
        0.0, description="Where the recording's centre lies, from the band's centre."
    )
    on_s: tuple[tuple[float, float], ...] | None = Field(
        None, description="The spans [start, end) when it is on. Always when left out."
    )

    @model_validator(mode="after")
    def _check_spans(self) -> Self:
        for start_s, end_s in self.on_s or ():
            if end_s <= start_s:
                raise ValueError(f"on_s: the span [{start_s}, {end_s}] must end after it starts")
        return self
