"""Puts into words what changed from one step to the next."""

from collections.abc import Mapping, Sequence

import numpy as np

from controller.events import EventLog
from controller.loop import Outcome
from radios.units import Mask
from testbed.lab import Lab

_NAMES_SHOWN = 6
_CAUSES = {
    "radar": "the sensors confirm its pulses",
    "pulses": "the sensors hear pulses that they cannot confirm as a radar",
    "drowned": "a louder radar leaves every sensor too deaf to hear it",
    "sensor lost": "a sensor does not answer",
    "sensor clipped": "a sensor is overloaded",
}


def listed(names: Sequence[str]) -> str:
    more = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")


class Narrator:
    def __init__(self, lab: Lab, log: EventLog) -> None:
        self._log = log
        self._radios, self._links = list(lab.radios), list(lab.links)
        self._incumbents = list(lab.incumbents)
        self._reasons: Mapping[int, str] = {}
        self._faulty: set[int] = set()
        self._was_blind = np.zeros(len(self._links), bool)

    def tell(self, outcome: Outcome, faults: Mapping[int, str], enforcing: bool) -> None:
        log = self._log
        for name, cause, cut_db in zip(
            self._incumbents, outcome.causes, outcome.cut_db, strict=True
        ):
            if cause in _CAUSES:
                text = f"{name} counts as present: {_CAUSES[cause]}."
                log.begin(("present", name), "info", "detected", text)
            elif not cause:
                log.end(("present", name), "cleared", f"{name} is not heard: its limit is lifted.")
            if cut_db > 0:
                verb = "cuts" if enforcing else "would cut"
                log.begin(("cut", name), "warning", "guard", f"The guard {verb} power for {name}.")
            else:
                log.end(("cut", name))
        for radio in self._faulty - faults.keys():
            log.add("info", "node_rejoined", f"Radio {self._radios[radio]} answers again.")
        for radio in faults.keys() - self._faulty:
            log.add("alarm", "node_lost", f"Radio {self._radios[radio]} failed: {faults[radio]}")
        self._faulty = set(faults)
        if outcome.reasons != self._reasons:
            self._tell_admissions(outcome.reasons)

    def tell_of_blind_links(self, blind: Mask) -> None:
        """Once for each link."""
        if names := [self._links[link] for link in np.flatnonzero(blind & ~self._was_blind)]:
            self._was_blind |= blind
            text = (
                f"A capture at the receiver of {listed(names)} was clipped or mostly pulses. Such "
                "steps have no SINR, and count as a rate of 0. Move the receiver or add a pad."
            )
            self._log.add("warning", "link_unmeasured", text)

    def _tell_admissions(self, reasons: Mapping[int, str]) -> None:
        denied: dict[str, list[str]] = {}
        for link, reason in sorted(reasons.items()):
            if self._reasons.get(link) != reason:
                denied.setdefault(reason, []).append(self._links[link])
        for reason, names in denied.items():
            self._log.add("info", "denied", f"Not admitted: {listed(names)} ({reason}).")
        if admitted := np.setdiff1d(list(self._reasons), list(reasons)).tolist():
            names = [self._links[link] for link in admitted]
            self._log.add("info", "admitted", f"Admitted: {listed(names)}.")
        self._reasons = reasons
