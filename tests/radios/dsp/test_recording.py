import json
import tarfile
import zipfile

import numpy as np
import pytest
import sigmf

from radios.dsp.recording import open_recording
from radios.dsp.sigmf_writer import write_recording
from radios.errors import BadInput
from tests.radios.dsp import scenes

SAMPLES = scenes.noise(np.random.default_rng(4), -22, 3000)
WIDE_TYPES = [f"c{n}_{o}" for n in ("f32", "f64", "i32", "i16", "u32", "u16") for o in ("le", "be")]


def encode(samples, datatype):
    kind, bits = datatype[1], int(datatype[2:].partition("_")[0])
    parts = samples.view(np.float32).astype(float)
    if kind != "f":
        parts = np.rint((parts + (kind == "u")) * 2 ** (bits - 1))
    return parts.astype(f"{'>' if datatype.endswith('be') else '<'}{kind}{bits // 8}").tobytes()


def pair(folder, data, datatype="cf32_le", header=None, **sections):
    (folder / "r.sigmf-data").write_bytes(data)
    header = {"core:datatype": datatype, "core:sample_rate": 1e6, **(header or {})}
    (folder / "r.sigmf-meta").write_text(json.dumps({"global": header, **sections}))
    return folder / "r.sigmf-meta"


@pytest.mark.parametrize("datatype", [*WIDE_TYPES, "ci8", "cu8"])
def test_every_complex_type_is_read_at_full_scale(tmp_path, datatype):
    recording = open_recording(pair(tmp_path, encode(SAMPLES, datatype), datatype))
    assert recording.read() == pytest.approx(SAMPLES, abs=0.006 if "8" in datatype else 3e-5)


@pytest.mark.parametrize(
    "name", ["r", "r.sigmf-data", "r.sigmf", "r.sigmf.gz", "r.sigmf.xz", "r.sigmf.zip"]
)
def test_every_container_gives_the_same_samples(tmp_path, name):
    meta = pair(tmp_path, SAMPLES.tobytes(), captures=[{"core:frequency": 3.6e9}])
    files = [meta, meta.with_suffix(".sigmf-data")]
    if name.endswith("zip"):
        with zipfile.ZipFile(tmp_path / name, "w", zipfile.ZIP_DEFLATED) as archive:
            for file in files:
                archive.write(file, f"r/{file.name}")
    elif name not in ("r", "r.sigmf-data"):
        with tarfile.open(tmp_path / name, "w:" + name[len("r.sigmf.") :]) as archive:
            for file in files:
                archive.add(file, f"r/{file.name}")
    recording = open_recording(tmp_path / name)
    assert (recording.sample_rate_hz, recording.center_hz) == (1e6, 3.6e9)
    assert np.array_equal(recording.read(), SAMPLES)
    assert np.array_equal(recording.read(most=10), SAMPLES[:10])


def test_headers_trailers_and_channels_are_skipped(tmp_path):
    data = np.stack([0 * SAMPLES, SAMPLES], axis=1).tobytes()
    (tmp_path / "other.bin").write_bytes(b"abc" + data[:1600] + b"defgh" + data[1600:] + b"z")
    header = {"core:dataset": "other.bin", "core:trailing_bytes": 1, "core:num_channels": 2}
    captures = [
        {"core:sample_start": 0, "core:header_bytes": 3},
        {"core:sample_start": 100, "core:header_bytes": 5},
    ]
    recording = open_recording(pair(tmp_path, b"", header=header, captures=captures))
    assert np.array_equal(recording.read(channel=1), SAMPLES)


def test_raw_iq_needs_its_type_and_rate(tmp_path):
    (raw := tmp_path / "x.iq").write_bytes(encode(SAMPLES, "ci16_le"))
    with pytest.raises(BadInput, match=r"--datatype.*--sample-rate"):
        open_recording(raw)
    assert open_recording(raw, "ci16", 2e6).read() == pytest.approx(SAMPLES, abs=3e-5)


