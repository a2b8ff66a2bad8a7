from dataclasses import replace

import numpy as np
import pytest

from controller.algorithms import game
from controller.observation import IncumbentGains
from controller.stages.game import GamePower, GameSettings, Reference
from tests.zoning_support import scene

PLACES = [(20, 0), (20, 5), (-15, 0), (0, 25)]
RADARS = ({"dbm": -90}, {"at": (30, 30), "dbm": -90}, {"dbm": -150, "present": False})


def stage(**settings):
    return GamePower(GameSettings(**settings), seed=0)


def the_game(seen, robustness=1.0):
    """The game that the stage should play, from the definitions."""
    mean_db = np.array([incumbent.gains.mean_db for incumbent in seen.present]).T
    nominal = 10 ** (mean_db / 10) * np.exp((4 * np.log(10) / 10) ** 2 / 2)
    return game.Game(
        gain=seen.gain.astype(float),
        noise_w=seen.noise_w,
        max_power_w=seen.links.max_power_w * seen.candidates,
        incumbent_gain=nominal,
        incumbent_gain_worst=nominal * 10 ** (4 * np.sqrt(0.06) / 10),
        threshold_w=np.array([incumbent.threshold_w for incumbent in seen.present]),
        robustness=robustness,
    )


def play(power, seen, steps, start_s=0.0):
    return [power.powers(replace(seen, time_s=start_s + 0.05 * step)) for step in range(steps)]


def test_links_join_and_leave_and_every_step_keeps_the_limits():
    power = stage(robustness=1.5)
    for phase, present in enumerate([[0, 1], [0, 1, 2, 3], [], [1, 3]]):
        seen = replace(scene(PLACES, RADARS), candidates=np.isin(np.arange(4), present))
        played, answers = the_game(seen, 1.5), play(power, seen, 12, start_s=phase)
        assert all(played.robust_load(each.power_w).max() <= 1 + 1e-9 for each in answers)
        assert np.flatnonzero(answers[-1].power_w).tolist() == present
        assert game.equilibrium_gap(played, answers[-1].power_w) < 1e-6


def test_several_rounds_settle_within_one_step():
    seen = scene(PLACES, RADARS)
    assert game.equilibrium_gap(the_game(seen), stage(rounds=12).powers(seen).power_w) < 1e-6


def test_a_lower_threshold_is_met_in_the_same_step():
    power = stage()
    play(power, scene(PLACES, ({"dbm": -85},)), 5)
    seen = scene(PLACES, ({"dbm": -100},))
    assert the_game(seen).robust_load(power.powers(seen).power_w) == pytest.approx([1])


@pytest.mark.parametrize("radars", [(), ({"present": False},)])
def test_with_no_incumbent_everyone_sends_the_maximum(radars):
    seen = scene(PLACES, radars)
    assert np.array_equal(stage().powers(seen).power_w, seen.links.max_power_w)


def test_a_link_that_is_priced_out_has_its_reason():
    answer = play(stage(), scene([*PLACES, (0, -1)], ({"dbm": -100},)), 3)[-1]
    assert answer.power_w[4] == 0
    assert list(answer.reasons) == [4]


def test_a_link_under_its_floor_leaves_and_tries_again_later():
    seen = scene(PLACES, RADARS, floor_db=[0, 0, 60, 0])
    answers = play(stage(patience_s=0.5, retry_s=1), seen, 36)
    sending = np.array([each.power_w[2] > 0 for each in answers])
    assert np.flatnonzero(np.diff(sending)).tolist() == [9, 29]
    assert "SINR floor" in answers[20].reasons[2]
    assert the_game(seen).robust_load(answers[20].power_w).max() == pytest.approx(1)
    assert all(
        each.power_w.all() for each in play(stage(floors="ignore", patience_s=0.5), seen, 15)
    )


def fit(mean_db, deviation_db=4.0, snapshots_db=None):
    snapshots_db = np.empty((0, len(mean_db))) if snapshots_db is None else snapshots_db
    covariance = deviation_db**2 * np.eye(len(mean_db))
    return IncumbentGains(np.array(mean_db, dtype=float), covariance, snapshots_db, 100.0)


def test_a_reference_is_replaced_only_past_the_kl_limit():
    reference = Reference(GameSettings(), links=3)
    reference.update(fit([-80, -80, -80]))
    first = reference.worst.copy()
    # At 4 dB, a KL distance of 0.03 is a shift of 0.98 dB.
    reference.update(fit([-79.1, -78.9, -81.1]))
    assert 10 * np.log10(reference.worst / first) == pytest.approx([0, 1.1, -1.1])
    reference.update(fit([-78.8, -78.9, -81.1]))  # small moves add up
    assert 10 * np.log10(reference.worst / first) == pytest.approx([1.2, 1.1, -1.1])
    before = reference.worst.copy()
    reference.update(fit([-78.8, -78.9, -81.1], deviation_db=5))
    assert np.all(reference.worst > before)


def test_the_stage_follows_a_channel_that_has_moved():
    seen, power = scene(PLACES, ({"dbm": -95},)), stage(rounds=10)
    radar, before_w = seen.incumbents[0], power.powers(seen).power_w
    for shift_db, moves in ((0.5, False), (3.0, True)):
        moved = replace(
            seen, incumbents=(replace(radar, gains=fit(radar.gains.mean_db + shift_db)),)
        )
        power_w = power.powers(moved).power_w
        assert np.allclose(power_w, before_w, rtol=1e-4, atol=0) != moves
    assert the_game(moved).robust_load(power_w) == pytest.approx([1])


def test_a_channel_that_does_not_vary_costs_almost_nothing():
    reference = Reference(GameSettings(), links=1)
    reference.update(fit([-80], deviation_db=0))
    assert 10 * np.log10(reference.worst) == pytest.approx(-80, abs=0.03)


def test_samples_give_the_reference_where_there_are_any():
    samples = np.array([1, 2, 3, 5, 8, 13, 21, 55]) * 1e-6
    snapshots_db = 10 * np.log10(samples)[:, None]
    reference = Reference(GameSettings(reference="samples"), links=1)
    reference.update(fit(snapshots_db.mean(axis=0), snapshots_db=snapshots_db))
    assert (*reference.nominal, *reference.worst) == pytest.approx((1.35e-5, 1.7903954e-5))
    reference.update(fit([-70]))
    assert 10 * np.log10(reference.worst) == pytest.approx(-70 + 1.842 + 0.980, abs=1e-3)
