"""The power-level fleet is held to what real nodes make of the emulator's samples."""

import contextlib
import math

import numpy as np
import pytest

from radios.dsp.signals import Comb, Radar, Tone
from radios.emulator.draws import noise, stream
from radios.emulator.outsiders import Outsider
from radios.emulator.waveform import Waveform
from radios.errors import RadioError
from radios.units import to_db, to_dbm
from tests.emulated import BAND, NOISE_DBM, make_air, make_fleet

SENT_DBM = -10.0
FIDELITIES = ("iq", "power")


@contextlib.contextmanager
def bench(fidelity, snr_db, signals=None, **settings):
    """Senders at these levels over the noise of the last radio."""
    count = len(snr_db)
    gain_db = np.full((count + 1 + len(settings.get("outsiders", ())),) * 2, -200.0)
    gain_db[:count, count] = np.add(snr_db, NOISE_DBM - SENT_DBM)
    gain_db[count + 1 :, count] = -80
    air = make_air(gain_db, **settings)
    with contextlib.closing(make_fleet(air, fidelity)) as fleet:
        fleet.assign(dict(enumerate(signals or [Comb(k, count) for k in range(count)])))
        yield air, fleet


def readings(fidelity, snr_db, rounds, signals=None, slots=None, sense=False, **settings):
    count, found = len(snr_db), []
    with bench(fidelity, snr_db, signals, **settings) as (air, fleet):
        for _ in range(rounds + 1):
            fleet.transmit(np.arange(count), np.full(count, SENT_DBM), 1.0)
            air.clock.advance(0.0131)
            found.append(fleet.measure(np.array([count]), slots or count, np.array([sense])))
    return found[1:]  # the first round settles the gain


def stacked(rounds, field):
    return np.array([getattr(each, field)[..., 0] for each in rounds])


@pytest.mark.parametrize(
    ("heard_db", "hidden_db"),
    [([10, 0, -10, -20, -24], [-34]), ([30, -10, -18], [-30]), ([50, 5], [-20] * 5)],
)
def test_combs_have_the_same_errors_and_bounds(heard_db, hidden_db):
    snr_db, count = heard_db + hidden_db, len(heard_db)
    spread_db, said_db, bound_db, gain_db = [], [], [], []
    for rounds in (readings("iq", snr_db, 40), readings("power", snr_db, 400)):
        error_db = to_dbm(stacked(rounds, "signal_w")) - NOISE_DBM - snr_db
        error_db, over_db = np.split(error_db, [count], axis=1)
        below = stacked(rounds, "below_floor")
        assert not below[:, :count].any()
        assert below[:, count:].mean() > 0.95
        assert over_db.min() > 0
        assert np.all(np.abs(error_db.mean(axis=0)) < 0.03 + error_db.std(axis=0) / 2)
        spread_db.append(error_db.std(axis=0)[1:])
        said_db.append(stacked(rounds, "error_db").mean(axis=0)[:count])
        bound_db.append(over_db.mean())
        gain_db.append(stacked(rounds, "rx_gain_db").mean())
    np.testing.assert_allclose(*spread_db, rtol=0.4)
    np.testing.assert_allclose(*said_db, rtol=0.35)
    np.testing.assert_allclose(*bound_db, atol=2.5)
    np.testing.assert_allclose(*gain_db, atol=3)


def test_noise_pads_and_calibration_errors_agree():
    traffic = Waveform(noise(stream(0), 50_000, 1.0))
    outsider = Outsider("traffic", traffic, BAND.center_hz + 3e6, 8e6, -5.0)
    unit = {"pad_db": 6.0, "calibration_error_db": 2.0}
    iq, power = (readings(each, [25], 3, outsiders=[outsider], unit=unit) for each in FIDELITIES)
    for field in ("signal_w", "noise_w"):
        levels_db = [to_db(stacked(rounds, field).mean()) for rounds in (iq, power)]
        assert levels_db[0] == pytest.approx(levels_db[1], abs=0.3)
    assert to_dbm(power[0].noise_w[0]) > NOISE_DBM + 8


