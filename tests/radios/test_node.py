import math

import numpy as np
import pytest

from radios.clock import VirtualClock
from radios.dsp.signals import Comb, Radar, Tone
from radios.errors import BadInput, OrderRefused, RadioError
from radios.fleet import SILENT_DBM, Band
from radios.node import Node
from radios.units import to_dbm
from testbed.emulation import emulate
from tests.labs import IQ, small_lab

BAND = Band(2.4e9, 4.096e6, 32768, -5.0)


class Pair:
    """A transmitting node, and one that listens to it with its frequency corrected."""

    def __init__(self, loss_db=60.0, pad_db=0.0):
        self.clock = VirtualClock()
        lab = small_lab({**IQ, "radios.a-tx.pad_db": pad_db})
        emulation = emulate(lab, self.clock)
        self.air = emulation.air
        self.air.cable(2, 3, loss_db)
        self.tx = Node("a-tx", emulation.radios["a-tx"], "pluto", BAND, self.clock, pad_db=pad_db)
        self.rx = Node("a-rx", emulation.radios["a-rx"], "pluto", BAND, self.clock)
        self.rx.shift_frequency(self.air.frequency_error_hz(2) - self.air.frequency_error_hz(3))
        self.clock.watch(self.tx.check_lease)
        self.tx.assign(Comb(0, 1))

    def heard_dbm(self):
        reading = self.rx.measure(1)
        return SILENT_DBM if reading.below_floor[0] else to_dbm(float(reading.signal_w[0]))


def test_power_is_rounded_down_and_is_what_goes_out():
    pair = Pair()
    assert pair.tx.transmit(-12.1, 0.5) == -12.25
    assert pair.heard_dbm() == pytest.approx(-72.25, abs=0.1)


def test_levels_are_at_the_outer_end_of_the_pad():
    pair = Pair(pad_db=20)
    assert pair.tx.info.max_power_dbm == -17
    assert pair.tx.transmit(-10, 0.5) == -17
    assert pair.tx.transmit(-30, 0.5) == -30
    assert pair.heard_dbm() == pytest.approx(-90, abs=0.1)


@pytest.mark.parametrize(
    ("power_dbm", "lease_s"),
    [(-4.9, 1), (math.nan, 1), (math.inf, 1), (-20, 0), (-20, math.inf), (-20, math.nan)],
)
def test_an_unsafe_order_is_refused_and_silences(power_dbm, lease_s):
    pair = Pair()
    pair.tx.transmit(-20, 1)
    with pytest.raises(OrderRefused):
        pair.tx.transmit(power_dbm, lease_s)
    assert pair.heard_dbm() == SILENT_DBM


def test_under_its_minimum_it_is_silent_rather_than_too_strong():
    pair = Pair(loss_db=10)
    assert pair.tx.transmit(pair.tx.info.min_power_dbm - 0.1, 1) == SILENT_DBM
    assert pair.heard_dbm() == SILENT_DBM


def test_it_mutes_when_the_lease_runs_out():
    pair = Pair()
    pair.tx.transmit(-20, 0.5)
    pair.clock.advance(0.4)
    assert pair.heard_dbm() == pytest.approx(-80, abs=0.1)
    pair.clock.advance(0.2)
    assert pair.heard_dbm() == SILENT_DBM


def test_a_halt_holds_until_it_is_rearmed():
    pair = Pair()
    pair.tx.transmit(-20, 1)
    pair.tx.halt()
    assert pair.tx.transmit(-20, 1) == SILENT_DBM == pair.heard_dbm()
    pair.tx.rearm()
    assert pair.tx.transmit(-20, 1) == -20


def test_nothing_leaves_the_band():
    pair = Pair()
    with pytest.raises(OrderRefused, match="outside the band"):
        pair.tx.assign(Tone(2.1e6))
    with pytest.raises(OrderRefused, match="leave the band"):
        pair.tx.shift_frequency(1e6)


def test_a_wrong_serial_or_band_is_named():
    clock = VirtualClock()
    radio = emulate(small_lab(IQ), clock).radios["esc"]
    with pytest.raises(RadioError, match="not 1234"):
        Node("esc", radio, "pluto", BAND, clock, serial="1234")
    with pytest.raises(BadInput, match=r"band\.center_hz"):
        Node("esc", radio, "pluto", Band(5.8e9, 4.096e6, 32768, 0), clock)


@pytest.mark.parametrize("loss_db", [35, 50, 70])
def test_the_receiver_ranges_itself(loss_db):
    pair = Pair(loss_db)
    pair.tx.transmit(-5, 1)
    assert pair.heard_dbm() == pytest.approx(-5 - loss_db, abs=0.15)
    pair.rx.measure(1)
    samples = pair.rx.record().samples
    assert 10 * np.log10(np.var(samples)) == pytest.approx(-25, abs=4.5)


def test_strong_pulses_do_not_clip():
    pair = Pair(loss_db=35)
    pair.rx.measure(1)
    pair.tx.assign(Radar())
    pair.tx.transmit(-5, 1)
    reading = pair.rx.measure(1, sense=True)
    assert reading.detection.verdict == "radar"
    assert not reading.clipped
    assert reading.detection.peak_dbfs + reading.full_scale_dbm == pytest.approx(-40, abs=1)


def test_a_receiver_past_its_range_says_so():
    pair = Pair(loss_db=1)
    pair.tx.transmit(-5, 1)
    reading = pair.rx.measure(1)
    assert reading.clipped
    assert not reading.valid
