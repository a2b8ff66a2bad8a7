"""Measuring, storing and finding radios' calibrations."""

from testbed.calibration.store import find_calibrations

__all__ = ["find_calibrations"]