@pytest.mark.parametrize(
    ("radar", "links_db", "unheard_db", "heard_db"),
    [
        (Radar(), 0, 0, 6),
        (Radar(), 40, 13, 21),
        (Radar(20e-6, 1000, 2e6), 20, -6, 2),
        (Radar(1e-6, 300), 0, 2, 10),
        (Radar(4e-6, 1000, 50e6), 0, 4, 12),
    ],
)
def test_radars_are_heard_from_the_same_level(radar, links_db, unheard_db, heard_db):
    for fidelity, rounds in (("iq", 6), ("power", 60)):
        missed, heard, loud = (
            readings(fidelity, [snr, links_db], rounds, [radar, Comb(0, 3)], 3, True)
            for snr in (unheard_db, heard_db, 30)
        )
        assert np.mean([each.detections[2].verdict == "radar" for each in missed]) < 0.2
        assert np.mean([each.detections[2].verdict == "radar" for each in heard]) > 0.8
        for each in loud:
            train = each.detections[2].radars[0]
            assert train.rate_hz == pytest.approx(radar.pulse_rate_hz, rel=0.01)
            assert train.peak_dbfs + each.full_scale_dbm[0] == pytest.approx(NOISE_DBM + 30, abs=2)


def test_bursts_are_missed_in_the_same_captures():
    radar = Radar(pulses_per_burst=20, burst_period_s=0.07)
    iq, power = (
        [each.detections[1].verdict != "clear" for each in readings(f, [25], 20, [radar], 1, True)]
        for f in FIDELITIES
    )
    assert 5 < sum(power) < 15
    assert np.sum(np.not_equal(iq, power)) <= 1


