"""The lab keys that say what a radar sends."""

from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from radios.dsp.presets import RADAR_TYPES, PresetName
from radios.dsp.signals import Radar

_PLAIN = Radar()
_MAX_DUTY = 0.5


class RadarSettings(BaseModel):
    """Keys that are left out come from the preset, if there is one."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    preset: PresetName | None = Field(
        None, description="A certification radar type, in bursts. Other keys override its values."
    )
    pulse_width_s: float = Field(
        _PLAIN.pulse_width_s, gt=0, le=1e-3, description="The length of a pulse."
    )
    pulse_rate_hz: float = Field(
        _PLAIN.pulse_rate_hz, ge=1, le=100e3, description="Pulses per second, within a burst."
    )
    chirp_hz: float = Field(
        _PLAIN.chirp_hz,
        ge=0,
        le=1e9,
        description="The width of each pulse's sweep. Only the part inside the band is sent.",
    )
    chirp_direction: Literal["up", "down"] = Field("up", description="Which way the sweep goes.")
    phase_code_chips: Literal[1, 2, 3, 4, 5, 7, 11, 13] = Field(
        1, description="The length of each pulse's Barker code; 1 for none."
    )
    pulses_per_burst: int = Field(
        0, ge=0, description="Pulses in each burst; 0 for a train without a break."
    )
    burst_period_s: float = Field(
        _PLAIN.burst_period_s, gt=0, description="From the start of one burst to the next."
    )
    rotation_s: float | None = Field(
        None,
        gt=0,
        description="One turn of a rotating antenna, whose passing beam then makes the bursts.",
    )
    beamwidth_deg: float = Field(
        _PLAIN.beamwidth_deg, gt=0, le=180, description="A rotating antenna's half-power width."
    )
    sidelobe_db: float = Field(
        _PLAIN.sidelobe_db, le=0, description="A rotating antenna's level outside its main beam."
    )

    @model_validator(mode="before")
    @classmethod
    def _fill_from_preset(cls, keys: Any) -> Any:
        preset = keys.get("preset") if isinstance(keys, dict) else None
        if not isinstance(preset, str) or preset not in RADAR_TYPES:
            return keys
        typical = RADAR_TYPES[preset].typical
        names = ["pulse_width_s", "pulse_rate_hz", "chirp_hz", "phase_code_chips"]
        if keys.get("rotation_s") is None:
            names.append("pulses_per_burst")
        return {name: getattr(typical, name) for name in names} | keys

    @model_validator(mode="after")
    def _check_timing(self) -> Self:
        duty = self.pulse_width_s * self.pulse_rate_hz
        if duty > _MAX_DUTY:
            raise ValueError(
                f"the pulses would fill {duty:.0%} of the time, and at most {_MAX_DUTY:.0%} is "
                "allowed; lower pulse_width_s or pulse_rate_hz"
            )
        burst_s = self.pulses_per_burst / self.pulse_rate_hz
        if burst_s > self.burst_period_s:
            raise ValueError(
                f"a burst lasts {burst_s:g} s, longer than burst_period_s; "
                "raise that, or lower pulses_per_burst"
            )
        if self.rotation_s is not None:
            if self.pulses_per_burst:
                raise ValueError(
                    "a rotating antenna makes its own bursts; remove pulses_per_burst or rotation_s"
                )
            if self.rotation_s * self.beamwidth_deg / 360 * self.pulse_rate_hz < 1:
                raise ValueError(
                    "the beam would pass in less than one pulse interval; "
                    "raise rotation_s or beamwidth_deg"
                )
        return self

    def signal(self) -> Radar:
        return Radar(
            pulse_width_s=self.pulse_width_s,
            pulse_rate_hz=self.pulse_rate_hz,
            chirp_hz=self.chirp_hz,
            chirp_down=self.chirp_direction == "down",
            phase_code_chips=self.phase_code_chips,
            pulses_per_burst=self.pulses_per_burst or None,
            burst_period_s=self.burst_period_s,
            rotation_s=self.rotation_s,
            beamwidth_deg=self.beamwidth_deg,
            sidelobe_db=self.sidelobe_db,
        )
