"""Reads a run in a process of its own, at low priority, so that no report delays the loop."""

import contextlib
import io
import os
import sys
import tempfile
from pathlib import Path

from radios.errors import TestbedError


def work(job: str, folder: Path, table: str = "") -> None:
    """`results` writes the run's summary and report. The other jobs print what they name."""
    from testbed.lab.csv_writer import write_csv
    from testbed.runs.run import open_run

    run, out = open_run(folder), sys.stdout.buffer
    if job == "results":
        run.write_summary()
        run.write_report()
    elif job == "summary":
        out.write(run.summary().to_json().encode())
    elif job == "report":
        with tempfile.TemporaryDirectory() as scratch:
            out.write(run.write_report(Path(scratch)).read_bytes())
    else:
        found = run.table(table)
        with io.TextIOWrapper(out, encoding="utf-8", newline="") as text:
            write_csv(text, found.columns, found.rows())


if __name__ == "__main__":
    with contextlib.suppress(AttributeError, OSError):
        os.nice(10)
    try:
        work(sys.argv[1], Path(sys.argv[2]), *sys.argv[3:])
    except TestbedError as error:
        sys.exit(str(error))
