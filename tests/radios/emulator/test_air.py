"""The air and the front ends beside closed forms."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.signal.windows import blackmanharris

from radios.clock import VirtualClock, WallClock
from radios.errors import BadInput, CaptureLost, OrderRefused, RadioError
from radios.units import to_db
from tests.emulated import (
    BAND,
    NOISE_DBM,
    make_air,
    pluto_with_only,
    pluto_without,
    tuned_radios,
)

RATE_HZ, SAMPLES = BAND.sample_rate_hz, BAND.capture_samples
CLEAN = pluto_with_only()


def tones(*frequencies_hz, amplitude=0.5, rate_hz=RATE_HZ):
    turns = np.outer(np.arange(4096), frequencies_hz) / rate_hz
    return (amplitude * np.exp(2j * np.pi * turns).sum(axis=1)).astype(np.complex64)


def send(radio, waveform, gain_db=-10):
    radio.start_transmit(waveform)
    radio.set_tx_gain(gain_db)


def spectrum(samples):
    window = blackmanharris(len(samples), sym=False)
    return np.abs(np.fft.fft(samples * window)) ** 2 / (len(samples) * window @ window)


def line_db(samples, frequency_hz, rate_hz=RATE_HZ):
    middle = round(frequency_hz / rate_hz * len(samples))
    return to_db(spectrum(samples).take(np.arange(middle - 5, middle + 6), mode="wrap").sum())


def peak_hz(samples, rate_hz=RATE_HZ):
    power = spectrum(samples - samples.mean())
    near = np.arange(-4, 5) + power.argmax()
    return np.average(np.fft.fftfreq(len(samples), 1 / rate_hz)[near], weights=power[near])


def power_dbm(capture):
    """By the profile: 0 dBFS is -10 dBm at a gain of 0."""
    return to_db(capture.samples.var()) - 10 - capture.rx_gain_db


@pytest.mark.parametrize("gain_db", [71, 60, 45, 20, -3])
def test_noise_is_thermal_until_the_back_end_takes_over(gain_db):
    _, radio = tuned_radios(make_air(-60), gain_db)
    back_end_mw = (10**-7.2 + 2 / 12 / 2048**2) * 10 ** ((-10 - gain_db) / 10)
    expected_dbm = to_db(10 ** (NOISE_DBM / 10) + back_end_mw)
    assert round(NOISE_DBM, 1) == -99.9
    assert power_dbm(radio.capture(SAMPLES)) == pytest.approx(expected_dbm, abs=0.25)


def test_sinr_follows_the_gain_matrix():
    gain_db = np.full((3, 3), -300.0)
    gain_db[0, 2], gain_db[1, 2], gain_db[2, 0] = -70, -85, -20
    wanted, other, receiver = tuned_radios(make_air(gain_db, pluto_without("clock_error_ppm")), 45)
    send(wanted, tones(500e3))
    send(other, tones(-300e3), -5)
    samples = receiver.capture(SAMPLES).samples
    signal_dbm, other_dbm = 7 - 6.02 - 10 - 70, 7 - 6.02 - 5 - 85
    signal_dbfs = line_db(samples, 500e3)
    rest = spectrum(samples - samples.mean()).sum() - 10 ** (signal_dbfs / 10)
    assert signal_dbfs - 55 == pytest.approx(signal_dbm, abs=0.05)
    assert signal_dbfs - to_db(rest) == pytest.approx(
        signal_dbm - to_db(10 ** (other_dbm / 10) + 10 ** (NOISE_DBM / 10)), abs=0.05
    )
    assert wanted.air.power_dbm(0) == pytest.approx(signal_dbm + 70, abs=0.01)


def test_pads_and_calibration_errors_shift_the_levels():
    air = make_air(-40, unit={"pad_db": 10.0, "calibration_error_db": 2.0})
    sender, receiver = tuned_radios(air, 30)
    send(sender, tones(500e3))
    tx, rx = air.units
    at_connector_dbm = 7 - 6.02 - 10 + tx.tx_error_db
    assert power_dbm(receiver.capture(SAMPLES)) == pytest.approx(
        at_connector_dbm - 10 - 40 - 10 + rx.rx_error_db, abs=0.05
    )
    sender.set_rx_gain(20)
    own_dbm = at_connector_dbm - 50 + tx.rx_error_db  # the leak does not pass the pads
    assert power_dbm(sender.capture(SAMPLES)) == pytest.approx(own_dbm, abs=0.05)


def test_units_spread_as_the_profile_says():
    units = make_air(np.zeros((400, 400)), unit={"calibration_error_db": 2.0}).units
    assert np.std([unit.tx_error_db for unit in units]) == pytest.approx(2, rel=0.12)
    times_s = np.linspace(0, 2000, 41)
    error_ppm = np.array([[unit.clock_error_ppm(t) for t in times_s] for unit in units])
    assert 24 < np.abs(error_ppm).max() <= 25
    assert error_ppm.std() == pytest.approx(25 / math.sqrt(3), rel=0.1)
    assert 0.01 < np.abs(np.diff(error_ppm)).max() / 50 <= 0.02
    lead_s = units[0].clock_lead_s(100.5) - units[0].clock_lead_s(99.5)
    assert lead_s * 1e6 == pytest.approx(units[0].clock_error_ppm(100), abs=1e-4)
    assert len({unit.serial for unit in units}) == 400


def test_clock_errors_move_the_carrier_and_the_senders_samples():
    air = make_air(-60)
    sender, receiver = tuned_radios(air, 30)
    send(sender, tones(1e6))
    for time_s in (0, 100):
        air.clock.wait_until(time_s)
        tx_ppm, rx_ppm = air.clock_error_ppm(0), air.clock_error_ppm(1)
        expected_hz = 1e6 + tx_ppm + 3600 * (tx_ppm - rx_ppm)
        assert peak_hz(receiver.capture(SAMPLES).samples) == pytest.approx(expected_hz, abs=2)
    receiver.shift_frequency(5000)
    air.faults.jump_frequency("0", -700)
    assert peak_hz(receiver.capture(SAMPLES).samples) == pytest.approx(expected_hz - 5700, abs=2)


@pytest.mark.parametrize("end", [0, 1])
def test_each_end_has_its_image(end):
    profiles = [CLEAN, CLEAN]
    profiles[end] = pluto_with_only("image_dbc")
    sender, receiver = tuned_radios(make_air(-40, profiles), 25)
    send(sender, tones(500e3))
    samples = receiver.capture(SAMPLES).samples
    assert line_db(samples, -500e3) - line_db(samples, 500e3) == pytest.approx(-50, abs=0.2)


def test_dc_and_carrier_leak():
    sender, receiver = tuned_radios(
        make_air(-40, pluto_with_only("dc_dbfs", "carrier_leak_dbc")), 25
    )
    sender.shift_frequency(20e3)
    send(sender, tones(500e3, amplitude=1))
    samples = receiver.capture(SAMPLES).samples
    assert line_db(samples, 0) == pytest.approx(-40, abs=0.1)
    assert line_db(samples, 20e3) - line_db(samples, 520e3) == pytest.approx(-50, abs=0.2)


@pytest.mark.parametrize(
    ("flaw", "level_dbfs", "expected_dbc"),
    [("tx", -15, -45), ("rx", -15, -45), ("rx", -21, -57)],
)
def test_third_order_products(flaw, level_dbfs, expected_dbc):
    air = make_air(-28.99, pluto_with_only(f"{flaw}_third_order_dbc"))
    sender, receiver = tuned_radios(air, level_dbfs + 25)
    send(sender, tones(300e3, 400e3))
    samples = receiver.capture(SAMPLES).samples
    assert to_db(samples.var()) == pytest.approx(level_dbfs, abs=0.2)
    for product_hz in (200e3, 500e3):
        below_db = line_db(samples, product_hz) - line_db(samples, 300e3)
        assert below_db == pytest.approx(expected_dbc, abs=0.4)


def test_phase_noise_has_its_rms_and_its_corner():
    sender, receiver = tuned_radios(make_air(-30, pluto_with_only("phase_noise_deg")), 15)
    send(sender, tones(0))
    samples = receiver.capture(SAMPLES).samples
    phase = np.angle(samples / samples.mean())
    assert np.degrees(phase.std()) == pytest.approx(0.5 * math.sqrt(2), rel=0.04)
    inside = np.abs(np.fft.fftfreq(SAMPLES, 1 / RATE_HZ)) < 100e3
    share = spectrum(phase)[inside].sum() / phase.var()
    assert share == pytest.approx(math.atan(1) / math.atan(20.48), rel=0.08)


def test_an_overload_clips_at_twelve_bits():
    sender, receiver = tuned_radios(make_air(-20), 40)
    send(sender, tones(500e3))
    samples = receiver.capture(4096).samples
    codes = samples.view(np.float32) * 2048
    assert (samples.dtype, samples.flags.c_contiguous) == (np.complex64, True)
    assert (codes.min(), codes.max()) == (-2048, 2047)
    np.testing.assert_array_equal(codes, np.rint(codes))


def test_echoes_keep_the_mean_gain_and_are_reciprocal():
    radios = tuned_radios(make_air(-50, CLEAN, taps=4, delay_spread_s=2e-7), 30)
    frequencies_hz = np.array([-1.536e6, -0.512e6, 0.512e6, 1.536e6])  # a quarter of the band apart
    heard_db = []
    for sender, receiver in (radios, radios[::-1]):
        send(sender, tones(*frequencies_hz, amplitude=0.25))
        samples = receiver.capture(SAMPLES).samples
        sender.silence()
        heard_db.append([line_db(samples, each) - 40 for each in frequencies_hz])
        assert to_db(samples.var()) - 40 == pytest.approx(7 - 6.02 - 10 - 50, abs=0.02)
    assert np.ptp(heard_db[0]) > 3
    np.testing.assert_allclose(*heard_db, atol=0.05)


def test_radios_tuned_apart_hear_only_what_is_in_their_band():
    sender, receiver = tuned_radios(make_air(-50, CLEAN))
    sender.tune(915e6, 8.192e6)
    send(sender, tones(1e6, -3e6, rate_hz=8.192e6))
    receiver.tune(915.7e6, 2e6)
    receiver.set_rx_gain(30)
    capture = receiver.capture(SAMPLES)
    assert peak_hz(capture.samples, 2e6) == pytest.approx(300e3, abs=1)
    assert power_dbm(capture) == pytest.approx(7 - 6.02 - 10 - 50, abs=0.02)
    for center_hz in (917.5e6, 2.4e9):
        receiver.tune(center_hz, 2e6)
        receiver.set_rx_gain(65)
        quiet_dbm = NOISE_DBM + to_db(2e6 / RATE_HZ)
        assert power_dbm(receiver.capture(SAMPLES)) == pytest.approx(quiet_dbm, abs=0.1)


def test_a_cable_takes_the_place_of_the_air():
    air = make_air(np.full((3, 3), -30.0), taps=4, fading_db=5.0)
    sender, cabled, apart = tuned_radios(air, 30)
    send(sender, tones(500e3))
    air.cable(0, 1, 55.0)
    apart.set_rx_gain(65)
    assert power_dbm(cabled.capture(SAMPLES)) == pytest.approx(7 - 6.02 - 10 - 55, abs=0.05)
    assert power_dbm(apart.capture(SAMPLES)) == pytest.approx(NOISE_DBM, abs=0.1)
    air.uncable()
    assert air.gain_db()[0, 2] > -60


def busy_bench(seed=0, clock=None):
    air = make_air(np.full((5, 5), -70.0), seed=seed, clock=clock, taps=2, fading_db=3.0)
    radios = tuned_radios(air)
    send(radios[0], tones(500e3))
    send(radios[1], tones(-200e3))
    return air, radios


@pytest.mark.parametrize("prepared", [False, True])
def test_samples_do_not_depend_on_the_order_or_the_thread(prepared):
    def run(order, threads, seed=0):
        air, radios = busy_bench(seed)
        with ThreadPoolExecutor(threads) as pool:
            for _ in range(3):
                air.clock.advance(0.05)
                if prepared:
                    air.prepare(order, 4096)
                captures = pool.map(lambda k: radios[k].capture(4096 << k % 2).samples, order)
                found = dict(zip(order, captures, strict=True))
        return np.concatenate([found[k] for k in range(5)])

    first = run([0, 1, 2, 3, 4], 1)
    np.testing.assert_array_equal(run([4, 2, 0, 3, 1], 3), first)
    assert np.mean(run([0, 1, 2, 3, 4], 1, seed=1) == first) < 0.01


def test_a_prepared_round_equals_captures_one_by_one():
    (air, radios), (_, plain) = busy_bench(), busy_bench()
    air.prepare(range(5), 4096)
    for one, other in zip(radios, plain, strict=True):
        apart = (one.capture(4096).samples - other.capture(4096).samples).view(np.float32)
        assert np.abs(apart).max() <= 1 / 2048
        assert np.mean(apart != 0) < 0.002


def test_a_second_capture_has_fresh_noise_and_the_clock_stands_still():
    air, radios = busy_bench()
    radios[2].set_rx_gain(40)  # at 50 the tones compress the receiver
    first, second = (radios[2].capture(SAMPLES).samples for _ in range(2))
    assert to_db((first - second).var() / 2) - 50 == pytest.approx(NOISE_DBM, abs=0.1)
    assert air.clock.now_s() == 0


@pytest.mark.parametrize("clock", [VirtualClock, WallClock])
def test_silence_after_a_round_was_prepared_is_heard(clock):
    air, radios = busy_bench(clock=clock())
    radios[2].set_rx_gain(60)
    air.prepare([2], SAMPLES)
    radios[0].silence()
    radios[1].close()
    assert power_dbm(radios[2].capture(SAMPLES)) == pytest.approx(NOISE_DBM, abs=0.1)
    assert air.power_dbm(0) == -math.inf


def test_a_radio_rounds_down_and_refuses_what_a_real_one_would():
    radio, _ = tuned_radios(make_air(-60))
    assert (radio.set_tx_gain(-12.1), radio.set_rx_gain(99), radio.set_rx_gain(7.9)) == (
        -12.25,
        71,
        7,
    )
    radio.start_transmit(tones(0, amplitude=1))
    assert radio.air.power_dbm(0) == pytest.approx(7 - 89.75)
    for gain_db in (0.25, -90, math.nan):
        with pytest.raises(OrderRefused):
            radio.set_tx_gain(gain_db)
    for waveform in (tones(0, amplitude=1.01), tones(0) * np.float32("nan"), tones(0)[:0]):
        with pytest.raises(OrderRefused):
            radio.start_transmit(waveform)
    with pytest.raises(RadioError, match="325 to 3800 MHz"):
        radio.tune(5e9, RATE_HZ)
    radio.close()
    radio.close()
    with pytest.raises(RadioError, match="closed"):
        radio.capture(100)


def test_faults_on_demand():
    air, radios = busy_bench()
    air.faults.overflow("2")
    with pytest.raises(CaptureLost):
        radios[2].capture(100)
    assert len(radios[2].capture(100).samples) == 100

    air.faults.stall("0", 1.0)
    air.faults.drop("1")
    for radio, cause in ((radios[0], "no reply"), (radios[1], "unplugged")):
        with pytest.raises(RadioError, match=cause):
            radio.set_tx_gain(0)
    assert air.power_dbm(0) == pytest.approx(7 - 6.02 - 10, abs=0.01)
    assert air.power_dbm(1) == -math.inf
    air.clock.advance(1.0)
    air.faults.restore("1")
    assert [radio.set_tx_gain(-3) for radio in radios[:2]] == [-3, -3]
    with pytest.raises(BadInput, match="No radio is named 'x'"):
        air.faults.drop("x")


@pytest.mark.parametrize("taps", [1, 4])
def test_the_noise_of_a_silent_air_is_white_and_independent_between_radios(taps):
    air = make_air(-60, taps=taps)
    radios = tuned_radios(air, 60)
    air.prepare([0, 1], SAMPLES)
    one, other = (radio.capture(SAMPLES).samples for radio in radios)
    one, other = (np.fft.fft(each - each.mean()) / each.std() / SAMPLES for each in (one, other))
    for spectra in (one * one.conj(), one * other.conj(), one * np.roll(one[::-1], 1)):
        assert np.abs(np.fft.ifft(spectra, norm="forward")[1:]).max() < 6 / math.sqrt(SAMPLES)


def test_a_waveform_changed_in_place_goes_out_only_when_sent_again():
    sender, receiver = tuned_radios(make_air(-60, CLEAN), 30)
    waveform = tones(500e3)
    send(sender, waveform)
    waveform[:] = tones(-200e3)
    assert peak_hz(receiver.capture(4096).samples) == pytest.approx(500e3, abs=10)
    send(sender, waveform)
    assert peak_hz(receiver.capture(4096).samples) == pytest.approx(-200e3, abs=10)
