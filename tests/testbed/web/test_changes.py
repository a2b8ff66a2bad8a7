"""What a request may change, and what it never can."""

import sys

import pytest

from controller.stages import catalog
from radios.errors import BadInput
from testbed.lab import load_lab
from testbed.web.changes import AllowList, in_words
from tests.panels import panel, stuck_lab

CLASS = "planted_stage:Stage"
FORBIDDEN = [
    *({f"control.{kind}": CLASS} for kind in catalog.KINDS),
    {"control.power": "controller.stages.fixed:FixedPower"},
    {"control.power": f" {CLASS}"},
    {"control.power": None},
    {"control.power": "own"},
    {'"control".power': CLASS},
    {"control.'power'": CLASS},
    {"control . power": CLASS},
    {'control."po\\wer"': CLASS},
    {"control.power": "game", '"control"."power"': CLASS},
    {"control": {"power": CLASS}},
    {"control.esc": {"privacy_margin_db": 1}},
    {"control": None},
    {"control.custom.module": CLASS},
    {"control.custom": None},
    {"control.lease_s": 60},
    {"band.max_power_dbm": 20},
    {"band.max_power_dbm": None},
    {"band.permit": "none needed"},
    {"links.near.max_power_dbm": 20},
    {"incumbents.radar.power_dbm": 20},
    {"air.gains": "../gains.csv"},
    {"agents.python": "./python"},
    {"radios.radar.uri": "ip:127.0.0.1:1"},
    {"radios.radar.calibration": "../file.json"},
    {"radios.invented.position_m": [0, 0]},
    {"links.near": None},
    {"schedule": []},
    {"on_air": True},
    {"": 1},
    {"control.margin_db": 3, "band.center_hz": 1e9},
]
UNSOUND = [
    {"control.margin_db": -1},
    {"control.margin_db": "much"},
    {"control.margin_db": True},
    {"control.margin_db": 10**400},
    {"incumbents.radar.threshold_dbm": None},
    {"incumbents.radar.on_s": [[2, 1]]},
    {"radios.radar.position_m": [1]},
    {"radios.radar.position_m": None},
]


@pytest.mark.parametrize("changes", FORBIDDEN + UNSOUND, ids=lambda changes: str(changes)[:60])
def test_it_is_refused_and_nothing_changes(idle, changes):
    before = idle.get("settings")
    response = idle.http.post("changes", json={"set": changes})
    assert response.status_code == 422
    assert isinstance(response.json()["detail"], str)
    assert idle.get("settings") == before
    assert "planted_stage" not in sys.modules


@pytest.mark.parametrize(
    "body",
    [
        b'{"set": {"control.margin_db": NaN}}',
        b'{"set": {"\\ud800": 1}}',
        b'{"set": {"control.poisson.primary": "\\ud800"}}',
        b'{"set": {"control.poisson.network_drops.\\ud800": 0.1}}',
        b"[" * 30_000,
        b"\xff\xfe",
    ],
    ids=lambda body: ascii(body[:50]),
)
def test_broken_json_gets_a_refusal(idle, body):
    response = idle.http.post("changes", content=body, headers={"Content-Type": "application/json"})
    assert response.status_code in (400, 422)
    assert idle.get("settings")["changed"] == []


@pytest.mark.parametrize("body", [{"on_air": True}, {"lab": "x.toml"}, {"out": "../x"}])
def test_a_start_takes_no_lab_folder_or_air(idle, body):
    assert idle.http.post("runs", json=body).status_code == 422
    assert idle.get("status")["state"] == "idle"


def test_every_stage_is_offered_with_its_settings(idle):
    lab, values = idle.get("lab"), idle.get("settings")["values"]
    for kind, names in catalog.BUILT_IN.items():
        assert [stage["name"] for stage in lab["stages"][kind]] == catalog.choices(kind)
        for name in names:
            for key in catalog.load_stage(kind, name).Settings.model_fields:
                assert lab["schemas"][f"control.{name}"][key]["description"]
                assert f"control.{name}.{key}" in values


def test_changes_between_runs_stay_until_they_are_reset(api):
    served = api.get("settings")
    changes = {"control.power": "game", "control.poisson.network_drops.near": 0.1}
    now = api.change(changes)
    assert now["changed"] == ["control.power", "control.poisson.network_drops"]
    assert now["values"]["control.poisson.network_drops"] == {"near": 0.1}
    assert api.http.delete("changes").json() == served


def test_the_labs_own_stage_is_chosen_without_naming_it(tmp_path):
    lab = stuck_lab(tmp_path)
    with panel(tmp_path / "runs", lab) as api:
        named = api.http.post("changes", json={"set": {"control.power": lab.control.power}})
        assert named.status_code == 422
        assert api.change({"control.power": "fixed"})["changed"] == ["control.power"]
        assert api.change({"control.power": "own"})["changed"] == []


@pytest.mark.parametrize("changes", [{"control.guard": "observe"}, {"radios.radar.position_m": []}])
def test_on_the_air_the_guard_and_the_positions_stay(changes):
    lab = load_lab("demo")
    assert AllowList(lab, on_air=False).checked(changes) == changes
    with pytest.raises(BadInput, match="cannot change"):
        AllowList(lab, on_air=True).checked(changes)


def test_changes_are_logged_in_plain_words():
    changes = {"incumbents.a.enabled": True, "incumbents.a.on_s": None, "control.power": "game"}
    assert in_words(changes) == "Changed: a is switched on; the power stage is now game."
