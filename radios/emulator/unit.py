"""What makes one emulated radio differ from its profile. The controller never sees it."""

import hashlib
import math

from radios.emulator.draws import stream
from radios.errors import RadioError
from radios.profile import Profile
from radios.radio import RadioInfo

_MAX_DRIFT_PPM = 1.0


class Unit:
    """One radio's true levels and clock, which depend only on the seed and its name."""

    def __init__(
        self,
        name: str,
        profile: Profile,
        *,
        seed: int = 0,
        pad_db: float = 0.0,
        extra_noise_db: float = 0.0,
        calibration_error_db: float = 0.0,
    ) -> None:
        self.name, self.profile, self.pad_db = name, profile, pad_db
        self.noise_offset_db = pad_db + extra_noise_db  # of its floor, seen from outside the pad
        identity = repr((seed, name, profile.description, float(calibration_error_db)))
        self.serial = "virtual-" + hashlib.sha256(identity.encode()).hexdigest()[:12]

        rng = stream(seed, "unit", name)
        self.tx_error_db = calibration_error_db * float(rng.standard_normal())
        self.rx_error_db = calibration_error_db * float(rng.standard_normal())

        # The drift is a slow swing, so it stays bounded and the carrier's phase has a closed form.
        tolerance_ppm = profile.impairments.clock_error_ppm
        self._swing_ppm = min(_MAX_DRIFT_PPM, tolerance_ppm / 10)
        self.mean_clock_error_ppm = (tolerance_ppm - self._swing_ppm) * rng.uniform(-1, 1)
        steepest_ppm_per_s = profile.impairments.clock_drift_ppm_per_s * rng.uniform(0.5, 1)
        self._swing_per_s = steepest_ppm_per_s / self._swing_ppm if self._swing_ppm else 0.0
        self._swing_phase, self.dc_phase, self.leak_phase, self.tx_phase, self.rx_phase = (
            rng.uniform(0, 2 * math.pi, 5).tolist()
        )
        self.tx_image_phase, self.rx_image_phase = rng.uniform(0, 2 * math.pi, 2).tolist()
        self.latency_s = rng.uniform(0, 1e-3)  # from an order until its waveform's first sample
        self.tx_noise_place, self.rx_noise_place = rng.integers(1 << 30, size=2).tolist()

    def clock_error_ppm(self, time_s: float) -> float:
        swing = math.sin(self._swing_per_s * time_s + self._swing_phase)
        return self.mean_clock_error_ppm + self._swing_ppm * swing

    def clock_lead_s(self, time_s: float) -> float:
        """How far this radio's clock has run ahead: the integral of its error."""
        if not self._swing_per_s:
            return 1e-6 * self.clock_error_ppm(0) * time_s
        angle = self._swing_per_s * time_s + self._swing_phase
        swung_s = (math.cos(self._swing_phase) - math.cos(angle)) / self._swing_per_s
        return 1e-6 * (self.mean_clock_error_ppm * time_s + self._swing_ppm * swung_s)

    def tx_full_scale_dbm(self, gain_db: float) -> float:
        """What a full-scale tone truly gives at the outer end of the pad."""
        return self.profile.tx_full_scale_dbm + gain_db + self.tx_error_db - self.pad_db

    def rx_full_scale_dbm(self, gain_db: float) -> float:
        """The input at the outer end of the pad that truly reads 0 dBFS."""
        return self.profile.rx_full_scale_dbm - gain_db - self.rx_error_db + self.pad_db

    def tuned(self, center_hz: float, sample_rate_hz: float) -> RadioInfo:
        profile = self.profile
        for what, value, (low, high) in (
            ("frequency", center_hz, profile.frequency_range_hz),
            ("sample rate", sample_rate_hz, profile.sample_rate_range_hz),
        ):
            if not low <= value <= high:
                raise RadioError(
                    f"A {what} of {value / 1e6:g} MHz is outside the range of the "
                    f"{profile.description}. Use {low / 1e6:g} to {high / 1e6:g} MHz."
                )
        return RadioInfo(self.serial, profile.tx_gain, profile.rx_gain(center_hz))
