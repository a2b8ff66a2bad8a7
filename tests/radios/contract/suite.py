"""What every `Radio` promises, checked only through the interface and by what a receiver hears."""

import contextlib
import math

import numpy as np
import pytest

from radios.errors import CaptureLost, RadioError
from tests.plutos import line, tone

SAMPLES = 16384


class Pair:
    """A tuned sender and listener."""

    def __init__(self, rig, sender, listener):
        self.rig, self.sender, self.listener = rig, sender, listener
        self.tone_hz = rig.sample_rate_hz / 8
        self.info = sender.tune(rig.center_hz, rig.sample_rate_hz)
        if listener is not sender:
            listener.tune(rig.center_hz, rig.sample_rate_hz)
        listener.set_rx_gain(rig.rx_gain_db)

    def send(self, sign=1, amplitude=0.5):
        self.sender.start_transmit(amplitude * tone(sign * self.tone_hz, self.rig.sample_rate_hz))
        self.sender.set_tx_gain(self.rig.tx_gain_db)

    def hear(self, sign=1):
        samples = self.listener.capture(SAMPLES).samples
        return line(samples, sign * self.tone_hz, self.rig.sample_rate_hz, 0.4 * self.tone_hz)

    def level_dbfs(self, sign=1):
        return self.hear(sign)[0]

    def loud_dbfs(self):
        self.send()
        return self.level_dbfs()


