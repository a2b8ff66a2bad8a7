"""Waiting on a condition, so that a slow machine makes a test slower and not wrong."""

import time


def wait_for(condition, timeout_s=30.0, every_s=0.01):
    """Returns the condition's first true value."""
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, f"still false after {timeout_s:g} s"
        time.sleep(every_s)
    return value
