"""Whether calibrations share one scale. Gains between radios are right only if they do."""

from collections import defaultdict
from collections.abc import Mapping

from radios.calibration import Calibration
from radios.calibration.lookup import Blend
from radios.profile import load_profile
from testbed.narrator import listed


def scale_conflict(calibrations: Mapping[str, Calibration], center_hz: float) -> str | None:
    """Takes them by radio, and tells what is wrong."""
    scales: dict[str, dict[str, None]] = defaultdict(dict)
    for name, calibration in calibrations.items():
        switches_hz = load_profile(calibration.model).band_switches_hz
        for curves in (calibration.tx, calibration.rx):
            # Interpolating between two references gives a scale of its own.
            sources = {
                "an instrument" if curve.kind == "absolute" else f"serial {curve.source}"
                for curve, _ in Blend.of(curves, center_hz, switches_hz).parts
            }
            if sources:
                scales[" and ".join(sorted(sources))][name] = None
    if len(scales) < 2:
        return None
    groups = "; ".join(f"{listed(list(names))} to {source}" for source, names in scales.items())
    return (
        f"The radios are calibrated to different scales ({groups}), so gains between them may be "
        "some dB out, and outputs call them nominal. Run `testbed calibrate` for the whole lab."
    )