class RadioContract:
    """Subclass it with a `rig` fixture."""

    @pytest.fixture
    def pair(self, rig):
        with contextlib.ExitStack() as stack:
            radios = [
                stack.enter_context(contextlib.closing(rig.open(n))) for n in range(rig.radios)
            ]
            yield Pair(rig, radios[0], radios[-1])

    def test_tuning_tells_the_serial_and_the_gains(self, pair):
        assert pair.info.serial
        assert pair.info.tx_loss_db >= 0
        for gains in (pair.info.tx_gain, pair.info.rx_gain):
            assert gains.min_db < gains.max_db
            assert gains.step_db > 0

    def test_nothing_works_before_tuning(self, rig):
        with contextlib.closing(rig.open(0)) as radio:
            with pytest.raises(RadioError):
                radio.start_transmit(tone(0))
            with pytest.raises(RadioError):
                radio.capture(SAMPLES)

    def test_tuning_out_of_range_is_refused(self, pair):
        for center_hz, rate_hz in ((90e9, pair.rig.sample_rate_hz), (pair.rig.center_hz, 9e9)):
            with pytest.raises(RadioError):
                pair.sender.tune(center_hz, rate_hz)

    def test_captures_are_complex64_of_any_length_asked(self, pair):
        for count in (SAMPLES, 4097, 2 * SAMPLES):
            capture = pair.listener.capture(count)
            assert capture.samples.shape == (count,)
            assert capture.samples.dtype == np.complex64
            assert capture.samples.flags.c_contiguous
            assert np.abs(capture.samples).max() < 1.5

    def test_a_tone_arrives_on_its_own_side_of_the_band(self, pair):
        before_dbfs = pair.level_dbfs()
        pair.send()
        level_dbfs, frequency_hz = pair.hear()
        assert level_dbfs > before_dbfs + 30
        assert level_dbfs > pair.level_dbfs(-1) + 15
        assert frequency_hz == pytest.approx(pair.tone_hz, abs=60e-6 * pair.rig.center_hz)

    def test_the_level_follows_both_gains_and_the_amplitude(self, pair):
        loud_dbfs = pair.loud_dbfs()
        pair.sender.set_tx_gain(pair.rig.tx_gain_db - 10)
        assert pair.level_dbfs() == pytest.approx(loud_dbfs - 10, abs=1)
        pair.send(amplitude=0.25)
        assert pair.level_dbfs() == pytest.approx(loud_dbfs - 6, abs=1)
        applied_db = pair.listener.set_rx_gain(pair.rig.rx_gain_db - 6)
        assert pair.listener.capture(SAMPLES).rx_gain_db == applied_db
        assert pair.level_dbfs() == pytest.approx(loud_dbfs - 12, abs=2)

    def test_a_full_scale_waveform_does_not_wrap_round(self, pair):
        loud_dbfs = pair.loud_dbfs()
        pair.send(amplitude=1)
        assert pair.level_dbfs() == pytest.approx(loud_dbfs + 6, abs=1)

    def test_every_capture_is_fresh(self, pair):
        loud_dbfs = pair.loud_dbfs()
        for _ in range(3):
            pair.sender.set_tx_gain(pair.rig.tx_gain_db - 10)
            assert pair.level_dbfs() == pytest.approx(loud_dbfs - 10, abs=1)
            pair.sender.set_tx_gain(pair.rig.tx_gain_db)
            assert pair.level_dbfs() == pytest.approx(loud_dbfs, abs=1)

    def test_transmit_gain_rounds_down(self, pair):
        step_db = pair.info.tx_gain.step_db
        setting_db = pair.info.tx_gain.floor(pair.rig.tx_gain_db - 5)
        for share in (0, 0.2, 0.8):
            assert pair.sender.set_tx_gain(setting_db + share * step_db) == pytest.approx(
                setting_db
            )

    def test_numpy_numbers_are_taken(self, pair):
        rig = pair.rig
        pair.sender.tune(np.int64(rig.center_hz), np.float64(rig.sample_rate_hz))
        pair.sender.shift_frequency(np.float32(100.5))
        assert pair.sender.set_tx_gain(np.float32(rig.tx_gain_db)) == rig.tx_gain_db
        assert pair.listener.set_rx_gain(np.float32(rig.rx_gain_db)) == rig.rx_gain_db

    def test_a_bad_gain_is_refused_and_raises_no_power(self, pair):
        loud_dbfs, gains = pair.loud_dbfs(), pair.info.tx_gain
        for gain_db in (gains.max_db + 1, gains.min_db - 1, math.nan, math.inf, -math.inf):
            with pytest.raises(RadioError):
                pair.sender.set_tx_gain(gain_db)
        assert pair.level_dbfs() < loud_dbfs + 1

    def test_a_bad_waveform_is_refused(self, pair):
        for waveform in (1.01 * tone(0), math.nan * tone(0), tone(0)[:0]):
            with pytest.raises(RadioError):
                pair.sender.start_transmit(waveform)

    def test_a_new_waveform_replaces_the_old_and_starts_at_minimum_gain(self, pair):
        loud_dbfs = pair.loud_dbfs()
        drop_db = min(pair.rig.tx_gain_db - pair.info.tx_gain.min_db, 30)
        pair.sender.start_transmit(0.5 * tone(-pair.tone_hz, pair.rig.sample_rate_hz))
        assert pair.level_dbfs(-1) < loud_dbfs - drop_db + 1
        pair.sender.set_tx_gain(pair.rig.tx_gain_db)
        assert pair.level_dbfs(-1) == pytest.approx(loud_dbfs, abs=1.5)
        assert pair.level_dbfs() < loud_dbfs - 15

    def test_a_shift_moves_both_oscillators_and_keeps_transmitting(self, pair):
        pair.send()
        loud_dbfs, before_hz = pair.hear()
        pair.sender.shift_frequency(20e3)
        level_dbfs, frequency_hz = pair.hear()
        moved_hz = 0 if pair.sender is pair.listener else 20e3
        assert frequency_hz - before_hz == pytest.approx(moved_hz, abs=500)
        assert level_dbfs == pytest.approx(loud_dbfs, abs=1)
        pair.listener.shift_frequency(20e3)
        assert pair.hear()[1] == pytest.approx(before_hz, abs=500)

    def test_silence_lasts_until_a_new_waveform(self, pair):
        loud_dbfs = pair.loud_dbfs()
        pair.sender.silence()
        pair.sender.silence()
        assert pair.level_dbfs() < loud_dbfs - 30
        pair.sender.set_tx_gain(pair.rig.tx_gain_db)
        assert pair.level_dbfs() < loud_dbfs - 30
        assert pair.loud_dbfs() == pytest.approx(loud_dbfs, abs=1)

    def test_tuning_silences(self, pair):
        loud_dbfs = pair.loud_dbfs()
        pair.sender.tune(pair.rig.center_hz, pair.rig.sample_rate_hz)
        pair.listener.set_rx_gain(pair.rig.rx_gain_db)
        assert pair.level_dbfs() < loud_dbfs - 30

    def test_closing_silences_and_frees_the_radio(self, pair):
        rig, loud_dbfs = pair.rig, pair.loud_dbfs()
        pair.sender.close()
        pair.sender.close()
        with pytest.raises(RadioError):
            pair.sender.start_transmit(tone(0))
        if rig.radios > 1:
            assert pair.level_dbfs() < loud_dbfs - 30
        with contextlib.closing(rig.open(0)) as reopened:
            again = Pair(rig, reopened, pair.listener if rig.radios > 1 else reopened)
            assert again.level_dbfs() < loud_dbfs - 30
            assert again.loud_dbfs() == pytest.approx(loud_dbfs, abs=1)

    def test_an_overflow_loses_one_capture(self, pair):
        if pair.rig.overflow is None:
            pytest.skip("this back end cannot overflow on demand")
        loud_dbfs = pair.loud_dbfs()
        pair.rig.overflow(pair.rig.radios - 1)
        with pytest.raises(CaptureLost):
            pair.listener.capture(32 * SAMPLES)
        assert pair.level_dbfs() == pytest.approx(loud_dbfs, abs=1)
