"""One line of the doctor's report."""

from dataclasses import dataclass
from typing import Literal

Status = Literal["ok", "warning", "failed"]


@dataclass(frozen=True)
class Finding:
    subject: str
    status: Status
    detail: str  # with the mend, unless all is well

    @classmethod
    def of(cls, subject: str, problem: str | None, fine: str, needed: bool) -> "Finding":
        """A problem fails the check only if it stands in the way of what was asked."""
        if problem is None:
            return cls(subject, "ok", fine)
        return cls(subject, "failed" if needed else "warning", problem)