@pytest.mark.parametrize(
    ("real", "label", "cause"),
    [
        ("ci16_le", "cf32_le", "not numbers"),
        ("cf64_le", "cf32_le", "not numbers"),
        ("cf32_be", "cf32_le", "not numbers"),
        ("cf32_le", "cf64_le", "floats of another size"),
        ("cf32_le", "ci16_le", "32-bit floats"),
        ("cf32_le", "ci8", "32-bit floats"),
        ("cu8", "ci8", "unsigned"),
        ("ci8", "cu8", "like signed"),
        ("ci16_be", "ci16_le", "byte order"),
        ("ci16_le", "ci8", "16-bit"),
    ],
)
def test_a_wrong_label_is_named(tmp_path, real, label, cause):
    with pytest.raises(BadInput, match=cause):
        open_recording(pair(tmp_path, encode(SAMPLES, real), label)).read()


def test_a_doubted_file_can_be_trusted(tmp_path):
    meta = pair(tmp_path, encode(np.full(999, 0.95 + 0.95j, np.complex64), "ci8"), "ci8")
    with pytest.raises(BadInput, match="--as-labelled"):
        open_recording(meta).read()
    assert open_recording(meta, trusted=True).read() == pytest.approx(0.95 + 0.95j, abs=0.01)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"data": SAMPLES.tobytes()[:-3]}, "truncated"),
        ({"data": b""}, "no samples"),
        ({"captures": [{"core:sample_start": 5000}]}, "describe 5000 samples.*truncated"),
        ({"annotations": [{"core:sample_start": 2990, "core:sample_count": 20}]}, "truncated"),
        ({"header": {"core:sha512": "00"}}, "sha512"),
        ({"datatype": "rf32_le"}, "real samples"),
        ({"datatype": "complex64"}, "not a SigMF sample type"),
        ({"header": {"core:sample_rate": None}}, "sample rate is missing"),
        ({"header": {"core:sample_rate": "fast"}}, "'fast'"),
        ({"header": {"core:version": "2.0.0"}}, "Upgrade"),
        ({"header": {"core:dataset": "gone.bin"}}, "gone.bin is missing"),
        ({"captures": [{"core:sample_start": -1}]}, "whole number"),
        ({"captures": 3}, "list of objects"),
    ],
)
def test_damage_is_named_with_the_file(tmp_path, changes, cause):
    with pytest.raises(BadInput, match=rf"r\.sigmf-.*{cause}"):
        open_recording(pair(tmp_path, **{"data": SAMPLES.tobytes(), **changes})).read()


def test_cut_metadata_a_cut_archive_and_no_file_are_named(tmp_path):
    archive = write_recording(tmp_path / "a.sigmf", [(SAMPLES, {})], 1e6, {})
    archive.write_bytes(archive.read_bytes()[:9000])
    (tmp_path / "b.sigmf-meta").write_text('{"global": {')
    for name, cause in [("a.sigmf", "truncated"), ("b", "not valid JSON"), ("c", "No such file")]:
        with pytest.raises(BadInput, match=cause):
            open_recording(tmp_path / name).read()


@pytest.mark.parametrize("name", ["out", "out.sigmf-meta", "out.sigmf"])
def test_the_sigmf_package_accepts_what_we_write(tmp_path, name):
    pieces = [(SAMPLES[:1000], {"core:frequency": 3.6e9}), (SAMPLES[1000:], {"testbed:x": 1})]
    path = write_recording(tmp_path / name, pieces, 1e6, {"core:hw": "none"})
    theirs = sigmf.sigmffile.fromfile(str(path))  # checks the checksum
    theirs.validate()
    assert np.array_equal(theirs.read_samples(), SAMPLES)
    assert [capture["core:sample_start"] for capture in theirs.get_captures()] == [0, 1000]
    assert np.array_equal(open_recording(path).read(), SAMPLES)
    assert not list(tmp_path.glob(".*"))
