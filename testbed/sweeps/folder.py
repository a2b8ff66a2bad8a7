"""A sweep's folder, which holds each finished point so that the sweep can be resumed."""

import itertools
import json
from pathlib import Path

import msgspec

from radios.errors import BadInput
from testbed.lab.syntax import read_json
from testbed.runs.folder import RunLock, new_run_folder, write_whole
from testbed.sweeps.outcome import Outcome
from testbed.sweeps.plan import Plan, Point

FORMAT = 1
MANIFEST, CSV, PARQUET, REPORT = "sweep.json", "sweep.csv", "sweep.parquet", "report.html"


class SweepFolder:
    """Held by one sweep at a time, until `close`."""

    def __init__(self, out: Path | None, plan: Plan, on_air: bool) -> None:
        manifest = {
            "format": FORMAT,
            "on_air": on_air,
            "lab": json.loads(plan.lab.bundle().settings_json),
            "vary": plan.vary,
            "seeds": plan.seeds,
        }
        if out and (out / MANIFEST).exists():
            _check_same_sweep(out, manifest)
            _check_nothing_dropped(out, plan)
            self.path = out
        else:
            self.path = new_run_folder(out, plan.lab.name, Path("sweeps"))
            for name in (CSV, PARQUET):
                if (self.path / name).exists():
                    raise BadInput(f"{out} already holds a {name}. Give --out a new folder.")
        self.path.mkdir(exist_ok=True)
        self._lock = RunLock(self.path)
        write_whole(self.path / MANIFEST, json.dumps(manifest, indent=2).encode())

    def close(self) -> None:
        self._lock.release()

    def finished(self, point: Point) -> Outcome | None:
        try:
            return msgspec.json.decode(self._result(point).read_bytes(), type=Outcome)
        except (FileNotFoundError, msgspec.DecodeError):
            return None

    def keep(self, point: Point, outcome: Outcome) -> None:
        """A point that failed is not kept, so that it is tried again."""
        if outcome.state == "finished":
            write_whole(self._result(point), msgspec.json.encode(outcome))

    def run_of(self, point: Point) -> Path:
        return self.path / "runs" / point.name

    def fresh_run_folder(self, point: Point) -> Path:
        """What an earlier attempt recorded is set aside, never overwritten."""
        folder = self.run_of(point)
        if folder.exists():
            names = (folder.with_name(f"{folder.name}.attempt{n}") for n in itertools.count(1))
            folder.rename(next(name for name in names if not name.exists()))
        return folder

    def _result(self, point: Point) -> Path:
        return self.path / "points" / f"{point.name}.json"


def _check_same_sweep(folder: Path, manifest: dict[str, object]) -> None:
    """More values or seeds extend a sweep. Another lab would replace its table."""
    stored = read_json(folder / MANIFEST)
    if not isinstance(stored, dict) or not isinstance(stored.get("format"), int):
        raise BadInput(f"{folder / MANIFEST} is not a sweep's. Give --out a new folder.")
    if stored["format"] > FORMAT:
        raise BadInput(
            f"{folder} holds a sweep of format {stored['format']}, which is newer than this "
            "testbed reads. Upgrade sdr-testbed."
        )
    for key, what in (("on_air", "--on-air"), ("lab", "its lab or --set options")):
        if stored.get(key) != manifest[key]:
            raise BadInput(
                f"{folder} holds another sweep, which differs in {what}, and a sweep is never "
                "overwritten. Give --out a new folder."
            )


def _check_nothing_dropped(folder: Path, plan: Plan) -> None:
    names = {point.name for point in plan.points}
    if dropped := sum(file.stem not in names for file in folder.glob("points/[!.]*.json")):
        raise BadInput(
            f"{folder} holds {dropped:,} finished runs that this sweep's table would leave out, as "
            "its values, seeds, input files or testbed version differ. Give --out a new folder."
        )
