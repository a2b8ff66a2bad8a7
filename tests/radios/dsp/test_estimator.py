import numpy as np
import pytest

from radios.dsp.analyser import Analyser
from radios.dsp.comb import max_slots, offset_tolerance_hz
from radios.dsp.signals import Radar
from radios.dsp.spectrum import Spectrum, hann
from radios.errors import BadInput
from tests.radios.dsp import scenes
from tests.radios.dsp.scenes import RATE_HZ, SAMPLES, decibels

ABSENT = -np.inf


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def analyse(samples, slots, sense=False, captures=1):
    return Analyser(RATE_HZ).analyse(samples, slots, sense, captures)


def test_the_batched_spectrum_is_the_plain_fft(rng):
    samples = scenes.noise(rng, 0, 4800)
    plain = np.fft.fft(samples.astype(complex) * hann(4800))
    spectrum = Spectrum.of(samples)
    assert spectrum.at(np.arange(-2400, 2400)) == pytest.approx(np.fft.fftshift(plain), abs=1e-6)
    rows = np.abs(np.roll(plain, 1800)[:3600].reshape(6, 600)) ** 2
    assert spectrum.folded == pytest.approx(rows.sum(axis=0), rel=1e-4)


@pytest.mark.parametrize(
    ("slots", "samples"),
    [(1, 1024), (3, 1031), (16, 4352), (7, 50000), (37, SAMPLES), (64, 16640), (4, 200003)],
)
def test_any_size_that_the_rule_allows_gives_powers_and_offsets(rng, slots, samples):
    levels = rng.uniform(-50, -42, slots)
    offsets_hz = offset_tolerance_hz(slots, RATE_HZ, samples) * rng.choice([-1, 0.3, 1], slots)
    heard = scenes.receive(rng, scenes.pilots(rng, levels, samples, offsets_hz), -65)
    found = analyse(heard, slots, sense=True)
    assert not found.below_floor.any()
    assert decibels(found.power) == pytest.approx(levels, abs=0.25)
    assert found.offset_hz == pytest.approx(offsets_hz, abs=30 + 0.05 * RATE_HZ / samples)
    assert found.valid
    assert found.detection.verdict == "clear"


def test_the_error_is_the_closed_form_and_is_reported_honestly(rng):
    levels, samples = np.full(16, -70.0), 16384
    errors_db, stated_db = [], []
    for _ in range(12):
        heard = scenes.pilots(rng, levels, samples, impaired=False) + scenes.noise(
            rng, -60, samples
        )
        found = analyse(heard, 16)
        errors_db += list(decibels(found.power) - levels)
        stated_db += list(found.error_db)
    closed_form_db = 8.56 / np.sqrt(samples * 0.1)
    assert np.std(errors_db) == pytest.approx(closed_form_db, rel=0.2)
    assert np.mean(stated_db) == pytest.approx(closed_form_db, rel=0.1)
    assert abs(np.mean(errors_db)) < 0.05


@pytest.mark.parametrize("total_dbfs", [-25, -15])
def test_absent_transmitters_stay_below_the_floor_beside_strong_ones(rng, total_dbfs):
    for strong in (1, 2, 2, 3, 8):
        levels = np.full(16, ABSENT)
        levels[rng.permutation(16)[:strong]] = total_dbfs - decibels(strong)
        found = analyse(scenes.receive(rng, scenes.pilots(rng, levels), -72), 16)
        assert found.below_floor.tolist() == np.isinf(levels).tolist()
        assert np.isnan(found.offset_hz).tolist() == np.isinf(levels).tolist()


def test_a_weak_comb_is_measured_or_bounded_from_above(rng):
    levels = np.append(-25, np.linspace(-75, -96, 15))
    found = analyse(scenes.receive(rng, scenes.pilots(rng, levels), -70), 16)
    hidden = found.below_floor
    assert not hidden[:3].any()
    assert hidden[-3:].all()
    assert (decibels(found.power[hidden]) > levels[hidden]).all()
    assert (np.abs(decibels(found.power) - levels) < 4 * found.error_db + 0.05)[~hidden].all()


def test_a_carrier_in_an_empty_slot_is_not_a_comb(rng):
    carrier = 0.01 * scenes.turn(np.arange(SAMPLES) * 1.25 / 24)
    assert analyse(scenes.noise(rng, -60) + carrier, 2).below_floor.all()


@pytest.mark.parametrize("sense", [False, True])
@pytest.mark.parametrize(
    ("radar", "peak_dbfs"),
    [
        (Radar(2e-6, 1000), -6),  # the radar's own receiver
        (Radar(2e-6, 1000), -45),  # under the links
        (Radar(20e-6, 1000, 2e6), -15),
        (Radar(100e-6, 1000), -35),
        (Radar(100e-6, 3000), -42),  # under the links, and a third of its amplitude is DC
        (Radar(100e-6, 3000, 2e6), -15),
        (Radar(4e-6, 1000, 50e6), -15),
    ],
)
def test_gains_and_noise_hold_while_a_radar_is_on(rng, radar, peak_dbfs, sense):
    levels = np.array([-35, -50, -70, ABSENT])
    arriving = scenes.pilots(rng, levels) + scenes.pulses(rng, radar, peak_dbfs)
    found = analyse(scenes.receive(rng, arriving, -65), 4, sense)
    assert found.valid
    assert found.below_floor.tolist() == [False, False, False, True]
    assert decibels(found.power[:3]) == pytest.approx(levels[:3], abs=0.6)
    assert decibels(found.noise) == pytest.approx(decibels(10**-6.5 + scenes.ROUNDING), abs=0.4)


def test_gains_are_invalid_when_pulses_cover_half_the_capture(rng):
    arriving = scenes.pilots(rng, np.array([-40.0])) + scenes.pulses(rng, Radar(125e-6, 4000), -15)
    assert not analyse(scenes.receive(rng, arriving, -65), 1).valid


def test_noise_leaves_out_phase_noise_but_counts_traffic(rng):
    links = scenes.pilots(rng, np.array([-25.0, ABSENT]))
    # Phase noise alone is at -63 dBFS, and images and carrier leak at -70.
    assert decibels(analyse(scenes.receive(rng, links, -60), 2).noise) == pytest.approx(
        -59.5, abs=0.4
    )
    packets = scenes.noise(rng, -35) * (np.arange(SAMPLES) % 4000 < 400)
    found = analyse(scenes.receive(rng, links + packets, -60), 2)
    assert decibels(found.noise) == pytest.approx(decibels(10**-4.5 + 1e-6), abs=0.4)


def test_no_slots_give_noise_alone_without_dc(rng):
    found = analyse(scenes.noise(rng, -60) + np.complex64(0.01), 0)
    assert len(found.power) == 0
    assert decibels(found.noise) == pytest.approx(-60, abs=0.1)
    assert found.detection is None


def test_a_dead_receiver_gives_bounds_and_no_warning():
    analyser = Analyser(RATE_HZ)
    for _ in range(2):
        found = analyser.analyse(np.zeros(SAMPLES, np.complex64), 3, True)
        assert found.below_floor.all()
        assert np.isfinite([*found.power, *found.error_db, found.noise]).all()


def test_too_many_slots_are_refused_with_the_mend(rng):
    with pytest.raises(BadInput, match="capture_samples"):
        analyse(scenes.noise(rng, -60, 4096), max_slots(RATE_HZ, 4096) + 1)
