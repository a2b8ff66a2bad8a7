"""Curves from a table of a power meter's readings, or of readings of a signal generator."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from radios.calibration.fit import fit_receiver, fit_transmitter
from radios.calibration.stored import Curve
from radios.errors import BadInput
from radios.profile import Profile
from radios.units import Array, Indices
from testbed.lab.tables import Table, list_lines, read_table

MAX_ROWS = 100_000
_GAIN = ("gain_setting_db", "gain_db")
_FARTHEST_FROM_NOMINAL_DB = 20.0
_DISAGREEMENT_DB = 1.0
_LOUDEST_DBFS = 3.02  # I and Q both at full scale


@dataclass(frozen=True)
class Imported:
    transmitter: bool
    curves: tuple[Curve, ...]
    rejected: int
    notices: tuple[str, ...]


def read_instrument(
    file: Path, profile: Profile, center_hz: float, tone_dbfs: float | None, loss_db: float
) -> Imported:
    """`loss_db` lies between the radio's connector and the instrument."""
    table = read_table(file, [_GAIN, ("power_dbm", "input_dbm")])
    if len(table) > MAX_ROWS:
        raise BadInput(f"{file} has over {MAX_ROWS:,} rows. Keep the frequencies that you use.")
    transmitter = "power_dbm" in table
    if transmitter and "input_dbm" in table:
        raise BadInput(f"{file} has both power_dbm and input_dbm. Use a file for each direction.")
    if transmitter and tone_dbfs is None:
        raise BadInput(
            f"{file} holds a transmitter's powers, which depend on the tone that it sent. Give "
            "--tone-dbfs: 0 for a full-scale tone, -6 for half of that amplitude."
        )
    names = [
        table.first_of(*_GAIN),
        *(["power_dbm"] if transmitter else ["input_dbm", "reading_dbfs"]),
    ]
    columns = [_frequencies(table, center_hz), *map(table.numbers, names)]
    rows = np.array(table.complete_rows(*columns))
    points = np.array(columns).T[rows]
    for row, point in zip(rows, points, strict=True):
        _check_point(table, row, point, profile)
    _check_repeats(table, rows, points)

    curves, kept = [], np.zeros(len(rows), bool)
    for frequency_hz in np.unique(points[:, 0]):
        here = points[:, 0] == frequency_hz
        _, gain_db, level_dbm, *reading = points[here].T
        if transmitter:
            fit = fit_transmitter(gain_db, level_dbm + loss_db - (tone_dbfs or 0))
            nominal_dbm = profile.tx_full_scale_dbm + fit.gain_db
        else:
            fit = fit_receiver(gain_db, level_dbm - loss_db, reading[0])
            nominal_dbm = profile.rx_full_scale_dbm - fit.gain_db
        kept[here] = fit.kept
        first = rows[here][0]
        if not fit.kept.any():
            raise table.fault(
                first,
                f"at {frequency_hz / 1e6:g} MHz the level nowhere follows the drive dB for dB. "
                "Check the signs, and give a receiver two or more inputs at each gain.",
            )
        for gain, error_db in zip(fit.gain_db, fit.full_scale_dbm - nominal_dbm, strict=True):
            if abs(error_db) > _FARTHEST_FROM_NOMINAL_DB:
                raise table.fault(
                    rows[here][gain_db == gain][0],
                    f"this level is {error_db:+.0f} dB from the model's nominal one. Check its "
                    "sign and unit, and give any attenuator's loss with --pad-db.",
                )
        if transmitter and (falls := np.diff(fit.full_scale_dbm) < 0.002).any():
            row = rows[here][gain_db == fit.gain_db[falls.argmax() + 1]][0]
            raise table.fault(row, "the power is no higher than at the gain below. Measure again.")
        curves.append(fit.curve(float(frequency_hz), "absolute", "instrument", file.name))

    if not kept.all():
        lines = list_lines([table.lines[row] for row in rows[~kept]])
        table.notices.append(f"{file}: rejected {lines}, as compressed or on the noise floor.")
    return Imported(transmitter, tuple(curves), int((~kept).sum()), tuple(table.notices))


def _frequencies(table: Table, center_hz: float) -> list[float]:
    if "frequency_hz" in table:
        return table.numbers("frequency_hz")
    for column in table.columns:
        if column.startswith("fre") or column.endswith("hz"):
            raise BadInput(f"{table.source}: name the column {column} frequency_hz, and give Hz.")
    table.notices.append(f"{table.source} has no frequency_hz, so the band's centre is taken.")
    return [center_hz] * len(table)


def _check_point(table: Table, row: int, point: Array, profile: Profile) -> None:
    frequency_hz, gain_db, level_dbm, *reading = point
    low_hz, high_hz = profile.frequency_range_hz
    if not low_hz <= frequency_hz <= high_hz:
        raise table.fault(
            row,
            f"{frequency_hz:g} Hz is outside this model's {low_hz:g} to {high_hz:g} Hz. "
            + ("Give Hz, not MHz or GHz." if frequency_hz < 1e6 else "Remove the row."),
        )
    gains = profile.rx_gain(frequency_hz) if reading else profile.tx_gain
    if not gains.min_db <= gain_db <= gains.max_db:
        raise table.fault(
            row,
            f"a gain of {gain_db:g} dB is outside this model's {gains.min_db:g} to "
            f"{gains.max_db:g} dB. Give the gain setting; an attenuation is a negative gain.",
        )
    if not abs(level_dbm) <= 200 or (reading and not -200 <= reading[0] <= _LOUDEST_DBFS):
        raise table.fault(row, "no radio gives this level. Write dBm, and dBFS for a reading.")


def _check_repeats(table: Table, rows: Indices, points: Array) -> None:
    seen: dict[tuple[float, ...], tuple[int, float]] = {}
    for row, (*setting, level) in zip(rows, points.tolist(), strict=True):
        first, earlier = seen.setdefault(tuple(setting), (row, level))
        if abs(level - earlier) > _DISAGREEMENT_DB:
            raise table.fault(
                row,
                f"it gives {level:g}, and line {table.lines[first]} gives {earlier:g} for the same "
                "setting. Remove the wrong one.",
            )
    if len(seen) < len(rows):
        table.notices.append(f"{table.source}: repeated readings of a setting were averaged.")
