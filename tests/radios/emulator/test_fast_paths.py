"""Each fast path beside a plain version."""

import numpy as np
import pytest
from scipy import stats

from radios.emulator import front_end
from radios.emulator.draws import noise, normal, stream
from radios.emulator.fading import pair_count, pair_index
from radios.emulator.mixing import mix
from radios.emulator.unit import Unit
from radios.emulator.waveform import Waveform, filters, looped, resample
from tests.emulated import PLUTO


def random_samples(seed, *shape):
    rng = np.random.default_rng(seed)
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)).astype(np.complex64)


@pytest.mark.parametrize(("depth", "spacing"), [(1, 1), (2, 3), (4, 1)])
def test_mixing_equals_a_convolution_per_path(depth, spacing):
    taps, sent = random_samples(0, 3, 2, depth), random_samples(1, 3, 5000)
    responses = np.zeros((3, 2, (depth - 1) * spacing + 1), complex)
    responses[:, :, ::spacing] = taps
    plain = [
        sum(np.convolve(sent[tx], responses[tx, rx], "valid") for tx in range(3)) for rx in range(2)
    ]
    np.testing.assert_allclose(mix(taps, sent, spacing), plain, atol=1e-5)


def test_gaussian_draws_are_gaussian_into_the_tails():
    values = normal(stream(0, "test"), 2_000_001, 3.0) / 3
    assert len(values) == 2_000_001
    assert stats.kstest(values[::10], "norm").pvalue > 0.01
    assert values.var() == pytest.approx(1, abs=0.003)
    assert np.sum(np.abs(values) > 4) == pytest.approx(127, abs=35)
    assert abs(np.corrcoef(values[:1_000_000], values[1_000_001:])[0, 1]) < 0.004


def test_noise_is_white_and_circular():
    samples = noise(stream(0, "test"), 1 << 18, 2.0)
    assert abs(np.mean(samples**2)) < 0.02
    assert stats.kstest(np.abs(np.fft.fft(samples, norm="ortho")) ** 2 / 2, "expon").pvalue > 0.01


@pytest.mark.parametrize("count", [1, 255, 256, 70001])
def test_carrier_equals_the_exponential(count):
    out = np.empty(count, np.complex64)
    front_end.carrier(1e7 + 0.3, -0.123456789, out, 2.0)
    plain = 2 * np.exp(2j * np.pi * (0.3 - 0.123456789 * np.arange(count)))
    np.testing.assert_allclose(out, plain, atol=3e-6)


@pytest.mark.parametrize(("step", "offset"), [(1 + 25e-6, 0), (0.3, 0.4), (4.7, -1.2), (1, 2)])
def test_resampling_equals_the_fourier_series(step, offset):
    period, count, start = random_samples(0, 101), 700, 12.3
    frequency = np.fft.fftfreq(101)
    lines = np.fft.fft(period) / 101 * filters(frequency, step, offset)
    plain = np.exp(2j * np.pi * np.outer(start + step * np.arange(count), frequency)) @ lines
    np.testing.assert_allclose(resample(period, start, step, offset, count), plain, atol=2e-5)


@pytest.mark.parametrize("step", [1 - 20e-6, 0.25, 3.3])
def test_a_window_of_a_long_waveform_equals_resampling_it_whole(step):
    period = random_samples(0, 300_000)
    start = 299_000.4  # so that the window wraps
    whole = resample(period, start, step, 0.1, 2000)
    np.testing.assert_allclose(Waveform(period).window(start, step, 0.1, 2000), whole, atol=1e-3)


@pytest.mark.parametrize(("start", "count"), [(0, 7), (5, 3), (-2, 30), (20, 1)])
def test_looping_equals_wrapped_indices(start, count):
    samples = random_samples(0, 7)
    plain = samples.take(np.arange(start, start + count), mode="wrap")
    np.testing.assert_array_equal(looped(samples, start, count), plain)


def test_the_receive_chain_equals_its_formula():
    unit, signal = Unit("a", PLUTO), 0.4 * random_samples(0, 4000)
    drawn = normal(stream(1), 8000, np.sqrt((1e-3 + 10**-7.2) / 2)).astype(float)
    x = signal + drawn.view(complex)
    x *= np.maximum(1 - 10 ** (-45 / 20) / (10**-1.5 / 2) * np.abs(x) ** 2, 10 ** (-1 / 20))
    x += 10 ** (-50 / 20) * np.exp(1j * unit.rx_image_phase) * x.conj()
    x += 0.01 * np.exp(1j * unit.dc_phase)
    plain = np.clip(np.rint(x.view(float) * 2048), -2048, 2047)
    codes = front_end.digitise(unit, signal, 1e-3, stream(1)).view(np.float32) * 2048
    assert np.abs(codes - plain).max() <= 1
    assert np.mean(codes != plain) < 0.002
    assert (codes.min(), codes.max()) == (-2048, 2047)


def test_each_pair_has_one_place_in_the_packed_triangle():
    index = pair_index(np.arange(9), np.arange(9))
    np.testing.assert_array_equal(index, index.T)
    np.testing.assert_array_equal(index[np.tril_indices(9)], np.arange(pair_count(9)))
