"""A sweep from its plan to its table and report."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from radios.errors import BadInput, TestbedError
from testbed.bench import require_permit
from testbed.lab import Lab
from testbed.running import as_lab
from testbed.runs.folder import write_whole
from testbed.sweeps import cluster, executors, table
from testbed.sweeps.comparison import Comparison, compare
from testbed.sweeps.folder import CSV, PARQUET, REPORT, SweepFolder
from testbed.sweeps.outcome import Outcome
from testbed.sweeps.plan import Plan, Point, make_plan


@dataclass(frozen=True)
class SweepResult:
    folder: Path
    table: Path
    report: Path
    rows: Sequence[Mapping[str, Any]]  # the table's, a row per run
    comparisons: Sequence[Comparison]  # one per combination
    resumed: int  # runs that an earlier call had finished


class Watcher:
    """Hears how a sweep is going. This one does nothing with it."""

    def started(self, folder: Path, resumed: int, runs: int) -> None: ...

    def finished(self, point: Point, outcome: Outcome) -> None: ...

    def tell(self, notice: str) -> None: ...


def sweep(
    lab: Lab | Path | str,
    vary: Mapping[str, Sequence[Any]] | None = None,
    seeds: int = 1,
    *,
    out: Path | str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    timeout_s: float | None = None,
    on_air: bool = False,
    keep_runs: bool = False,
    parquet: bool = False,
    watcher: Watcher | None = None,
) -> SweepResult:
    """Runs every combination of the values in `vary`, with seeds counted from the lab's.

    What `out` already holds of this sweep is not run again. A point that fails gets a row that
    says why; the others go on.
    """
    plan, watcher = make_plan(as_lab(lab, None), vary or {}, seeds), watcher or Watcher()
    _check_options(plan, jobs, scheduler, timeout_s, on_air, parquet)
    with contextlib.ExitStack() as stack:
        client = stack.enter_context(cluster.connected(scheduler)) if scheduler else None
        folder = SweepFolder(None if out is None else Path(out), plan, on_air)
        stack.callback(folder.close)
        outcomes = {each.name: kept for each in plan.points if (kept := folder.finished(each))}
        resumed = len(outcomes)
        watcher.started(folder.path, resumed, len(plan.points))

        def take(point: Point, outcome: Outcome) -> None:
            folder.keep(point, outcome)
            outcomes[point.name] = outcome
            watcher.finished(point, outcome)

        for point in plan.points:
            if point.combination.fault:
                take(point, Outcome("refused", point.combination.fault))
        # Seed by seed: a sweep that is cut short has tried everything, and drift hits all alike.
        waiting = [point for point in plan.points if point.name not in outcomes]
        waiting.sort(key=lambda point: point.seed)
        run_folder = folder.fresh_run_folder if keep_runs else None
        if on_air:
            finished = executors.on_the_air(waiting, folder.fresh_run_folder)
        elif client:
            finished = cluster.on_cluster(client, waiting, run_folder, timeout_s, watcher.tell)
        else:
            jobs = jobs or executors.usable_cores()
            finished = executors.on_cores(waiting, jobs, run_folder, timeout_s)
        try:
            with contextlib.closing(finished):
                for point, outcome in finished if waiting else ():
                    take(point, outcome)
        except (KeyboardInterrupt, TestbedError):
            watcher.tell(f"To resume, give the same command with --out {folder.path}")
            if outcomes:
                with contextlib.suppress(TestbedError):
                    _write_results(folder, plan, outcomes, on_air, parquet, resumed)
            raise
        return _write_results(folder, plan, outcomes, on_air, parquet, resumed)


def _check_options(
    plan: Plan,
    jobs: int | None,
    scheduler: str | None,
    timeout_s: float | None,
    on_air: bool,
    parquet: bool,
) -> None:
    if jobs is not None and jobs < 1:
        raise BadInput("--jobs must be 1 or more.")
    if timeout_s is not None and not 0 < timeout_s < 1e9:
        raise BadInput("--timeout-s must be a number of seconds above 0.")
    if on_air and (scheduler or (jobs or 1) > 1 or timeout_s):
        raise BadInput(
            "--on-air runs one point at a time, on this machine and by the clock. "
            "Drop --scheduler, --jobs and --timeout-s."
        )
    if on_air:
        for lab in filter(None, (each.lab for each in plan.combinations)):
            require_permit(lab)
    if parquet:
        table.require_parquet()


def _write_results(
    folder: SweepFolder,
    plan: Plan,
    outcomes: Mapping[str, Outcome],
    on_air: bool,
    parquet: bool,
    resumed: int,
) -> SweepResult:
    from testbed.sweeps.report import render_report  # matplotlib is slow to import

    rows = []
    for point in plan.points:
        if outcome := outcomes.get(point.name):
            run = folder.run_of(point)
            kept = run.relative_to(folder.path).as_posix() if run.exists() else ""
            rows.append(table.row_of(plan, point, outcome, on_air, kept))
    written = write_whole(folder.path / CSV, table.csv_bytes(rows))
    if parquet:
        written = write_whole(folder.path / PARQUET, table.parquet_bytes(rows))
    comparisons = compare(plan, outcomes)
    page = render_report(plan, outcomes, comparisons, on_air)
    report = write_whole(folder.path / REPORT, page.encode())
    return SweepResult(folder.path, written, report, rows, comparisons, resumed)
