"""A sweep's tidy table: a row per run. It holds no wall time, so it is the same anywhere."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import msgspec

from radios.errors import BadInput
from testbed.lab.csv_writer import write_csv
from testbed.sweeps.outcome import Outcome
from testbed.sweeps.plan import Plan, Point, as_text

Row = dict[str, Any]


def row_of(plan: Plan, point: Point, outcome: Outcome, on_air: bool, run: str) -> Row:
    row: Row = {
        key: value if all(map(_is_number, plan.vary[key])) else as_text(value)
        for key, value in point.combination.values.items()
    }
    figures = msgspec.structs.asdict(outcome)
    error, incumbents = figures.pop("error"), figures.pop("incumbents")
    row |= {"seed": point.seed, "on_air": on_air, **figures}
    if len(plan.lab.incumbents) > 1:
        for name in plan.lab.incumbents:
            for figure in ("outage", "reaction_s"):
                row[f"{figure}.{name}"] = getattr(incumbents.get(name), figure, None)
    return row | {"run": run, "error": " ".join(error.split())}


def _is_number(value: Any) -> bool:
    return value is None or (isinstance(value, int | float) and not isinstance(value, bool))


def csv_bytes(rows: Sequence[Row]) -> bytes:
    file = io.StringIO()
    write_csv(file, list(rows[0]), (row.values() for row in rows))
    return file.getvalue().encode()


def require_parquet() -> None:
    try:
        import pyarrow.parquet  # noqa: F401
    except ImportError:
        raise BadInput("Parquet needs pyarrow: pip install 'sdr-testbed[parquet]'.") from None


def parquet_bytes(rows: Sequence[Mapping[str, Any]]) -> bytes:
    import pyarrow.parquet

    file = io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.Table.from_pylist(rows), file)
    return file.getvalue()
