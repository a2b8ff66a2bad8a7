"""Calibration over a cable, judged by the emulator's truth."""

import contextlib
import dataclasses
import io
import json
import math
from pathlib import Path

import numpy as np
import pytest

import testbed
from radios.clock import VirtualClock
from radios.dsp.signals import Tone
from radios.emulator.air import Air
from radios.emulator.unit import Unit
from radios.profile import load_profile
from testbed.bench import open_bench
from testbed.calibration import procedures
from testbed.calibration.hands import EmulatedHands, Operator
from testbed.emulation import emulate
from testbed.lab import load_lab
from testbed.virtual_lab import serve_virtual
from tests.benchmarks.study_calibration import errors_db
from tests.command_line import run_testbed
from tests.plutos import vendor_library

QUICK = ("--step-db", 15)
PLUTO = load_profile("pluto")


@pytest.fixture
def sent_dbm(monkeypatch):
    """After every change to any emulated radio, the true power of each."""
    seen, configure = [], Air.configure

    def watched(air, radio, **changes):
        configure(air, radio, **changes)
        seen.append([air.power_dbm(n) for n in range(len(air.units))])

    monkeypatch.setattr(Air, "configure", watched)
    return seen


def test_emulated_radios_come_together_and_a_run_uses_it(calibrate, lab_file, sent_dbm):
    lab = load_lab(lab_file)
    assert np.ptp(errors_db(lab)) > 3
    result = calibrate(*QUICK)
    assert np.ptp(errors_db(lab)) < 0.3
    assert (result["on_air"], result["reference"]) == (False, "a")
    assert -30 < np.max(sent_dbm) <= lab.band.max_power_dbm
    assert np.isfinite(sent_dbm).sum(axis=1).max() == 1

    with open_bench(lab) as bench:
        fleet, air = bench.fleet, bench.emulation.air
        assert {node.calibration for node in fleet.nodes} == {"relative"}
        fleet.assign({2: Tone(500e3)})
        fleet.transmit(np.array([2]), np.array([-20.0]), 1.0)
        offset_hz, power_w = fleet.find_tone(np.array([0, 1]), 500e3)
        assert 10 * np.log10(power_w) + 30 + 20 == pytest.approx(air.gain_db()[2, :2], abs=0.3)
        assert np.abs(offset_hz).max() < 20


def test_virtual_radios_come_together_through_agents_and_the_driver(calibrate, lab_file):
    vendor_library()
    with serve_virtual(load_lab(lab_file)) as virtual:
        copy = lab_file.with_name("virtual.toml")
        copy.write_text(virtual.lab.to_toml())
        calibrate("--on-air", *QUICK, lab=copy)
        assert virtual.plutos.air.gain_db()[0, 1] == pytest.approx(-31.7, abs=0.1)  # no cable left
        assert not any(virtual.plutos.air.settings(n).tx_on for n in range(3))
    assert np.ptp(errors_db(load_lab(copy))) < 0.3
    with serve_virtual(load_lab(lab_file)) as again:
        assert all(radio.calibration for radio in again.lab.radios.values())


def test_a_run_keeps_its_calibrations_and_replays_without_their_files(calibrate, lab_file):
    files = {name: Path(radio["file"]) for name, radio in calibrate(*QUICK)["radios"].items()}
    stored = {name: json.loads(file.read_text()) for name, file in files.items()}
    files["a"].rename(named := lab_file.with_name("a.json"))
    files["c"].unlink()
    changes = {"radios.a.calibration": named.name, "duration_s": 0.3}
    run = testbed.run(lab_file, changes, out=lab_file.with_name("run"), report=False)

    named.unlink()
    files["b"].unlink()
    kept = run_testbed("export", run.folder, "calibrations").json
    assert kept == {"a": stored["a"], "b": stored["b"]}
    replayed = run_testbed("replay", run.folder, "--out", lab_file.with_name("twin"), "--json")
    assert replayed.json["agreement"]["worst_mean_sinr_difference_db"] < 0.5


def test_gains_that_stray_from_their_settings_are_followed(calibrate, lab_file, monkeypatch):
    rx, tx = Unit.rx_full_scale_dbm, Unit.tx_full_scale_dbm
    monkeypatch.setattr(
        Unit, "rx_full_scale_dbm", lambda unit, g: rx(unit, g) + math.sin(min(g, 55) / 25)
    )
    monkeypatch.setattr(
        Unit, "tx_full_scale_dbm", lambda unit, g: tx(unit, g) + 0.02 * np.clip(g, -60, -35)
    )
    calibrate("--step-db", 5)
    assert np.ptp(errors_db(load_lab(lab_file))) < 0.3


def test_two_radios_close_the_loop_on_the_reference_itself(calibrate, lab_file):
    lab_file.write_text(lab_file.read_text().replace("c = { position_m = [1, 0] }", ""))
    assert "cabled to itself" in calibrate("--pad-db", 50, status=2)
    calibrate(*QUICK, "--reference", "b", "--set", "radios.a.pad_db=10")
    assert np.ptp(errors_db(load_lab(lab_file, {"radios.a.pad_db": 10}))) < 0.3


