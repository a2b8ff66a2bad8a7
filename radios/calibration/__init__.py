"""A radio's measured levels and clock error. docs/calibration.md has the format and the methods."""

from radios.calibration.lookup import Calibrations
from radios.calibration.stored import Calibration

__all__ = ["Calibration", "Calibrations"]
