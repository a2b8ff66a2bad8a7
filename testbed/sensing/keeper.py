"""Keeps the captures round each detection as SigMF, under a disk quota."""

import re
from collections import deque
from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

from radios.dsp.recording import DATA, META
from radios.dsp.results import Detection, Verdict
from radios.dsp.sigmf_writer import Fields, write_recording
from radios.errors import BadInput
from radios.fleet import Band, NodeInfo, Recording
from radios.units import Samples
from testbed.sensing.metadata import capture_for, header_for, verdict_fields

_RANK: dict[Verdict, int] = {"clear": 0, "pulses": 1, "radar": 2}
_CLEAR_STEPS_BETWEEN = 20  # so that each burst of one radar is not a detection of its own
_MOST_WAITING = 16
_METADATA_BYTES = (2048, 512)  # at most, for a file and for each capture in it

_Piece = tuple[Samples, Fields]


@dataclass
class _Episode:
    time_s: float
    verdict: Verdict
    slots: int
    pieces: list[_Piece]
    wanted: int


@dataclass
class _Sensor:
    node: NodeInfo
    recent: deque[_Piece]
    episode: _Episode | None = None
    heard: Verdict = "clear"  # the most that the present detection has come to
    clear_steps: int = 0


@dataclass(frozen=True)
class Kept:
    path: Path
    verdict: Verdict
    size_bytes: int


@dataclass
class KeeperTally:
    kept: list[Kept] = field(default_factory=list)
    dropped: int = 0  # for the quota, or for a disk that was too slow or failed
    problem: str | None = None  # the last failure to write


class CaptureKeeper:
    """A file for each detection at each sensor: `before` captures, its own, and `after` more.

    At the quota the oldest go, unconfirmed ones first; `pulses` never push out a `radar`.
    Files are written by a thread, so that a slow or full disk holds up and ends nothing.
    """

    def __init__(
        self,
        folder: Path,
        quota_bytes: int,
        band: Band,
        sensors: Mapping[int, NodeInfo],
        lab_name: str,
        on_air: bool,
        before: int = 1,
        after: int = 2,
    ) -> None:
        self._folder, self._quota_bytes, self._band = folder, quota_bytes, band
        self._lab_name, self._on_air = lab_name, on_air
        self._before, self._after = before, after
        self._sensors = {r: _Sensor(node, deque(maxlen=before)) for r, node in sensors.items()}
        self._writer = ThreadPoolExecutor(1, "capture-keeper")
        self._waiting: deque[Future[None]] = deque()
        self._tally = KeeperTally()
        self._episodes = self._refused = 0

    def wants(self, radio: int, detection: Detection) -> bool:
        """Whether `add` has a use for this step's samples. With `before=0` that is seldom."""
        sensor = self._sensors[radio]
        return self._before > 0 or sensor.episode is not None or self._is_news(sensor, detection)

    def add(
        self,
        radio: int,
        time_s: float,
        detection: Detection,
        recording: Recording | None,
        slots: int = 0,
    ) -> None:
        """Call it for each sensor at each step; `recording` may be None unless it `wants` one."""
        sensor = self._sensors[radio]
        news = self._is_news(sensor, detection)
        sensor.clear_steps = sensor.clear_steps + 1 if detection.verdict == "clear" else 0
        if sensor.clear_steps >= _CLEAR_STEPS_BETWEEN:
            sensor.heard = "clear"
        if recording is None:
            return
        fields = {
            **capture_for(recording, self._band),
            **verdict_fields(detection),
            "testbed:time_s": float(time_s),
        }
        piece = (recording.samples.copy(), fields)
        if news:
            sensor.heard = detection.verdict
            if sensor.episode is None:
                earlier = list(sensor.recent)
                sensor.recent.clear()
                wanted = len(earlier) + 1 + self._after
                sensor.episode = _Episode(time_s, detection.verdict, slots, earlier, wanted)
            sensor.episode.verdict = detection.verdict
        if sensor.episode is None:
            sensor.recent.append(piece)
            return
        sensor.episode.pieces.append(piece)
        if len(sensor.episode.pieces) == sensor.episode.wanted:
            self._finish(sensor)

    def close(self) -> KeeperTally:
        """Writes what is under way, and tells what was kept. Safe to call twice."""
        for sensor in self._sensors.values():
            self._finish(sensor)
        self._writer.shutdown()
        while self._waiting:
            self._waiting.popleft().result()
        tally = self._tally
        return KeeperTally(list(tally.kept), tally.dropped + self._refused, tally.problem)

    @staticmethod
    def _is_news(sensor: _Sensor, detection: Detection) -> bool:
        return _RANK[detection.verdict] > _RANK[sensor.heard]

    def _finish(self, sensor: _Sensor) -> None:
        episode, sensor.episode = sensor.episode, None
        if episode is None:
            return
        while self._waiting and self._waiting[0].done():
            self._waiting.popleft().result()
        if len(self._waiting) >= _MOST_WAITING:
            self._refused += 1
            return
        self._episodes += 1
        radio = re.sub(r"[^\w-]", "_", sensor.node.name, flags=re.ASCII)[:40]
        name = f"{self._episodes:04d}-{radio}-{episode.time_s:.3f}s-{episode.verdict}{META}"
        self._waiting.append(self._writer.submit(self._write, name, sensor.node, episode))

    def _write(self, name: str, node: NodeInfo, episode: _Episode) -> None:
        path, tally = self._folder / name, self._tally
        per_file, per_capture = _METADATA_BYTES
        size = per_file + sum(samples.nbytes + per_capture for samples, _ in episode.pieces)
        try:
            if not self._make_room(size, episode.verdict):
                tally.dropped += 1
                return
            header = header_for(node, self._lab_name, self._on_air, episode.slots)
            write_recording(path, episode.pieces, self._band.sample_rate_hz, header)
            size = path.stat().st_size + path.with_suffix(DATA).stat().st_size
            tally.kept.append(Kept(path, episode.verdict, size))
        except (BadInput, OSError) as error:
            tally.dropped += 1
            tally.problem = str(error)

    def _make_room(self, size: int, verdict: Verdict) -> bool:
        kept = self._tally.kept
        spare = sorted(
            (each for each in kept if _RANK[each.verdict] <= _RANK[verdict]),
            key=lambda each: _RANK[each.verdict],
        )
        free = self._quota_bytes - sum(each.size_bytes for each in kept)
        if free + sum(each.size_bytes for each in spare) < size:
            return False
        for oldest in spare:
            if free >= size:
                break
            oldest.path.unlink(missing_ok=True)
            oldest.path.with_suffix(DATA).unlink(missing_ok=True)
            kept.remove(oldest)
            self._tally.dropped += 1
            free += oldest.size_bytes
        return True
