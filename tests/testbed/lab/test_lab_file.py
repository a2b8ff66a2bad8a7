import contextlib
import dataclasses
import pickle
import shutil
import unicodedata

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from radios.errors import BadInput
from testbed.lab import Lab, load_lab
from testbed.lab.keys import Typed
from testbed.lab.loading import shipped_labs
from testbed.lab.syntax import parse_toml, read_json
from tests.support import shared_file

CLEAN = """\
format = 1
duration_s = 6.5

[band]
center_hz = 915e6
max_power_dbm = -10  # a comment, with = 1,5 and – in it

[air]
gains = "tables/gains.csv"

[radios]
0 = { position_m = [-8, 0.5] }
007 = { pad_db = 1.5 }
"café" = {}
"10.0.0.2" = {}

[incumbents.radar]
radio = "0"
power_dbm = -10
threshold_dbm = -75.5
on_s = [[0.3, 0.6]]

[sensors]
esc = { radio = "007" }

[links.a]
tx = "café"
rx = "007"
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    (folder / "tables").mkdir()
    (folder / "tables/gains.csv").write_text("tx,rx,gain_db\ncafé,007,-60\n", encoding="utf-8")
    return folder


@pytest.fixture(scope="module")
def load(folder):
    def load(saved=CLEAN, overrides=None):
        (folder / "desk.toml").write_bytes(saved if isinstance(saved, bytes) else saved.encode())
        return load_lab(folder / "desk.toml", overrides)

    return load


def test_keys_defaults_and_tables(load):
    lab = load()
    assert (lab.name, lab.seed, lab.band.sample_rate_hz) == ("desk", 0, 4.096e6)
    assert list(lab.radios) == ["0", "007", "café", "10.0.0.2"]
    assert lab.links["a"].max_power_dbm == -10
    assert lab.incumbents["radar"].knowledge == "survey"
    assert lab.gain_table() == {("café", "007"): -60}


@pytest.mark.parametrize("name", ["basement", "desk", "fading"])
def test_the_reference_labs_load_as_they_are(name):
    lab = load_lab(shared_file(f"labs/{name}.toml"))
    assert (lab.name, lab.notices) == (name, ())
    assert len(lab.gain_table()) == (90 if name == "basement" else 0)


@pytest.mark.parametrize("name", shipped_labs())
def test_shipped_labs_load_by_name_even_beside_a_folder_of_that_name(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / name).mkdir()
    assert load_lab(name).links


SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "Windows code page": CLEAN.encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "typographic quotes": CLEAN.replace('"0"', "“0”").replace('"007"', "‘007’"),
    "no-break spaces": CLEAN.replace(" = ", "\u00a0=\u00a0"),
    "decimal commas": CLEAN.replace("6.5", "6,5").replace("75.5", "75,5").replace("1.5", "1,5"),
    "an accent without quotes": CLEAN.replace('"café" =', "café ="),
    "a name without quotes": CLEAN.replace('radio = "0"', "radio = 0"),
    "a number in quotes": CLEAN.replace("-75.5", '"-75.5"'),
    "a Windows path": CLEAN.replace('"tables/gains.csv"', r"'tables\gains.csv'"),
}


@pytest.mark.parametrize("kind", SAVED)
def test_a_lab_reads_the_same_however_it_was_saved(load, kind):
    lab, clean = load(SAVED[kind]), load()
    assert lab.gain_table() == clean.gain_table()
    assert lab.model_dump(exclude={"air"}) == clean.model_dump(exclude={"air"})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 2\nnew = 1", "line 1: format: .* newer .* Upgrade"),
        ("center_hz", "centre_hz", "line 5: band.centre_hz: unknown key. Did you mean 'center_hz'"),
        ("center_hz", "center_mhz", "Did you mean 'center_hz'"),
        ("[sensors]", "[sensor]", "line 23: sensor: unknown key. Did you mean 'sensors'"),
        ("[air]", "[air]\nhold_s = 1", r"line 9: air.hold_s: .* goes under \[control\]"),
        ("[air]", "[control.esc]\nprivacy_db = 1\n[air]", "line 9: .* 'privacy_margin_db'"),
        ("915e6", "915", "line 5: band.center_hz: .* MHz, write 915e6"),
        ("915e6", "3.6", "GHz, write 3.6e9"),
        ("915e6", "28e9", "line 5: .* outside the range of a pluto"),
        ("915e6", "915 MHz", "(?s)line 5: .* Leave the unit out"),
        ("915e6", "0x" + "f" * 5000, "line 5: .* finite"),
        ("915e6", "nan", "line 5: .* finite"),
        ("915e6", "915e6\nsample_rate_hz = 4.096", "line 6: .* write 4.096e6"),
        ("\non_s", "\nchirp_hz = 2\non_s", "line 21: .* write 2e6"),
        ("= 6.5", "= 6,500", "(?s)line 2: .* decimal point"),
        ("= 6.5", "= 6.5\nduration_s = 7", "(?s)line 3: .* given twice"),
        ("= 6.5", "= 1e9", "line 2: duration_s: .* limit of 10,000,000 steps"),
        ("-75.5", "true", "line 20: incumbents.radar.threshold_dbm: .* should be a number"),
        ("threshold_dbm = -75.5", "", "line 17: incumbents.radar.threshold_dbm: this is missing"),
        ("\npower_dbm = -10", "\npower_dbm = 0", "line 19: .* over the ceiling"),
        ('rx = "007"', 'rx = "007"\nmax_power_dbm = 3', "line 29: .* over the ceiling"),
        ("[[0.3, 0.6]]", "[[0.6, 0.3]]", "line 21: .* must end after it starts"),
        ("[[0.3, 0.6]]", "[0.3, 0.6]", "line 21: .* list of spans"),
        ("[-8, 0.5]", "[-8, 0,5]", "line 12: radios.0.position_m: .* 2 numbers"),
        ("pad_db = 1.5", 'model = "plutto"', "line 13: radios.007.model: no radio model"),
        ('"café" = {}', '"café" = {}\n"a\\nb" = {}', "printable"),
        ("= {}", '= { uri = "usb:1" }', "line 15: .* has this uri too"),
        ('tx = "café"', 'tx = "cafe"', "line 27: links.a.tx: .* Did you mean 'café'"),
        ('rx = "007"', "rx = 7", "line 28: .* Did you mean '007'"),
        ('tx = "café"', "tx = café", '(?s)line 27: .* "quotes"'),
        ('tx = "café"', 'tx = "007"', "line 28: .* also its tx"),
        ('tx = "café"', 'tx = "0"', "line 27: .* already transmits for incumbents.radar"),
        ('esc = { radio = "007" }', "", "nothing listens"),
        ('radio = "0"', "", "line 17: .* position_m"),
        ('radio = "0"', 'position_m = [1, 2]\nknowledge = "survey"', "cannot be surveyed"),
        ('radio = "0"', 'radio = "0"\nreceiver_position_m = [1, 2]', "a survey needs a radio"),
        ("tables/gains", r"tables\gains", "(?s)line 9: .* Write paths with /"),
        ("gains.csv", "lost.csv", "line 9: air.gains: .* no such file"),
        ("[-8, 0.5]", "[" * 5000, "line 12: .* limit of 16"),
        ("duration_s", "a." * 5000 + "b", "line 2: .* limit of 16"),
        ("\n[air]", "#" * 4_000_000, "limit of 4 MB"),
    ],
    ids=lambda text: text[:30],
)
def test_a_fault_names_the_file_the_line_the_key_and_the_mend(load, old, new, message):
    assert old in CLEAN
    with pytest.raises(BadInput, match=message) as refusal:
        load(CLEAN.replace(old, new))
    assert "desk.toml" in str(refusal.value)


def test_all_faults_come_at_once_in_the_files_order(load):
    wrong = CLEAN.replace("6.5", "-1").replace("pad_db", "pad").replace('rx = "007"', 'rx = "x"')
    with pytest.raises(BadInput, match=r"(?s)3 faults.*line 2:.*line 13:.*line 28:"):
        load(wrong)


def test_too_many_radios_are_refused():
    radios = {str(number): {} for number in range(10_101)}
    with pytest.raises(BadInput, match="limit of 10,100"):
        Lab.from_settings({"band": {"center_hz": 1e9}, "radios": radios})


def test_somebody_elses_radar_is_known_by_the_model_and_may_be_loud(load):
    lab = load(CLEAN.replace('radio = "0"\npower_dbm = -10', "position_m = [9, 9]\npower_dbm = 90"))
    assert lab.incumbents["radar"].knowledge == "model"


def test_spans_are_half_open_whatever_the_rounding(load):
    radar = load(CLEAN.replace("[[0.3, 0.6]]", "[[0.9, 1.8]]")).incumbents["radar"]
    assert (3 * 0.3, 6 * 0.3) < (0.9, 1.8)
    assert [step for step in range(9) if radar.is_on(step * 0.3)] == [3, 4, 5]
    assert not radar.model_copy(update={"enabled": False}).is_on(1.0)


@pytest.mark.parametrize(
    ("key", "text", "read", "value"),
    [
        ("control.power", "game", lambda lab: lab.control.power, "game"),
        ("control.zoning", "none", lambda lab: lab.control.zoning, "none"),
        ("band.permit", "1e5", lambda lab: lab.band.permit, "1e5"),
        ("band.permit", " ", lambda lab: lab.band.permit, None),
        ("sensors.esc.radio", '"0"', lambda lab: lab.sensors["esc"].radio, "0"),
        (
            "incumbents.radar.radio",
            "10.0.0.2",
            lambda lab: lab.incumbents["radar"].radio,
            "10.0.0.2",
        ),
        ("band.max_power_dbm", "−3", lambda lab: lab.links["a"].max_power_dbm, -3),
        ("duration_s", ".5", lambda lab: lab.duration_s, 0.5),
        ("links.a.on_s", "[[1,2]]", lambda lab: lab.links["a"].on_s, ((1, 2),)),
        ("incumbents.radar.on_s", "none", lambda lab: lab.incumbents["radar"].on_s, None),
        ("links.a.enabled", "false", lambda lab: lab.links["a"].enabled, False),
        (
            "links.a",
            "{weight=2}",
            lambda lab: (lab.links["a"].weight, lab.links["a"].rx),
            (2, "007"),
        ),
        ('radios."10.0.0.2".pad_db', "3", lambda lab: lab.radios["10.0.0.2"].pad_db, 3),
    ],
)
def test_typed_values_are_read_by_their_keys_type(load, key, text, read, value):
    assert read(load(CLEAN, {key: Typed(text)})) == value
    assert read(load().with_changes({key: Typed(text)})) == value


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("duration_s", Typed("long"), 'as changed: duration_s: "long" should be a number'),
        ("control.powr", None, "Did you mean 'power'"),
        ("radios.cafe.pad_db", 3, "no such radio. Did you mean 'café'"),
        ("links.b.weight", 3, "links.b.tx: this is missing"),
        ("band.center_hz.x", 3, "should be a number"),
        ("links.b", None, "lists no links.b"),
        ("band..x", 3, "not a lab key"),
    ],
)
def test_a_bad_change_is_refused(load, key, value, message):
    with pytest.raises(BadInput, match=message):
        load(CLEAN, {key: value})


def test_a_live_change_leaves_the_lab_that_it_came_from(load):
    lab = load()
    changed = lab.live_change(
        {"incumbents.radar.threshold_dbm": -80, "control": {"power": "fixed"}}
    )
    assert (changed.incumbents["radar"].threshold_dbm, changed.control.power) == (-80, "fixed")
    assert changed != lab == load()


@pytest.mark.parametrize(
    "change",
    [
        {"band.max_power_dbm": 0},
        {"band": {"max_power_dbm": 0}},
        {"band": None},
        {"radios.0.uri": "usb:1"},
        {"radios.new.position_m": [1, 2]},
        {"air.gains": None},
        {"links.a": None},
        {"links.a": {"rx": "0"}},
        {"links.a.max_power_dbm": -9},
        {"incumbents.radar.power_dbm": -9},
        {"control": None},
        {"control.lease_s": 5},
        {"schedule": []},
    ],
    ids=str,
)
def test_a_run_cannot_change_its_band_its_radios_or_its_files(load, change):
    with pytest.raises(BadInput, match=next(iter(change))):
        load().live_change(change)


def test_the_schedule_is_sorted_and_tried_out_at_load(load):
    entry = "[[schedule]]\nat_s = {}\nset = {{ {} }}\n".format
    lab = load(CLEAN + entry(2, "links.a.weight = 2") + entry(1, '"control.power" = "fixed"'))
    assert [each.set for each in lab.schedule] == [
        {"control.power": "fixed"},
        {"links.a.weight": 2},
    ]
    assert lab.links["a"].weight == 1
    assert lab.live_change({"incumbents.radar.on_s": "none"}).incumbents["radar"].on_s is None
    with pytest.raises(BadInput, match=r"line 34: schedule\[1\].set: at 1 s, band.center_hz"):
        load(CLEAN + entry(2, "links.a.weight = 2") + entry(1, "band.center_hz = 1e9"))


def test_a_bundle_needs_none_of_its_files(load, folder, tmp_path):
    load()
    copy = shutil.copytree(folder, tmp_path / "copy")
    lab = load_lab(copy / "desk.toml", {"seed": 5})
    bundle = pickle.loads(pickle.dumps(lab.bundle()))
    shutil.rmtree(copy)
    assert bundle.source == CLEAN
    assert Lab.from_bundle(bundle) == lab == pickle.loads(pickle.dumps(lab))
    assert Lab.from_bundle(bundle).with_changes({"radios.new": {}}).gain_table() == lab.gain_table()


def test_a_stored_lab_opens_without_the_package_of_its_stage(load):
    bundle = load(CLEAN, {"control.power": "fixed"}).bundle()
    stored = dataclasses.replace(
        bundle, settings_json=bundle.settings_json.replace("fixed", "gone")
    )
    assert Lab.from_bundle(stored).control.power == "gone"


@pytest.mark.parametrize("relative", [False, True])
def test_a_lab_written_to_another_folder_still_finds_its_tables(load, tmp_path, relative):
    schedule = [{"at_s": 1, "set": {"links.a.weight": 2}}]
    lab = load(CLEAN, {"radios.007.uri": 'a"b\\', "schedule": schedule})
    (tmp_path / "copy.toml").write_text(lab.to_toml(tmp_path if relative else None), "utf-8")
    copy = load_lab(tmp_path / "copy.toml")
    assert copy.air.gains.startswith("..") == relative
    assert copy.gain_table() == lab.gain_table()
    assert copy.model_dump(exclude={"air"}) == lab.model_dump(exclude={"air"})


VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.sampled_from(["", "0", "é\0", "."]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from(["a", "tx", "at_s", "set", "links", ""]), inner, max_size=3
        )
    ),
    max_leaves=5,
)
KEYS = [
    *Lab.model_fields,
    *("radios.0", "radios.0.waypoints", "links.a", "links.a.on_s", "incumbents.radar.radio"),
    *("incumbents.radar.burst_period_s", "air.gains", "control.period_s", "generate.links"),
]


@settings(max_examples=200)
@given(st.sampled_from(KEYS), VALUES)
def test_any_value_under_any_key_is_taken_or_refused_but_never_crashes(load, key, value):
    with contextlib.suppress(BadInput):
        lab = load(CLEAN, {key: value})
        assert Lab.from_bundle(lab.bundle()) == lab


def test_the_mends_to_toml_leave_strings_alone():
    text = 'a = "x = 1,5 – “y”"\nb = """\né = 2,5\n"""\nc = [1,5]\nd = { e = 1,5 = 2 }\n'
    expected = {"a": "x = 1,5 – “y”", "b": "é = 2,5\n", "c": [1, 5], "d": {"e": 1, "5": 2}}
    assert parse_toml(text, "") == expected


def test_json_as_people_save_it(tmp_path):
    file = tmp_path / "p.json"
    file.write_bytes('{“a”:\u00a0[−1.5],\r\n"b": "–"}'.encode("utf-16"))
    assert read_json(file) == {"a": [-1.5], "b": "–"}
    for text, message in [
        ('{"a": 1,\n"a": 2}', "line 2: 'a' is given twice"),
        ('{"a":\n1,5}', "line 2, column 3"),
        ("[" * 100_000, "limit of 16"),
        ("1" * 5000, "thousands of digits"),
    ]:
        file.write_text(text)
        with pytest.raises(BadInput, match=message):
            read_json(file)