@pytest.mark.parametrize("fidelity", FIDELITIES)
class TestBothFleets:
    def test_overload_clips(self, fidelity):
        (fine,), (clipped,) = (readings(fidelity, [snr_db], 1) for snr_db in (87, 94))
        assert (fine.clipped[0], fine.valid[0]) == (False, True)
        assert (clipped.clipped[0], clipped.valid[0]) == (True, False)

    def test_orders(self, fidelity):
        with bench(fidelity, [20] * 6) as (_, fleet):
            asked_dbm = np.array([-12.1, 0.0, -87.0, 0.01, math.nan, -math.inf, -10])
            applied = fleet.transmit(np.arange(7), asked_dbm, 0.5).power_dbm
            expected = [-12.25, 0, -math.inf, math.nan, math.nan, -math.inf, math.nan]
            np.testing.assert_array_equal(applied, expected)
            assert sorted(fleet.faults) == [3, 4, 6]
            assert "ceiling" in fleet.faults[3]
            assert "no signal" in fleet.faults[6]
            assert np.isnan(fleet.transmit(np.array([0]), np.array([-5.0]), 1e9).power_dbm[0])
            assert self.heard(fleet, 6) == [1]
            fleet.transmit(np.array([0, 3]), np.full(2, -5.0), 0.5)
            assert sorted(fleet.faults) == [4]

    def test_leases_and_halt(self, fidelity):
        with bench(fidelity, [20, 20]) as (air, fleet):
            fleet.transmit(np.array([0]), np.array([-10.0]), 0.5)
            fleet.transmit(np.array([1]), np.array([-10.0]), 2.0)
            air.clock.advance(0.5)
            assert self.heard(fleet, 2) == [0, 1]
            air.clock.advance(0.01)
            assert self.heard(fleet, 2) == [1]
            fleet.halt()
            assert fleet.transmit(np.array([0]), np.array([-10.0]), 1).power_dbm[0] == -math.inf
            assert (fleet.halted, self.heard(fleet, 2)) == (True, [])
            fleet.rearm()
            assert self.heard(fleet, 2) == []
            fleet.transmit(np.array([0]), np.array([-10.0]), 1)
            assert self.heard(fleet, 2) == [0]

    def test_a_new_signal_waits_for_the_next_order(self, fidelity):
        with bench(fidelity, [20, 10]) as (_, fleet):
            fleet.transmit(np.arange(2), np.full(2, -10.0), 1)
            fleet.assign({0: Comb(1, 2)})
            assert self.heard(fleet, 2) == [0, 1]
            fleet.transmit(np.arange(2), np.full(2, -10.0), 1)
            assert self.heard(fleet, 2) == [1]

    def test_a_sender_hears_itself(self, fidelity):
        with bench(fidelity, [20], isolation_db=40.0, unit={"pad_db": 3.0}) as (_, fleet):
            fleet.transmit(np.array([0]), np.array([-20.0]), 1)
            found = fleet.measure(np.array([0]), 1, np.array([False]))
            assert to_dbm(found.signal_w[0, 0]) == pytest.approx(-20 + 3 - 40 + 3, abs=0.1)

    def test_tones(self, fidelity):
        for snr_db, heard in ((-25, True), (-42, False)):
            with bench(fidelity, [snr_db], [Tone(1e6)]) as (_, fleet):
                fleet.transmit(np.array([0]), np.array([SENT_DBM]), 1)
                (error_hz,), (power_w,) = fleet.find_tone(np.array([1]), 1e6)
            if heard:
                assert abs(error_hz) < 50
                assert to_dbm(power_w) == pytest.approx(NOISE_DBM + snr_db, abs=2)
            else:
                assert np.isnan([error_hz, power_w]).all()

    def test_faults(self, fidelity):
        with bench(fidelity, [20, 20]) as (air, fleet):
            senders, everyone = np.arange(2), np.arange(3)
            fleet.transmit(senders, np.full(2, -10.0), 5)
            air.faults.drop("0")
            air.faults.stall("1", 1.0)
            air.faults.overflow("2", captures=2)
            found = fleet.measure(everyone, 2, np.ones(3, bool))
            assert (found.answered.any(), found.valid.any(), found.detections) == (False, False, {})
            assert np.isnan(found.signal_w).all()
            assert sorted(fleet.faults) == [0, 1, 2]
            air.faults.overflow("2")  # one lost capture is taken again
            assert self.heard(fleet, 2) == [1]
            assert np.isnan(fleet.transmit(senders, np.full(2, -10.0), 5).power_dbm).all()
            assert self.heard(fleet, 2) == []
            air.faults.restore("0")
            air.clock.advance(1.0)
            fleet.transmit(senders, np.full(2, -10.0), 5)
            assert (self.heard(fleet, 2), fleet.faults) == ([0, 1], {})

    @staticmethod
    def heard(fleet, slots):
        found = fleet.measure(np.array([slots]), slots, np.array([False]))
        assert found.answered[0]
        return np.flatnonzero(~found.below_floor[:, 0]).tolist()


def test_nodes_describe_themselves_alike():
    unit = {"pad_db": 6.0, "calibration_error_db": 2.0}
    with bench("iq", [0], unit=unit) as (_, iq), bench("power", [0], unit=unit) as (_, power):
        assert iq.nodes == power.nodes


def test_hundreds_of_slots_are_read_in_one_round():
    rng = np.random.default_rng(0)
    gain_db = rng.uniform(-90, -70, (400, 400))
    fleet = make_fleet(make_air(gain_db), "power")
    slot = rng.permutation(200)
    fleet.assign({radio: Comb(int(slot[radio]), 200) for radio in range(200)})
    fleet.transmit(np.arange(200), np.full(200, -10.0), 1)
    listeners = rng.permutation(np.arange(200, 400))
    found = fleet.measure(listeners, 200, np.zeros(200, bool))
    error = (to_dbm(found.signal_w[slot]) + 10 - gain_db[:200, listeners]) / found.error_db[slot]
    assert found.signal_w.T.flags.c_contiguous
    assert found.signal_w.dtype == np.float32
    assert np.abs(error).max() < 5.5


def test_there_is_nothing_to_record():
    with pytest.raises(RadioError, match='Set it to "iq"'):
        make_fleet(make_air(-60), "power").record(0)
