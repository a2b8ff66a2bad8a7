"""The loop's detector, run over a recording of any length in overlapping windows."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from radios.dsp.analyser import MIN_CAPTURE_SAMPLES, Analyser, Sensed
from radios.dsp.comb import max_slots
from radios.dsp.recording import IqFile
from radios.dsp.results import PulseTrain, Verdict
from radios.dsp.spectrum import power_of
from radios.dsp.trains import LONGEST_PULSE_S
from radios.errors import BadInput
from radios.fleet import MAX_COMB_SLOTS
from radios.units import Samples, to_db
from testbed.sensing.metadata import SLOTS_KEY

SAMPLE_RATE_RANGE_HZ = (200e3, 61.44e6)
_WINDOW_S = 0.04
_LEAST_WINDOW_SAMPLES = 32768
_OVERLAP_S = 0.013  # four pulses at the lowest rate lie whole in some window
_LEAST_SEGMENT_SAMPLES = 4096
_SAME_RATE = 0.005


@dataclass(frozen=True)
class Mark:
    """One pulse of the recording."""

    start: int
    samples: int
    peak_dbfs: float
    radar: int | None  # its place in `Scan.radars`; None if it is in no confirmed train


@dataclass(frozen=True)
class HeardRadar:
    rate_hz: float
    width_s: float
    peak_dbfs: float
    pulses: int = 0
    first_s: float = 0.0
    last_s: float = 0.0


@dataclass(frozen=True)
class Scan:
    power_dbfs: float
    verdict: Verdict
    radars: list[HeardRadar]  # in the order in which they were first heard
    unconfirmed_pulses: int
    clipped_share: float  # of the samples; always 0 for floats, which have no limit
    samples: int
    sample_rate_hz: float
    duration_s: float
    center_hz: float | None


def scan_recording(
    recording: IqFile,
    slots: int | None = None,
    channel: int = 0,
    on_block: Iterable[Callable[[Samples], None]] = (),
    on_mark: Iterable[Callable[[Mark], None]] = (),
) -> Scan:
    """`slots` are pilot combs to take out first; our own recordings say how many they hold.

    The `on_block` callers see every sample once, and the `on_mark` ones every pulse, in order.
    """
    rate_hz = recording.sample_rate_hz
    slots = _checked(recording, slots)
    tally = _Tally(rate_hz, list(on_mark))
    energy, clipped = 0.0, 0

    def blocks() -> Iterator[Samples]:
        nonlocal energy, clipped
        for block in recording.blocks(channel):
            energy += float(power_of(block).sum(dtype=float))
            if recording.sample_type.part.kind != "f":
                at_rail = np.abs(block.view(np.float32)) >= 127 / 128
                clipped += int(np.count_nonzero(at_rail[::2] | at_rail[1::2]))
            for watcher in on_block:
                watcher(block)
            yield block

    # Neighbouring windows share samples, whose evidence one analyser would count twice.
    analysers = itertools.cycle([Analyser(rate_hz), Analyser(rate_hz)])
    for start, window in _windows(blocks(), _segment_ends(recording), rate_hz):
        combs = slots if slots <= max_slots(rate_hz, len(window)) else 0
        tally.add(start, next(analysers).sense(window, combs))
    tally.flush(recording.samples)
    return Scan(
        power_dbfs=float(to_db(energy / recording.samples)),
        verdict="radar" if tally.radars else "pulses" if tally.any_pulses else "clear",
        radars=tally.radars,
        unconfirmed_pulses=tally.unconfirmed,
        clipped_share=clipped / recording.samples,
        samples=recording.samples,
        sample_rate_hz=rate_hz,
        duration_s=recording.samples / rate_hz,
        center_hz=recording.center_hz,
    )


def _checked(recording: IqFile, slots: int | None) -> int:
    low, high = SAMPLE_RATE_RANGE_HZ
    if not low <= recording.sample_rate_hz <= high:
        raise BadInput(
            f"{recording.path}: its sample rate is {recording.sample_rate_hz:g} a second, and the "
            f"detector works from {low:g} to {high:g}. If the rate is mislabelled, give "
            "--sample-rate in samples a second; if not, resample the recording."
        )
    if recording.samples < MIN_CAPTURE_SAMPLES:
        raise BadInput(
            f"{recording.path}: it holds only {recording.samples} samples, and the detector needs "
            f"{MIN_CAPTURE_SAMPLES}. It may be truncated."
        )
    if slots is None:
        slots = recording.metadata.get("global", {}).get(SLOTS_KEY, 0)
    if not isinstance(slots, int) or not 0 <= slots <= MAX_COMB_SLOTS:
        raise BadInput(
            f"{recording.path}: {slots!r} pilot combs are not possible. Give --slots from 0 to "
            f"{MAX_COMB_SLOTS}."
        )
    return slots


def _segment_ends(recording: IqFile) -> list[int]:
    """SigMF's captures need not join up, so no window crosses from one long one to the next."""
    starts = [int(c.get("core:sample_start", 0)) for c in recording.metadata.get("captures", [])]
    ends = [0]
    for start in sorted(start - starts[0] for start in starts):
        if min(start - ends[-1], recording.samples - start) >= _LEAST_SEGMENT_SAMPLES:
            ends.append(start)
    return [*ends[1:], recording.samples]


