"""The errors that users meet. Each message names the cause and the mend."""

from collections.abc import Mapping


class TestbedError(Exception):
    """The base of every error that the testbed raises on purpose."""

    __test__ = False  # pytest would collect it by its name


class BadInput(TestbedError):
    """A file, setting or argument is wrong. Commands exit with status 2."""


class RadioError(TestbedError):
    """A radio or its agent failed. Commands exit with status 3."""


class CaptureLost(RadioError):
    """Samples were dropped, so this capture is of no use. The next one may be."""


class OrderRefused(RadioError):
    """A node was told to transmit something that it may not."""


class NodesUnavailable(RadioError):
    """Several nodes failed at once; `reasons` holds each one's cause by name."""

    _headline = "These radios cannot be used:"

    def __init__(self, reasons: Mapping[str, str]) -> None:
        super().__init__(dict(reasons))
        self.reasons = dict(reasons)

    def __str__(self) -> str:
        lines = "".join(f"\n  {name}: {reason}" for name, reason in self.reasons.items())
        return self._headline + lines


class SilenceUnconfirmed(NodesUnavailable):
    """Radios were told to fall silent, and did not say that they had."""

    _headline = "These radios may still be transmitting. Cut their power."
