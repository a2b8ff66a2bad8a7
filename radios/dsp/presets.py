"""The five radar types that ESC sensors are certified against (NTIA TM-18-527)."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from radios.dsp.signals import Radar

PresetName: TypeAlias = Literal["type1", "type2", "type3", "type4", "type5"]
Steps: TypeAlias = tuple[float, float, float]  # first, last, step


@dataclass(frozen=True)
class RadarType:
    """The ranges of one type, and the member of it that a lab gets by name."""

    width_us: Steps
    chirp_mhz: Steps
    rate_hz: Steps
    pulses_per_burst: Steps
    typical: Radar

    def draw(self, rng: np.random.Generator) -> Radar:
        """Any member of the type, each step of each range being equally likely."""

        def pick(steps: Steps) -> float:
            first, last, step = steps
            return first + step * int(rng.integers(round((last - first) / step) + 1))

        return Radar(
            pulse_width_s=pick(self.width_us) * 1e-6,
            pulse_rate_hz=pick(self.rate_hz),
            chirp_hz=pick(self.chirp_mhz) * 1e6,
            chirp_down=bool(rng.integers(2)),
            phase_code_chips=self.typical.phase_code_chips,
            pulses_per_burst=round(pick(self.pulses_per_burst)),
        )


_NO_CHIRP = (0, 0, 1)

RADAR_TYPES: dict[PresetName, RadarType] = {
    "type1": RadarType(
        (0.5, 2.5, 0.1), _NO_CHIRP, (900, 1100, 10), (15, 40, 5),
        Radar(1e-6, 1000, pulses_per_burst=25),
    ),
    "type2": RadarType(
        (13, 52, 13), _NO_CHIRP, (300, 3000, 10), (5, 20, 5),
        Radar(26e-6, 1000, phase_code_chips=13, pulses_per_burst=15),
    ),
    "type3": RadarType(
        (3, 5, 1), (50, 100, 10), (300, 3000, 30), (8, 24, 2),
        Radar(4e-6, 1200, 70e6, pulses_per_burst=16),
    ),
    "type4": RadarType(
        (10, 30, 1), (1, 10, 1), (300, 3000, 50), (2, 8, 2),
        Radar(20e-6, 800, 3e6, pulses_per_burst=6),
    ),
    "type5": RadarType(
        (50, 100, 5), (50, 100, 10), (300, 3000, 100), (8, 24, 2),
        Radar(75e-6, 1000, 70e6, pulses_per_burst=16),
    ),
}  # fmt: skip
