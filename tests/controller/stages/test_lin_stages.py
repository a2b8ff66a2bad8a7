from dataclasses import fields, replace

import numpy as np
import pytest

from controller.algorithms.esc import messages
from controller.algorithms.rates import sinr, sum_rate
from controller.observation import Sensors
from controller.stages.base import Powers
from controller.stages.binary import BinaryPower
from controller.stages.dca import DcaPower
from controller.stages.esc import EscPower
from tests.zoning_support import FIT, drawn_outage, scene, watts

TX = [[12, 0], [0, 25], [-30, 5], [8, -22]]
SENSORS_M = np.array([[5.0, 1], [-4, 4], [-2, -6]])


def bench(knowledge="survey", radars=({"dbm": -85},), **keys):
    seen = scene(TX, radars, **keys)

    def gain(from_m):
        return 10 ** (FIT.gain_db(np.linalg.norm(from_m[:, None] - SENSORS_M, axis=2)) / 10)

    sensors = Sensors(("a", "b", "c"), SENSORS_M, gain(np.array(TX)), np.ones(3, bool))
    incumbents = tuple(
        replace(each, knowledge=knowledge, peak_w=each.power_w * gain(each.position_m[None])[0])
        for each in seen.incumbents
    )
    return replace(seen, sensors=sensors, incumbents=incumbents)


def run(stage, seen, steps=5):
    """The last answer, and the observation with its powers in force."""
    for _ in range(steps):
        answer = stage.powers(seen)
        answer = answer if isinstance(answer, Powers) else Powers(answer)
        seen = replace(seen, power_w=answer.power_w)
    return answer, seen


def make(kind, **settings):
    return kind(kind.Settings(**settings), 0)


def load(seen, incumbent):
    return seen.power_w @ incumbent.gains.quantile(incumbent.outage) / incumbent.threshold_w


def rate(seen):
    return sum_rate(seen.power_w, seen.gain, seen.noise_w)


def overheard(seen, steps=4, **settings):
    """The type and values of every message."""
    heard = []
    run(EscPower(EscPower.Settings(**settings), 0, heard.append), seen, steps)
    return [(type(each), [getattr(each, f.name) for f in fields(each)]) for each in heard]


def same(first, second):
    return len(first) == len(second) and all(
        a is b is None or np.allclose(a, b, rtol=1e-6, atol=1e-15)
        for (_, ours), (_, theirs) in zip(first, second, strict=True)
        for a, b in zip(ours, theirs, strict=True)
    )


def with_radar(seen, **changes):
    return replace(seen, incumbents=(replace(seen.incumbents[0], **changes),))


@pytest.mark.parametrize("method", ["prices", "paper"])
def test_no_message_holds_anything_of_the_incumbent(method):
    seen = bench(radars=({"dbm": -85.3, "at": (1.7, -0.9)},))
    (radar,) = seen.incumbents
    gain = radar.gains.quantile(radar.outage)
    scalars = [radar.threshold_w, radar.power_w, *radar.position_m, *radar.peak_w, *gain]
    heard = overheard(seen, method=method)
    assert {kind.__module__ for kind, _ in heard} == {messages.__name__}
    for value in (value for _, values in heard for value in values if value is not None):
        numbers = np.atleast_2d(np.asarray(value, float))  # so it holds no name and no object
        assert not np.isclose(numbers[..., None], scalars, rtol=1e-6, atol=0).any()
        if numbers.shape[1] == len(gain):
            rows = numbers[(numbers > 0).all(axis=1)]
            for secret in (gain, 1 / gain):
                assert np.all(np.ptp(np.log(rows / secret), axis=1) > 1e-3)


def test_incumbents_on_one_stair_of_the_mask_give_the_same_messages():
    seen = bench()
    (radar,) = seen.incumbents
    nearer = [
        with_radar(
            seen, name=radar.name, gains=replace(radar.gains, mean_db=radar.gains.mean_db + db)
        )
        for db in (0.0, 1.0, 2.0)
    ]
    masked = [overheard(each) for each in nearer]
    assert same(masked[0], masked[1]) or same(masked[1], masked[2])
    assert not same(*(overheard(each, privacy_margin_db=0) for each in nearer[:2]))


