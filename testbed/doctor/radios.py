"""Opens each radio and listens with it. Nothing is transmitted."""

import contextlib
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from radios.errors import NodesUnavailable, RadioError, TestbedError
from radios.fleet import Fleet, NodeInfo
from radios.units import to_dbm
from testbed.doctor.findings import Finding
from testbed.lab import Lab
from testbed.on_air import open_radios, same_units, uri_problems

_CAPTURES = 3


def check_radios(lab: Lab) -> list[Finding]:
    """Each has a fleet of its own, so that one's failure hides no other's state."""
    unusable = uri_problems(lab)
    names = [name for name in lab.radios if name not in unusable]
    with ThreadPoolExecutor(len(names) or 1) as pool:
        examined = list(pool.map(lambda name: _examine(lab, name), names))
    twins = same_units(node for node, _ in examined if node)
    findings = [finding for _, own in examined for finding in own]
    return findings + [Finding(name, "failed", reason) for name, reason in twins.items()]


def _examine(lab: Lab, name: str) -> tuple[NodeInfo | None, list[Finding]]:
    try:
        with contextlib.closing(open_radios(lab, [name])) as fleet:
            return fleet.nodes[0], _listen(fleet, lab.control.period_s)
    except TestbedError as error:
        cause = error if isinstance(error, NodesUnavailable) else error.__cause__
        reason = cause.reasons[name] if isinstance(cause, NodesUnavailable) else str(error)
        return None, [Finding(name, "failed", reason)]


def _listen(fleet: Fleet, period_s: float) -> list[Finding]:
    (node,) = fleet.nodes
    times_s = []
    for _ in range(_CAPTURES):
        start_s = time.monotonic()
        heard = fleet.measure(np.array([0]), 1, np.array([True]))
        times_s.append(time.monotonic() - start_s)
        if not heard.answered[0]:
            raise RadioError(fleet.faults.get(0, "it gave no reading"))
    versions = "".join(f", {part} {version}" for part, version in node.versions.items() if version)
    detail = (
        f"{node.model} {node.serial}{versions}; sends {node.min_power_dbm:.1f} to "
        f"{node.max_power_dbm:.1f} dBm; hears {to_dbm(float(heard.noise_w[0])):.1f} dBm; "
        f"a reading takes {1000 * min(times_s):.0f} ms; {node.calibration} levels"
    )
    warnings = []
    if heard.clipped[0]:
        warnings.append("its receiver clips with our radios silent. Find the source, or pad it.")
    elif (found := heard.detections.get(0)) and found.verdict == "radar":
        warnings.append("it hears a radar that is not ours. Check that you may use this band.")
    if period_s < 2 * min(times_s):
        warnings.append(
            f"it is slow for a period of {period_s:g} s. Set control.period_s to "
            f"{2 * min(times_s):.2g} or more, or lower band.capture_samples."
        )
    if node.calibration == "nominal":
        warnings.append("its levels may be several dB out. Run `testbed calibrate`.")
    return [Finding(node.name, "ok", detail), *(Finding(node.name, "warning", w) for w in warnings)]
