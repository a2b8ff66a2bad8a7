"""From a lab to the emulated air."""

import contextlib
import csv
import json
import math
import re
import tomllib

import numpy as np
import pytest

from radios.clock import VirtualClock
from radios.dsp.signals import Comb
from radios.errors import BadInput
from radios.units import to_db, to_dbm
from testbed.emulation import emulate
from testbed.lab import Lab, load_lab
from testbed.lab.air import AirSettings, InterfererSettings
from tests.emulated import NOISE_DBM, GainSeries
from tests.support import ROOT, shared_file

FREE_SPACE_DB = 20 * math.log10(4 * math.pi * 3.6e9 / 299_792_458)
PLACED = {"a": {"position_m": [0, 0]}, "b": {"position_m": [10, 0]}, "c": {"position_m": [0, 1]}}
FIDELITIES = ("iq", "power")


def lab_of(folder=".", radios=PLACED, **tables):
    return Lab.from_settings({"band": {"center_hz": 3.6e9}, "radios": radios, **tables}, folder)


def listen(fleet, radio=0, sense=False):
    return fleet.measure(np.array([radio]), 0, np.array([sense]))


def write_recording(folder, samples, rate_hz):
    header = {"core:datatype": "cf32_le", "core:sample_rate": rate_hz, "core:version": "1.0.0"}
    (folder / "other.sigmf-meta").write_text(json.dumps({"global": header}))
    np.asarray(samples, np.complex64).tofile(folder / "other.sigmf-data")
    return "other.sigmf-meta"