def test_under_the_model_only_the_radars_strength_is_used():
    seen = bench("model", radars=({"dbm": -80},))
    nowhere = np.full(2, np.nan)
    blind = with_radar(seen, position_m=nowhere, tx_position_m=nowhere, gains=None)
    _, after = run(make(EscPower), blind)
    assert np.array_equal(after.power_w, run(make(EscPower), seen)[1].power_w)
    assert drawn_outage(seen.incumbents[0], after.power_w) <= 0.05
    weaker = with_radar(blind, peak_w=blind.incumbents[0].peak_w / 1e5)
    assert run(make(EscPower), weaker)[1].power_w.sum() > 5 * after.power_w.sum() > 0


@pytest.mark.parametrize("changes", [{}, {"path_loss": None}])
def test_a_radar_that_was_never_heard_may_be_anywhere(changes):
    seen = replace(bench("model"), **changes)
    unheard = with_radar(seen, peak_w=np.full(3, np.nan))
    power_w = run(make(EscPower), unheard)[1].power_w
    assert power_w.any()
    assert drawn_outage(seen.incumbents[0], power_w) <= 0.05


@pytest.mark.parametrize(
    ("kind", "settings"),
    [(EscPower, {}), (EscPower, {"method": "paper"}), (DcaPower, {}), (BinaryPower, {})],
)
def test_two_radars_are_protected_from_the_step_after_they_come(kind, settings):
    seen = bench(radars=({"dbm": -90}, {"dbm": -88, "at": (-20, 15)}))
    stage = make(kind, **settings)
    absent = tuple(replace(each, present=False) for each in seen.incumbents)
    _, clear = run(stage, replace(seen, incumbents=absent), 25)
    assert min(load(clear, each) for each in seen.incumbents) > 1
    seen = replace(seen, power_w=clear.power_w)
    for _ in range(12):
        _, seen = run(stage, seen, 1)
        assert max(load(seen, each) for each in seen.incumbents) <= 1 + 1e-9
    assert rate(seen) > 5


def test_unmasked_esc_is_near_dca_by_the_second_step():
    seen = bench(floor_db=10)
    best = rate(run(make(DcaPower), seen, 1)[1])
    assert rate(run(make(EscPower, privacy_margin_db=0), seen, 2)[1]) >= 0.98 * best


def test_a_lost_sensor_is_left_out_and_with_none_the_links_hold_then_mute():
    stage = make(EscPower)
    _, seen = run(stage, bench())
    _, seen = run(stage, replace(seen, sensors=replace(seen.sensors, alive=np.arange(3) > 0)))
    assert 0 < load(seen, seen.incumbents[0]) <= 1
    deaf = replace(seen, sensors=replace(seen.sensors, alive=np.zeros(3, bool)))
    assert np.array_equal(run(stage, deaf, 10)[0].power_w, seen.power_w)
    answer, _ = run(stage, deaf, 1)
    assert not answer.power_w.any()
    assert set(answer.reasons.values()) == {"no sensor is reporting"}


@pytest.mark.parametrize("kind", [EscPower, DcaPower, BinaryPower])
def test_a_threshold_under_the_radios_minimum_silences_with_reasons(kind):
    answer, _ = run(make(kind), bench(radars=({"dbm": -200},)))
    assert not answer.power_w.any()
    assert len(answer.reasons) == 4


@pytest.mark.parametrize("policy", ["drop_link", "drop_floor"])
def test_dca_lets_go_of_the_floor_that_cannot_be_met(policy):
    answer, seen = run(make(DcaPower, infeasible=policy), bench(floor_db=np.array([60, 5, 5, 5])))
    assert np.all(sinr(seen.power_w, seen.gain, seen.noise_w)[1:] >= 10**0.5)
    assert (
        ("floor" in answer.reasons.get(0, "")) == (policy == "drop_link") == (not seen.power_w[0])
    )


def test_binary_sends_all_or_nothing_and_backs_off_only_if_nothing_fits():
    answer, _ = run(make(BinaryPower), bench(radars=({"dbm": -72},)))
    assert set(answer.power_w.tolist()) == {0, float(watts(0))}
    assert set(answer.reasons) == set(np.flatnonzero(answer.power_w == 0).tolist())
    tight = bench(radars=({"dbm": -95},))
    assert not run(make(BinaryPower, back_off=False), tight)[0].power_w.any()
    assert 0 < run(make(BinaryPower), tight)[0].power_w.max() < watts(-10)