def test_one_more_radio_joins_without_moving_the_others(calibrate, lab_file):
    calibrate(*QUICK, "--reference", "b")
    before = {file: file.read_bytes() for file in lab_file.parent.glob("calibrations/*.json")}
    lab_file.write_text(
        lab_file.read_text().replace("[links]", "d = { position_m = [2, 2] }\n[links]")
    )
    assert list(calibrate(*QUICK, "--radio", "d")["radios"]) == ["b", "d"]
    assert before == {file: file.read_bytes() for file in before}
    assert np.ptp(errors_db(load_lab(lab_file))) < 0.3


def test_calibrations_on_two_scales_are_not_trusted_together(calibrate, lab_file, tmp_path):
    def labels():
        run = testbed.run(lab_file, {"duration_s": 0.1}, out=next(folders), report=False)
        warned = any(event.kind == "mixed_scales" for event in run.events())
        return {
            run.summary().calibration,
            *(p.calibration for p in testbed.sound(lab_file)),
        }, warned

    folders = (tmp_path / str(n) for n in range(2))
    calibrate(*QUICK)
    assert not calibrate(*QUICK, "--reference", "b", "--radio", "c")["notices"]
    assert labels() == ({"relative"}, False)
    (notice,) = calibrate(*QUICK, "--reference", "b", "--radio", "b", "--radio", "c")["notices"]
    assert "different scales (a to serial" in notice
    assert np.ptp(errors_db(load_lab(lab_file))) > 1
    assert labels() == ({"nominal"}, True)


def test_one_metered_transmitter_makes_the_lab_absolute(calibrate, lab_file):
    lab = load_lab(lab_file)
    unit, meter = emulate(lab, VirtualClock()).air.units[1], lab_file.with_name("meter.csv")
    rows = "".join(f"{g},{unit.tx_full_scale_dbm(g) - 6}\n" for g in (-40, -20, -10))
    meter.write_text(f"gain_db,power_dbm\n{rows}")
    calibrate("--from", meter, "--radio", "b", "--serial", unit.serial, "--tone-dbfs", -6)
    assert "--reference b" in calibrate("--reference", "a", status=2)
    radios = calibrate(*QUICK)["radios"]
    assert {each[side]["kind"] for each in radios.values() for side in ("tx", "rx")} == {"absolute"}
    assert np.abs(errors_db(lab)).max() < 0.2


@pytest.mark.parametrize(
    ("true_loss_db", "message"), [(0, "from what a loss of 30"), (200, "no clear")]
)
def test_a_wrong_cable_stops_it_at_low_power(
    calibrate, lab_file, monkeypatch, sent_dbm, true_loss_db, message
):
    monkeypatch.setattr(
        procedures, "EmulatedHands", lambda _, air: EmulatedHands(true_loss_db, air)
    )
    assert message in calibrate(status=3)
    assert np.max(sent_dbm) < -45
    assert np.max(sent_dbm[-1]) == -np.inf
    assert not lab_file.with_name("calibrations").exists()


def test_a_small_pad_keeps_clear_of_the_damage_limit(calibrate, sent_dbm):
    calibrate(*QUICK, "--pad-db", 0, "--set", "band.max_power_dbm=20")
    assert -40 < np.max(sent_dbm) < PLUTO.max_input_dbm - 10


def test_an_operator_is_prompted_in_silence_and_may_mend_a_cable(calibrate, monkeypatch, sent_dbm):
    said = []

    def hands(loss_db, air):
        def say(text):
            assert np.max(sent_dbm[-1]) == -np.inf
            said.append(text)
            if text.startswith("Cable") and len(said) > 1:  # the first time, it is forgotten
                air.cable("abc".index(text.split()[5]), "abc".index(text.split()[-4][0]), loss_db)
            elif len(said) == 1:
                air.cable(0, 2, loss_db)

        return Operator(loss_db, say)

    monkeypatch.setattr(procedures, "EmulatedHands", hands)
    monkeypatch.setattr("sys.stdin", io.StringIO("\n" * 6))
    calibrate(*QUICK)
    assert said[0].startswith("Cable the TX port of a through the 30 dB pad to the RX port of b")
    assert said[1].startswith("There is no clear tone")
    assert len(said) == 7
    said.clear()
    assert "Run this in a terminal" in calibrate(*QUICK, status=2)


def test_radios_that_may_be_real_need_a_stated_pad(calibrate, lab_file, monkeypatch):
    lab_file.write_text(lab_file.read_text().replace("[air]", 'permit = "cabled"\n[air]'))

    @contextlib.contextmanager
    def as_if_real(lab, **_):
        with open_bench(lab) as bench:
            yield dataclasses.replace(bench, emulation=None)

    monkeypatch.setattr(procedures, "open_bench", as_if_real)
    assert "with --pad-db" in calibrate("--on-air", status=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--on-air"], "band.permit"),
        (["--reference", "aa"], "no radio 'aa'"),
        (["--pad-db", "nan"], "--pad-db is nan"),
        (["--set", "band.max_power_dbm=-85"], "Even at its lowest power"),
        (["--tone-dbfs", "0"], "--from"),
    ],
)
def test_bad_input(calibrate, options, message):
    assert message in calibrate(*options, status=2)