def test_the_basement_stands_on_its_measured_gains():
    lab = load_lab(shared_file("labs/basement.toml"))
    gain_db = emulate(lab, VirtualClock()).air.gain_db()
    with shared_file("data/indoor_10node_rss/link_means.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 90
    for row in rows:
        assert gain_db[int(row["tx"]), int(row["rx"])] == pytest.approx(float(row["rss_db"]), 1e-5)


def test_a_missing_pair_takes_its_reverse_and_then_the_model(tmp_path):
    (tmp_path / "gains.csv").write_text("tx,rx,gain_db\na,b,-70\na,c,-50\nc,a,-52\n")
    gain_db = emulate(lab_of(tmp_path, air={"gains": "gains.csv"}), VirtualClock()).air.gain_db()
    modelled_db = -FREE_SPACE_DB - 10 * math.log10(101)
    expected = [[-50, -70, -50], [-70, -50, modelled_db], [-52, modelled_db, -50]]
    np.testing.assert_allclose(gain_db, expected, atol=1e-3)


def test_a_pair_with_no_gain_and_no_position_is_named(tmp_path):
    (tmp_path / "gains.csv").write_text("tx,rx,gain_db\na,c,-50\n")
    lab = lab_of(tmp_path, PLACED | {"c": {}}, air={"gains": "gains.csv"})
    with pytest.raises(BadInput, match=r"no gain between b and c\. .*radios\.c\.position_m"):
        emulate(lab, VirtualClock())
    replayed = emulate(lab, VirtualClock(), GainSeries([0.0], [np.full((3, 3), -66.0)]))
    assert replayed.air.gain_db()[1, 2] == pytest.approx(-66)


def test_changes_during_a_run_keep_what_was_drawn():
    lab = lab_of(air={"shadowing_db": 6.0, "fading_db": 3.0})
    emulation = emulate(lab, VirtualClock())
    before_db = emulation.air.gain_db()
    emulation.apply(lab := lab.live_change({"radios.b.position_m": [20, 0]}))
    emulation.apply(lab.live_change({"air.loss_at_1m_db": FREE_SPACE_DB + 5}))
    change_db = emulation.air.gain_db() - before_db
    assert (change_db[0, 1], change_db[2, 0]) == pytest.approx((-5 - 6.0206, -5), abs=1e-3)
    np.testing.assert_array_equal(emulation.positions_m(), [(0, 0), (20, 0), (0, 1)])


def test_radios_move_from_time_zero():
    clock = VirtualClock()
    moving = {"b": {"position_m": [10, 0], "waypoints": [[4, 30, 0]]}}
    emulation = emulate(lab_of(radios=PLACED | moving), clock)
    clock.advance(50)
    assert emulation.air.gain_db()[0, 1] == pytest.approx(-FREE_SPACE_DB - 20)
    emulation.start(clock.now_s())
    clock.advance(2)
    np.testing.assert_allclose(emulation.positions_m()[1], (20, 0))
    assert emulation.air.gain_db()[0, 1] == pytest.approx(-FREE_SPACE_DB - 26.0206)


@pytest.mark.parametrize("fidelity", FIDELITIES)
def test_a_fleet_measures_the_labs_gains(fidelity):
    padded = {"b": {"position_m": [10, 0], "pad_db": 10}}
    emulation = emulate(lab_of(radios=PLACED | padded, air={"fidelity": fidelity}), VirtualClock())
    with contextlib.closing(emulation.fleet()) as fleet:
        errors_hz = [emulation.air.frequency_error_hz(radio) for radio in range(3)]
        fleet.shift_frequency(np.arange(3), -np.array(errors_hz))
        fleet.assign({1: Comb(0, 1)})
        fleet.transmit(np.array([1]), np.array([-15.0]), 1.0)
        heard_w = fleet.measure(np.array([0]), 1, np.array([False])).signal_w[0, 0]
        assert to_dbm(heard_w) == pytest.approx(-15 - FREE_SPACE_DB - 20, abs=0.1)
        np.testing.assert_allclose(emulation.power_dbm(), [-np.inf, -15, -np.inf])
    assert np.all(emulation.power_dbm() == -np.inf)


@pytest.mark.parametrize("fidelity", FIDELITIES)
@pytest.mark.parametrize("on_s", [None, [[1.0, 2.0]]])
def test_somebody_elses_radar_is_in_the_air_but_not_in_the_fleet(fidelity, on_s):
    radar = {"position_m": [1000, 0], "power_dbm": 30, "threshold_dbm": -90}
    lab = lab_of(
        air={"fidelity": fidelity},
        incumbents={"ship": radar | ({"on_s": on_s} if on_s else {})},
        sensors={"esc": {"radio": "a"}},
    )
    clock = VirtualClock()
    emulation = emulate(lab, clock)
    with contextlib.closing(emulation.fleet()) as fleet:
        assert [node.name for node in fleet.nodes] == ["a", "b", "c"]
        clock.advance(1.5)
        heard = [listen(fleet, sense=True)]
        emulation.start(10.0)
        for time_s in (10.95, 12.0, 11.0):
            emulation.start(clock.now_s() - (time_s - 10))
            heard.append(listen(fleet, sense=True))
        emulation.apply(lab.live_change({"incumbents.ship.enabled": False}))
        assert listen(fleet, sense=True).detections[0].verdict == "clear"
    otherwise = "clear" if on_s else "radar"
    assert [each.detections[0].verdict for each in heard] == [otherwise] * 3 + ["radar"]
    peak_dbm = heard[-1].detections[0].peak_dbfs + heard[-1].full_scale_dbm[0]
    assert peak_dbm == pytest.approx(30 - FREE_SPACE_DB - 60, abs=1)


@pytest.mark.parametrize("fidelity", FIDELITIES)
def test_a_recording_is_resampled_looped_and_counted_as_noise(tmp_path, fidelity):
    # Noise 2 MHz wide and a tone of the same power, which the offset puts outside the band.
    frequency_hz = np.fft.fftfreq(30_000, 1 / 10e6)
    lines = np.exp(2j * np.pi * np.random.default_rng(0).random(30_000))
    lines *= np.abs(frequency_hz + 1e6) < 1e6
    lines[6000] = np.linalg.norm(lines)
    recording = write_recording(tmp_path, np.fft.ifft(lines), 10e6)
    other = {"recording": recording, "power_dbm": -5, "offset_hz": 1e6, "gain_db": {"a": -75}}
    lab = lab_of(
        tmp_path, air={"fidelity": fidelity}, interferers={"x": other | {"on_s": [[0, 1]]}}
    )
    clock = VirtualClock()
    emulation = emulate(lab, clock)
    with contextlib.closing(emulation.fleet()) as fleet:
        emulation.start(0.0)
        with_it_dbm = to_db(10 ** (-8.301) + 10 ** (NOISE_DBM / 10))
        assert to_dbm(listen(fleet).noise_w[0]) == pytest.approx(with_it_dbm, abs=0.3)
        assert to_dbm(listen(fleet, 1).noise_w[0]) == pytest.approx(NOISE_DBM, abs=0.3)
        clock.advance(1)
        assert to_dbm(listen(fleet).noise_w[0]) == pytest.approx(NOISE_DBM, abs=0.3)


def test_real_lte_arrives_at_the_same_level_at_both_fidelities():
    recording = str(shared_file("data/lte_hackrf_iq/lte.sigmf-meta"))
    lab = lab_of(interferers={"lte": {"recording": recording, "position_m": [-20, 0]}})
    clock = VirtualClock()
    emulation = emulate(lab, clock)
    radio = emulation.radios["a"]
    radio.tune(3.6e9, 4.096e6)
    radio.set_rx_gain(35)
    heard_dbm = to_db(radio.capture(1 << 18).samples.var()) - 45
    share = emulation.air.outsiders[0].share_in_band(3.6e9, 4.096e6)
    assert 0.05 < share < 0.5
    assert heard_dbm == pytest.approx(to_db(share) - FREE_SPACE_DB - 26.02, abs=0.4)


@pytest.mark.parametrize(
    ("samples", "keys", "message"),
    [
        (np.zeros(64), {"position_m": [1, 1]}, r"interferers\.x\.recording: .*all zeros"),
        (np.ones(64), {"position_m": [1, 1], "recording": "gone"}, r"interferers\.x\.recording"),
        (np.ones(64), {"position_m": [1, 1], "offset_hz": 3.6e9}, "outside the band"),
        (np.ones(64), {}, "No radio would hear interferers.x"),
    ],
)
def test_a_useless_interferer_is_refused(tmp_path, samples, keys, message):
    other = {"recording": write_recording(tmp_path, samples, 1e6)} | keys
    with pytest.raises(BadInput, match=message):
        emulate(lab_of(tmp_path, interferers={"x": other}), VirtualClock())


def test_a_lab_too_large_for_samples_is_sent_to_the_power_level():
    radios = {str(k): {"position_m": [k, 0]} for k in range(40)}
    lab = lab_of(radios=radios, band={"center_hz": 3.6e9, "capture_samples": 2**22})
    with pytest.raises(BadInput, match='fidelity = "power"'):
        emulate(lab, VirtualClock()).fleet()


def test_the_manuals_examples_work(tmp_path):
    page = (ROOT / "docs/emulator.md").read_text()
    (script,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    exec(script, {})

    tables = tomllib.loads("".join(re.findall(r"```toml\n(.*?)```", page, re.DOTALL)))
    write_recording(tmp_path, np.ones(64), 1e6)
    for part in ("meta", "data"):
        (tmp_path / f"other.sigmf-{part}").rename(tmp_path / f"lte.sigmf-{part}")
    clock = VirtualClock()
    emulation = emulate(lab_of(tmp_path, **tables), clock)
    emulation.start(0.0)
    clock.advance(12)
    np.testing.assert_allclose(emulation.positions_m()[0], (20, 2))
    for model in (AirSettings, InterfererSettings):
        assert [key for key in model.model_fields if f"`{key}`" not in page] == []
