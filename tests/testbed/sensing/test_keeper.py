import numpy as np
import pytest

from radios.dsp.recording import open_recording
from radios.dsp.results import Detection
from radios.dsp.signals import Radar
from radios.fleet import Band, NodeInfo, Recording
from testbed.sensing.keeper import CaptureKeeper
from testbed.sensing.scan import scan_recording
from tests.radios.dsp import scenes

BAND = Band(3.6e9, scenes.RATE_HZ, 4096, 0)
NODE = NodeInfo("../west", "pluto", "1", -80, 0, 0.25, 2.5, "nominal")
VERDICTS = {".": "clear", "p": "pulses", "R": "radar"}
QUIET = "." * 25
FILE_BYTES = 4 * 8 * 4096 + 4096


def keep(folder, story, quota_bytes=10**7, **options):
    """Each step's samples hold its number."""
    keeper = CaptureKeeper(folder, quota_bytes, BAND, {3: NODE}, "lab", False, **options)
    buffer, fetched = np.zeros(4096, np.complex64), 0
    for step, letter in enumerate(story):
        detection = Detection(VERDICTS[letter])
        buffer[:] = step  # a radio may use its buffer again
        wanted = keeper.wants(3, detection)
        fetched += wanted
        keeper.add(3, step / 20, detection, Recording(buffer, 40, -50) if wanted else None)
    tally = keeper.close()
    steps = [open_recording(each.path).read()[::4096].real.tolist() for each in tally.kept]
    return steps, tally, fetched


@pytest.mark.parametrize(
    ("story", "expected"),
    [
        (QUIET, []),
        ("...RRRRRRRR...", [[2, 3, 4, 5]]),
        ("..R....R....R", [[1, 2, 3, 4]]),  # bursts of one radar
        (".R" + QUIET + "R", [[0, 1, 2, 3], [26, 27]]),
        (".ppppppRR..", [[0, 1, 2, 3], [6, 7, 8, 9]]),
    ],
)
def test_the_captures_round_each_detection_are_kept(tmp_path, story, expected):
    steps, tally, _ = keep(tmp_path, story)
    assert steps == expected
    assert {each.path.parent for each in tally.kept} <= {tmp_path}


def test_with_no_history_samples_are_fetched_only_when_needed(tmp_path):
    steps, _, fetched = keep(tmp_path, QUIET + "RRRRRR", before=0)
    assert (steps, fetched) == ([[25, 26, 27]], 3)


def test_the_quota_holds_and_pulses_never_push_out_a_radar(tmp_path):
    story = "".join(f".{letter}{QUIET}" for letter in "pRRpR")
    steps, tally, _ = keep(tmp_path, story, quota_bytes=2 * FILE_BYTES)
    assert [each[1] for each in steps] == [55, 109]
    assert tally.dropped == 3
    assert sum(file.stat().st_size for file in tmp_path.iterdir()) <= 2 * FILE_BYTES


def test_a_disk_that_fails_is_reported_and_ends_nothing(tmp_path):
    (tmp_path / "file").touch()
    steps, tally, _ = keep(tmp_path / "file" / "captures", ".R...")
    assert (steps, tally.dropped) == ([], 1)
    assert "cannot be written" in tally.problem


def test_sense_finds_the_radar_under_the_pilots_of_a_kept_file(tmp_path):
    rng = np.random.default_rng(6)
    keeper = CaptureKeeper(tmp_path, 10**7, BAND, {0: NODE}, "lab", False, after=0)
    for verdict, peak_dbfs in (("clear", -200), ("radar", -42)):
        arriving = scenes.pilots(rng, np.array([-30.0, -35])) + scenes.pulses(
            rng, Radar(), peak_dbfs
        )
        recording = Recording(scenes.receive(rng, arriving, -60), 40, -50)
        keeper.add(0, 0.0, Detection(verdict), recording, slots=2)
    (kept,) = keeper.close().kept
    found = scan_recording(open_recording(kept.path))
    assert (found.radars[0].pulses, found.unconfirmed_pulses) == (16, 0)