def _windows(
    blocks: Iterator[Samples], segment_ends: Sequence[int], rate_hz: float
) -> Iterator[tuple[int, Samples]]:
    """Each window with its place. A segment's windows are of one length, so none is a stub."""
    longest = max(round(_WINDOW_S * rate_hz), _LEAST_WINDOW_SAMPLES)
    overlap = round(_OVERLAP_S * rate_hz)
    held, held_from = np.zeros(0, np.complex64), 0
    for first, end in itertools.pairwise([0, *segment_ends]):
        count = max(1, -(-(end - first - overlap) // (longest - overlap)))
        for number in range(count):
            start = first + (end - first - overlap) * number // count
            stop = first + (end - first - overlap) * (number + 1) // count + overlap
            parts = [held[start - held_from :]]
            missing = stop - start - len(parts[0])
            while missing > 0:
                parts.append(next(blocks))
                missing -= len(parts[-1])
            held, held_from = np.concatenate(parts) if parts[1:] else parts[0], start
            del parts
            yield start, held[: stop - start]
    for _ in blocks:  # the reader checks the checksum at its end
        pass


def _one_pulse(early: Mark, late: Mark) -> bool:
    """Of a radar's pulse, a window may hold only the ringing, which lies beside it."""
    gap = late.start - (early.start + early.samples)
    one_radar = early.radar is not None and early.radar == late.radar
    return gap < (3 + max(early.samples, late.samples) // 2 if one_radar else 0)


@dataclass
class _Tally:
    rate_hz: float
    on_mark: list[Callable[[Mark], None]]
    radars: list[HeardRadar] = field(default_factory=list)
    unconfirmed: int = 0
    any_pulses: bool = False
    _behind: list[int] = field(default_factory=list)  # the pulses behind each radar's rate
    _pending: list[Mark] = field(default_factory=list)

    def add(self, start: int, sensed: Sensed) -> None:
        self.flush(start - round(LONGEST_PULSE_S * self.rate_hz))  # later ones may still ring
        self.any_pulses |= sensed.detection.verdict != "clear"
        pulses = sensed.pulses
        owner: dict[int, int | None] = dict.fromkeys(np.flatnonzero(pulses.strong).tolist())
        numbers: list[int] = []
        for found in sensed.radars:
            numbers.append(self._number(found.train, len(found.members), numbers))
            owner |= dict.fromkeys(found.members.tolist(), numbers[-1])
        marks = [
            Mark(
                start + int(pulses.start[pulse]),
                int(pulses.stop[pulse] - pulses.start[pulse]),
                float(to_db(pulses.peak[pulse])),
                radar,
            )
            for pulse, radar in owner.items()
        ]
        # A pulse in the overlap is seen twice: keep the view that knows its radar, or saw it whole.
        merged: list[Mark] = []
        for mark in sorted(self._pending + marks, key=lambda mark: mark.start):
            if merged and _one_pulse(merged[-1], mark):
                merged[-1] = max(merged[-1], mark, key=lambda m: (m.radar is not None, m.samples))
            else:
                merged.append(mark)
        self._pending = merged

    def flush(self, before: int) -> None:
        """Hands on the pulses that end before this sample, which no later window sees."""
        done = list(itertools.takewhile(lambda m: m.start + m.samples <= before, self._pending))
        del self._pending[: len(done)]
        for mark in done:
            if mark.radar is None:
                self.unconfirmed += 1
            else:
                heard, time_s = self.radars[mark.radar], mark.start / self.rate_hz
                first_s = heard.first_s if heard.pulses else time_s
                self.radars[mark.radar] = replace(
                    heard, pulses=heard.pulses + 1, first_s=first_s, last_s=time_s
                )
            for watcher in self.on_mark:
                watcher(mark)

    def _number(self, train: PulseTrain, pulses: int, others: list[int]) -> int:
        """Which radar a train belongs to. It is none of the `others`, heard beside it."""
        for number, heard in enumerate(self.radars):
            slack_s = 2 / self.rate_hz + 0.4 * max(train.width_s, heard.width_s)
            if (
                number not in others
                and abs(train.rate_hz / heard.rate_hz - 1) <= _SAME_RATE
                and abs(train.width_s - heard.width_s) <= slack_s
            ):
                self._behind[number] += pulses
                weight = pulses / self._behind[number]
                louder_db = train.peak_dbfs - heard.peak_dbfs
                # Like levels are averaged; a beam that has come round replaces its sidelobes.
                peak_weight = 1 if louder_db > 3 else 0 if louder_db < -3 else weight
                self.radars[number] = replace(
                    heard,
                    rate_hz=heard.rate_hz + weight * (train.rate_hz - heard.rate_hz),
                    width_s=heard.width_s + peak_weight * (train.width_s - heard.width_s),
                    peak_dbfs=heard.peak_dbfs + peak_weight * louder_db,
                )
                return number
        self.radars.append(HeardRadar(train.rate_hz, train.width_s, train.peak_dbfs))
        self._behind.append(pulses)
        return len(self.radars) - 1
