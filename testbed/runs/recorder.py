"""Records a run. The loop only copies its step; a thread packs and commits several at a time."""

import threading
from collections.abc import Iterable, Sequence
from pathlib import Path

import msgspec
import numpy as np

from radios.fleet import NodeInfo
from radios.units import Array, Indices
from testbed.calibration.store import calibrations_in_use
from testbed.lab import Lab
from testbed.runs.blocks import BlockBuilder, plain
from testbed.runs.folder import RecordingFailed, new_run_folder
from testbed.runs.format import Ending, Header
from testbed.runs.gains import GainBlockBuilder, GainTracker
from testbed.runs.header import describe
from testbed.runs.inputs import pack_inputs
from testbed.runs.records import Event, StepRecord
from testbed.runs.writer import Statement, StoreWriter

__all__ = ["Recorder", "RecordingFailed", "new_run_folder"]

_COMMIT_PERIOD_S = 0.3
_BLOCK_BYTES = 1_000_000
_BACKLOG_BYTES = 16_000_000  # past this the run waits for the disk, so that memory stays flat

# One statement for any number of events: each call into SQLite may wait for the interpreter's lock.
_ADD_EVENTS = (
    "INSERT INTO events SELECT json_extract(value, '$.time_s'), json_extract(value, '$.level'),"
    " json_extract(value, '$.kind'), json_extract(value, '$.text') FROM json_each(?)"
)


class _Batch:
    """What waits for the next commit."""

    def __init__(self, header: Header, first_row: int) -> None:
        self.first_row = first_row
        self.block = BlockBuilder(header.series)
        self.gains = GainBlockBuilder()
        self.events: list[Event] = []
        self.others: list[Statement] = []

    @property
    def size_bytes(self) -> int:
        return self.block.size_bytes + self.gains.size_bytes

    def statements(self) -> list[Statement]:
        statements = list(self.others)
        if self.block.rows:
            block = (self.first_row, self.block.rows, self.block.pack())
            statements.append(("INSERT INTO blocks VALUES (?, ?, ?)", block))
        if self.gains.size_bytes:
            gains = (self.first_row, self.gains.pack())
            statements.append(("INSERT INTO gains VALUES (?, ?)", gains))
        if self.events:
            statements.append((_ADD_EVENTS, (_json(self.events),)))
        return statements


class Recorder:
    """Makes the folder and its store. Once a write has failed, `add` raises `RecordingFailed`."""

    def __init__(self, folder: Path, lab: Lab, nodes: Sequence[NodeInfo], on_air: bool) -> None:
        self.folder = folder
        self._header = header = describe(lab, nodes, on_air)
        shape = (len(header.links), len(header.radios))
        self._tracker = GainTracker(shape, _key_entries(header), header.gain_tolerance_db)
        inputs = pack_inputs(lab.bundle(), calibrations_in_use(lab, nodes))
        self._store = StoreWriter(folder, header, inputs)
        self._batch = _Batch(header, 0)
        self._last_step: StepRecord | None = None
        self._failure: RecordingFailed | None = None
        self._failure_raised = False
        self._closing = False
        self._turn = threading.Condition()
        self._thread = threading.Thread(target=self._commit_often, name="recorder", daemon=True)
        self._thread.start()

    def add_events(self, events: Iterable[Event]) -> None:
        """Never raises for a failed write, as it is also called on the way out of one."""
        with self._turn:
            self._batch.events.extend(events)

    def add_survey(self, incumbent: str, snapshots_db: Array) -> None:
        """The gains from the links to an incumbent, [snapshot, link]."""
        row = (incumbent, len(snapshots_db), np.asarray(snapshots_db, "<f4").tobytes())
        with self._turn:
            self._batch.others.append(("INSERT INTO surveys VALUES (?, ?, ?)", row))

    def add(self, step: StepRecord) -> None:
        with self._turn:
            if self._closing:
                raise ValueError("the recorder is closed")
            while self._batch.size_bytes > _BACKLOG_BYTES and not self._failure:
                self._turn.wait()
            self._raise_failure()
            batch = self._batch
            batch.block.add(step)
            if change := self._tracker.changes(step.time_s, step.gain_db, step.gain_is_bound):
                batch.gains.add(change)
            batch.events.extend(step.events)
            if step.changes:
                row = (float(step.time_s), _json(dict(step.changes)))
                batch.others.append(("INSERT INTO changes VALUES (?, ?)", row))
            self._last_step = step
            if batch.size_bytes > _BLOCK_BYTES:
                self._turn.notify_all()

    def close(self, state: Ending, reason: str = "") -> None:
        """Safe to call twice. It raises for a failed write only if `add` has not done so."""
        with self._turn:
            if self._closing:
                return
            self._closing = True
            if (last := self._last_step) and (
                change := self._tracker.changes(
                    last.time_s, last.gain_db, last.gain_is_bound, whole=True
                )
            ):
                self._batch.gains.add(change)
            self._turn.notify_all()
        self._thread.join()
        if self._failure and state != "failed":
            state, reason = "failed", str(self._failure)
        try:
            self._store.close(state, reason.encode(errors="replace").decode())
        except RecordingFailed as failure:
            self._failure = self._failure or failure
        if not self._failure_raised:
            self._raise_failure()

    def _raise_failure(self) -> None:
        if self._failure:
            self._failure_raised = True
            raise self._failure

    def _commit_often(self) -> None:
        last = False
        while not last:
            with self._turn:
                self._turn.wait_for(
                    lambda: self._closing or self._batch.size_bytes > _BLOCK_BYTES, _COMMIT_PERIOD_S
                )
                batch, last = self._batch, self._closing
                self._batch = _Batch(self._header, batch.first_row + batch.block.rows)
                self._turn.notify_all()
            try:
                if statements := batch.statements():
                    self._store.commit(statements)
            except Exception as error:  # whatever it is, the run must not go on unrecorded
                if not isinstance(error, RecordingFailed):
                    error = RecordingFailed(f"Cannot record the run in {self.folder}: {error!r}")
                with self._turn:
                    self._failure = error
                    self._turn.notify_all()
                return


def _json(value: object) -> str:
    return msgspec.json.encode(value, enc_hook=plain).decode()


def _key_entries(header: Header) -> Indices:
    """Each link's gain to its own receiver and to every incumbent."""
    column = {radio.name: number for number, radio in enumerate(header.radios)}
    referees = [column[each.referee] for each in header.incumbents if each.referee]
    entries = [
        row * len(column) + radio
        for row, link in enumerate(header.links)
        for radio in (column[link.rx], *referees)
    ]
    return np.unique(np.array(entries, np.intp))
