"""A radio model's nominal figures, read from `firmware_configs/profiles/`."""

import functools
from importlib import resources
from typing import Literal

import msgspec

from radios.errors import BadInput
from radios.radio import GainRange

_PROFILES = resources.files("firmware_configs") / "profiles"


class RxBand(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    up_to_hz: float
    gain: GainRange


class Impairments(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """What the emulator's front end does to a signal."""

    noise_figure_db: float
    adc_bits: int
    clock_error_ppm: float
    clock_drift_ppm_per_s: float
    dc_dbfs: float
    image_dbc: float
    carrier_leak_dbc: float
    phase_noise_deg: float
    phase_noise_corner_hz: float
    tx_third_order_dbc: float
    rx_third_order_dbc: float
    phase_walk_dbc_per_hz: float = -85.0  # at 1 kHz from the carrier, falling 20 dB a decade
    back_end_noise_dbfs: float = -72.0  # added after the gain stages, beside the ADC's rounding


class Profile(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    driver: Literal["pluto", "usrp"]
    description: str
    frequency_range_hz: tuple[float, float]
    sample_rate_range_hz: tuple[float, float]
    band_switches_hz: tuple[float, ...]
    tx_gain: GainRange
    rx_bands: tuple[RxBand, ...]
    tx_full_scale_dbm: float  # a full-scale tone at a gain setting of 0
    rx_full_scale_dbm: float  # the input that reads 0 dBFS at a gain setting of 0
    max_input_dbm: float  # the damage limit
    impairments: Impairments

    def rx_gain(self, center_hz: float) -> GainRange:
        bands = (band for band in self.rx_bands if center_hz <= band.up_to_hz)
        return next(bands, self.rx_bands[-1]).gain


def profile_names() -> list[str]:
    files = (file.name for file in _PROFILES.iterdir())
    return sorted(name.removesuffix(".toml") for name in files if name.endswith(".toml"))


@functools.cache
def load_profile(model: str) -> Profile:
    if model not in profile_names():
        raise BadInput(f"No radio model is named {model!r}. Use {', '.join(profile_names())}.")
    return msgspec.toml.decode((_PROFILES / f"{model}.toml").read_bytes(), type=Profile)
