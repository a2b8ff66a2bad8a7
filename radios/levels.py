"""How a tuned radio's gain settings map to dBm at its connector."""

from dataclasses import dataclass
from typing import Literal, Protocol

from radios.profile import Profile
from radios.radio import RadioInfo


class Levels(Protocol):
    @property
    def kind(self) -> Literal["nominal", "relative", "absolute"]: ...

    @property
    def clock_error_ppm(self) -> float: ...

    def tx_full_scale_dbm(self, gain_db: float) -> float:
        """The power of a full-scale tone. Rises with the gain."""

    def rx_full_scale_dbm(self, gain_db: float) -> float:
        """The input that reads 0 dBFS."""


@dataclass(frozen=True)
class NominalLevels:
    """The profile's figures, for a radio with no calibration."""

    profile: Profile
    radio: RadioInfo
    kind: Literal["nominal"] = "nominal"
    clock_error_ppm: float = 0.0

    def tx_full_scale_dbm(self, gain_db: float) -> float:
        return self.profile.tx_full_scale_dbm - self.radio.tx_loss_db + gain_db

    def rx_full_scale_dbm(self, gain_db: float) -> float:
        return self.profile.rx_full_scale_dbm - gain_db
