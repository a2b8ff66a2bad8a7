"""A served run, held against the emulator's truth and the run's own record."""

import concurrent.futures
import gc
import math
import threading
import weakref

import numpy as np
import pytest

from testbed import open_run
from tests.panels import QUICK, frames, is_silent, panel, stick, stuck_lab
from tests.waiting import wait_for

pytestmark = pytest.mark.realtime

RADAR_ON = {"incumbents.radar.enabled": True, "incumbents.radar.on_s": None}


def test_a_run_with_no_body_lasts_the_labs_duration(tmp_path):
    with panel(tmp_path, overrides={**QUICK, "duration_s": 0.3}) as api:
        assert api.get("status")["state"] == "idle"
        for path in ("end", "pause", "resume", "sound"):
            assert api.http.post(path).status_code == 409
        status = api.post("runs")
        assert (status["state"], status["on_air"]) == ("running", False)
        assert status["run"]["phase"] in ("opening", "surveying")
        assert api.http.post("runs").status_code == 409
        assert api.closed() == {"id": status["run"]["id"], "state": "finished", "reason": ""}
        assert api.get("status")["state"] == "idle"
    assert open_run(tmp_path / status["run"]["id"]).summary().duration_s <= 0.3


def test_a_session_at_the_controls_is_shown_and_recorded_truly(api, tmp_path):
    api.change({"incumbents.radar.enabled": False})
    run = api.start()
    emulation = api.emulation
    with api.socket(max_queue=None) as socket:
        api.change(RADAR_ON | {"radios.far-tx.position_m": [1, 1], "links.mid.enabled": False})
        wait_for(lambda: (now := api.steps(1)["incumbents"][0])["on"] and now["margin_db"] > 0)
        step = api.steps(2)
        assert step["links"]["reason"] == ["", "switched off", ""]
        assert emulation.positions_m()[7].tolist() == [1, 1]
        assert (step["radios"]["x_m"][7], step["radios"]["y_m"][7]) == (1, 1)
        gains = api.get("gains")
        true_db = emulation.air.gain_db()[3, gains["radios"]]
        np.testing.assert_allclose(gains["gain_db"][0], true_db, atol=1.5)

        assert api.post("pause")["state"] == "paused"
        assert is_silent(emulation)
        assert api.change({"control.power": "game"})["values"]["control.power"] == "game"
        assert api.post("resume")["state"] == "running"
        api.post("sound")
        api.steps(3)
        assert not is_silent(emulation)

        emulation.air.faults.drop("sensor-north")
        radios = api.steps(3)["radios"]
        assert radios["connected"] == [name != "sensor-north" for name in emulation.radios]
        assert radios["fault"][1]
        assert api.post("end")["state"] == "idle"
        assert is_silent(emulation)
        assert api.closed()["reason"] == "Ended by the operator."
        shown = {}
        for frame in frames(socket):
            shown |= {sample["step"]: sample for sample in frame["samples"]}
            if frame["status"]["run"] is None:
                break

    record = open_run(tmp_path / "runs" / run)
    assert [entry["set"] for entry in record.schedule()][-1] == {"control.power": "game"}
    assert record.schedule()[0]["at_s"] > 0
    assert list(shown) == list(range(record.summary().steps))
    near = [row for row in record.table("links") if row["link"] == "near"]
    for sample, row, totals in zip(shown.values(), near, record.table("steps"), strict=True):
        assert sample["time_s"] == row["time_s"]
        assert sample["power_dbm"][0] == pytest.approx(row["power_dbm"], abs=0.006)
        assert sample["sum_rate"] == pytest.approx(totals["sum_rate"], abs=0.002)
    kinds = [event["kind"] for event in api.get("events")]
    assert {"started", "changed", "detected", "paused", "node_lost", "unconfirmed"} <= set(kinds)


def test_stop_all_waits_for_no_stuck_stage_and_no_full_thread_pool(tmp_path, monkeypatch):
    """Neither is let go until the radios are silent, so a stop that waited would never return."""
    release, held = threading.Event(), []

    def hold(self):
        held.append(1)
        release.wait(60)
        return {}

    monkeypatch.setattr("testbed.web.archive.Archive._folders", hold)
    with (
        panel(tmp_path / "runs", stuck_lab(tmp_path)) as api,
        concurrent.futures.ThreadPoolExecutor(45) as pool,
    ):
        api.start()
        emulation = api.emulation
        stick(tmp_path)
        listings = [pool.submit(api.get, "runs") for _ in range(45)]
        try:
            wait_for(lambda: len(held) == 40)  # all of the server's worker threads
            assert not is_silent(emulation)
            assert api.post("stop")["state"] == "stopped"
            assert is_silent(emulation)
            assert not any(listing.done() for listing in listings)
        finally:
            release.set()
        assert api.closed()["reason"] == "Stop all was pressed."


@pytest.mark.parametrize("when", ["idle", "opening", "surveying", "paused"])
def test_stop_all_latches_in_every_state(tmp_path, when):
    with panel(tmp_path, overrides={**QUICK, "control.survey_s": 600}) as api:
        emulation = None
        if when != "idle":
            api.post("runs")
        if when in ("surveying", "paused"):
            wait_for(lambda: api.get("status")["run"]["phase"] == "surveying")
            emulation = api.emulation
            wait_for(lambda: not is_silent(emulation))
        if when == "paused":
            api.post("pause")
        assert api.post("stop")["state"] == api.post("stop")["state"] == "stopped"
        assert emulation is None or is_silent(emulation)
        api.closed()
        assert api.get("status")["state"] == "stopped"
        assert "Re-arm" in api.http.post("runs").json()["detail"]
        assert api.http.post("resume").status_code == 409
        assert api.post("rearm")["state"] == "idle"
        assert api.get("status")["run"] is None


def test_a_run_that_cannot_start_says_why(tmp_path):
    overrides = {**QUICK, "radios.far-rx.position_m": None}
    with panel(tmp_path, overrides=overrides) as api:
        api.post("runs")
        last = api.closed()
        assert (last["id"], last["state"]) == (None, "failed")
        assert "far-rx" in last["reason"]
        assert api.get("events")[-1]["level"] == "alarm"


def test_the_spectrum_adds_up_to_the_power_that_arrives(tmp_path):
    overrides = {"control.survey_s": 0, "control.power": "fixed", "control.period_s": 0.1}
    with panel(tmp_path, overrides=overrides | {"incumbents.radar.enabled": False}) as api:
        api.start()
        wait_for(lambda: min(api.steps(1)["links"]["power_dbm"]) > -1)
        spectrum = api.get("spectrum/4")
        emulation = api.emulation
        arriving_dbm = emulation.power_dbm() + emulation.air.gain_db()[:, 4]
        total_dbm, true_dbm = (
            10 * math.log10(np.nansum(10 ** (np.array(levels) / 10)))
            for levels in (spectrum["mean_dbm"], arriving_dbm)
        )
        assert total_dbm == pytest.approx(true_dbm, abs=1)
        assert api.http.get("spectrum/3").status_code == 404  # a transmitter takes no captures
        with api.socket() as socket:
            socket.send('{"watch": 1}')
            next(f for f in frames(socket) if any(each["radio"] == 1 for each in f["spectra"]))


def test_a_new_run_frees_the_one_before(api):
    api.start()
    earlier = weakref.ref(api.emulation.air)
    gc.collect()  # it is now in the oldest generation, as after any long run
    api.post("end")
    api.closed()
    api.start()
    assert earlier() is None
