import numpy as np
import pytest
from scipy import signal, stats

from radios.dsp.analyser import Analyser
from radios.dsp.background import Background
from radios.dsp.presets import RADAR_TYPES
from radios.dsp.pulses import find_pulses
from radios.dsp.signals import Radar
from radios.dsp.waveforms import waveform
from tests.benchmarks import study_detection, study_traffic
from tests.radios.dsp import scenes
from tests.radios.dsp.scenes import RATE_HZ, SAMPLES
from tests.support import shared_file

INDEX = np.arange(SAMPLES)


@pytest.fixture
def rng():
    return np.random.default_rng(2)


def detect(rng, arriving, analyser=None, rate_hz=RATE_HZ):
    """In noise at -60 dBFS."""
    samples = (arriving + scenes.noise(rng, -60, len(arriving))).astype(np.complex64)
    return (analyser or Analyser(rate_hz)).sense(samples).detection


def rates(detection):
    return sorted(round(radar.rate_hz) for radar in detection.radars)


def test_every_type_is_confirmed_at_the_certification_level():
    counts = study_detection.curves(6, [20], links_db=(None, 20))
    assert len(counts) == 2 * len(RADAR_TYPES)
    for flagged, bursts, confirmed, long_bursts in counts.values():
        assert (flagged, confirmed) == (bursts, long_bursts)


@pytest.mark.parametrize("snr_db", [20, 50, 80])
@pytest.mark.parametrize("radar", [Radar(2e-6, 1000), Radar(26e-6, 310), Radar(100e-6, 3000, 2e6)])
def test_rate_width_and_peak_at_any_level(rng, radar, snr_db):
    (found,) = detect(rng, scenes.pulses(rng, radar, snr_db - 60)).radars
    assert found.rate_hz == pytest.approx(radar.pulse_rate_hz, rel=1e-3)
    assert found.width_s == pytest.approx(radar.pulse_width_s, rel=0.1)
    # The scene's level is that of the overshoot, 0.7 dB over the flat top.
    assert found.peak_dbfs == pytest.approx(snr_db - 60.6, abs=0.5)


def test_a_weak_train_is_not_reported_at_half_its_rate(rng):
    for _ in range(25):
        radar = RADAR_TYPES["type3"].draw(rng)
        found = detect(rng, scenes.pulses(rng, radar, -46))
        assert rates(found) in ([], [pytest.approx(radar.pulse_rate_hz, abs=1)])


def test_a_score_is_the_gamma_tail():
    power = np.ones(4096, np.float32)
    power[1000:1016] = 5.15
    (score,) = find_pulses(power, Background(1.0, np.zeros(1), 0, 0, 32, 32), RATE_HZ).score
    assert score == pytest.approx(-stats.gamma.logsf(16 * 5, 16), abs=0.3)


@pytest.mark.parametrize(("links_db", "slots"), [(20, 4), (40, 1), (45, 4), (50, 16)])
def test_strong_links_raise_no_pulses(rng, links_db, slots):
    for _ in range(8):
        arriving = study_detection.links(rng, 40, slots)  # -25 dBFS in all
        samples = scenes.receive(rng, arriving, -25 - links_db)
        assert Analyser(RATE_HZ).sense(samples, slots).detection.verdict == "clear"


def test_narrow_noise_raises_no_pulses(rng):
    for width in (0.02, 0.1, 0.5):
        narrow = signal.lfilter(*signal.butter(4, width), scenes.noise(rng, -20))
        assert detect(rng, narrow).verdict == "clear"


def test_two_pulses_are_flagged_and_confirmed_only_for_a_known_radar(rng):
    radar, analyser = Radar(20e-6, 800, 3e6), Analyser(RATE_HZ)
    pair = scenes.pulses(rng, radar, -45, first=30000, count=2)
    assert [detect(rng, pair, analyser).verdict for _ in range(3)] == ["pulses"] * 3
    assert (
        detect(rng, scenes.pulses(rng, radar, -45, first=9, count=4), analyser).verdict == "radar"
    )
    assert rates(detect(rng, pair, analyser)) == [800]
    assert detect(rng, 0 * pair, analyser).verdict == "clear"


def test_evidence_adds_up_over_captures(rng):
    captures = [scenes.pulses(rng, Radar(0.5e-6, 330), -50.3) for _ in range(40)]
    running = Analyser(RATE_HZ)
    alone = sum(detect(rng, capture).verdict == "radar" for capture in captures)
    together = sum(detect(rng, capture, running).verdict == "radar" for capture in captures)
    assert together >= alone + 4


@pytest.mark.parametrize("radar", [Radar(52e-6, 3000), Radar(100e-6, 3000)])
@pytest.mark.parametrize("peak_dbfs", [-27, -26, -25, -24])
def test_dense_plain_pulses_a_little_over_the_dc_are_taken_out(rng, radar, peak_dbfs):
    for _ in range(3):
        links = scenes.pilots(rng, np.array([-45.0, -45.0]))
        samples = scenes.receive(rng, links + scenes.pulses(rng, radar, peak_dbfs), -65)
        found = Analyser(RATE_HZ).analyse(samples, 2, True)
        assert rates(found.detection) == [3000]
        assert scenes.decibels(found.noise) == pytest.approx(-65, abs=1.5)


def test_a_dense_train_over_a_narrow_residue_is_not_taken_for_noise(rng):
    residue = 10 ** (-55 / 20) * scenes.turn(0.01 * INDEX)
    samples = scenes.pulses(rng, Radar(100e-6, 3000), -25) + residue + scenes.noise(rng, -65)
    background = Background.of(samples, np.abs(samples) ** 2, RATE_HZ)
    assert -55 < scenes.decibels(background.noise) < -46  # the train's mean is -30


def test_a_burst_across_two_captures_is_one_train(rng):
    burst = scenes.pulses(rng, Radar(10e-6, 500), -40, 2 * SAMPLES, first=55000, count=4)
    links = scenes.pilots(rng, np.array([-40.0, -45.0]), 2 * SAMPLES)
    found = Analyser(RATE_HZ).analyse(scenes.receive(rng, links + burst, -60), 2, True, captures=2)
    assert rates(found.detection) == [500]
    assert scenes.decibels(found.power) == pytest.approx([-40, -45], abs=0.1)


@pytest.mark.parametrize(
    ("one", "other", "other_dbfs"),
    [
        (Radar(2e-6, 1000), Radar(2e-6, 1300), -20),
        (Radar(1e-6, 1000), Radar(20e-6, 730, 2e6), -48),
        (Radar(1e-6, 1000), Radar(26e-6, 2000), -30),
    ],
)
def test_two_radars_are_told_apart(rng, one, other, other_dbfs):
    both = scenes.pulses(rng, one, -20, first=100) + scenes.pulses(
        rng, other, other_dbfs, first=900
    )
    peaks = {round(each.rate_hz): each.peak_dbfs for each in detect(rng, both).radars}
    expected = {one.pulse_rate_hz: -20.5, other.pulse_rate_hz: other_dbfs - 0.5}
    assert peaks == pytest.approx(expected, abs=0.8)


@pytest.mark.parametrize("leak_hz", [30, 3000])
def test_a_loud_radars_carrier_leak_does_not_hide_a_weak_one(rng, leak_hz):
    leak = 0.01 * scenes.turn(INDEX * leak_hz / RATE_HZ)
    loud, weak = scenes.pulses(rng, Radar(), 10), scenes.pulses(rng, Radar(2e-6, 700), -44)
    assert rates(detect(rng, loud + leak + weak)) == [700, 1000]


def test_stray_pulses_beside_a_radar_are_reported(rng):
    radar = scenes.pulses(rng, Radar(), 0, first=100)
    assert not detect(rng, radar).other_pulses
    stray = scenes.pulses(rng, Radar(20e-6, 800), -40, first=30000, count=2)
    assert detect(rng, radar + stray).other_pulses


def test_a_passing_beam_is_one_radar_at_the_beams_peak(rng):
    beam = waveform(Radar(2e-6, 2000, rotation_s=0.1, beamwidth_deg=15), RATE_HZ)[:SAMPLES]
    (found,) = detect(rng, 0.2 * beam).radars
    assert found.peak_dbfs == pytest.approx(-18, abs=1)


@pytest.mark.parametrize("radar", [Radar(20e-6, 730, 3e6), Radar(13e-6, 730, phase_code_chips=13)])
def test_multipath_does_not_unmake_a_radar(rng, radar):
    echoes = signal.lfilter([0.6, 0, -0.6j, 0, 0.5], 1, scenes.pulses(rng, radar, -35))
    assert rates(detect(rng, echoes)) == [730]


def test_a_radar_that_hops_is_still_one(rng):
    hops = scenes.turn(INDEX * rng.uniform(-0.3, 0.3, 16)[INDEX // 4096])
    assert rates(detect(rng, scenes.pulses(rng, Radar(30e-6, 1000), -35, first=99) * hops)) == [
        1000
    ]


@pytest.mark.parametrize("packets", ["ofdm", "qpsk", "on-off"])
def test_regular_packets_are_pulses_and_never_radar(rng, packets):
    payload = {
        "ofdm": scenes.noise(rng, 0),
        "qpsk": 1j ** rng.integers(0, 4, SAMPLES),
        "on-off": np.tile(np.repeat(rng.integers(0, 2, 2048), 2), 16),  # the same reply each time
    }[packets]
    assert detect(rng, 0.02 * payload * (INDEX % 4096 < 290)).verdict == "pulses"


def test_pulses_at_random_times_are_never_radar(rng):
    for count in (6, 30, 200) * 3:
        spikes = np.zeros(SAMPLES, np.complex64)
        spikes[rng.integers(SAMPLES, size=count)] = 0.02
        assert detect(rng, np.convolve(spikes, np.ones(4), "same")).verdict == "pulses"


@pytest.mark.parametrize("radar", [Radar(300e-6, 500), Radar(2e-6, 100), Radar(900e-6, 500)])
def test_a_radar_outside_the_range_is_not_clear(rng, radar):
    assert detect(rng, scenes.pulses(rng, radar, -30, first=2000)).verdict == "pulses"


def test_a_radar_is_found_under_a_stronger_carrier(rng):
    carrier = 0.03 * scenes.turn(INDEX * 0.0731)
    assert detect(rng, carrier).verdict == "clear"
    (found,) = detect(rng, carrier + scenes.pulses(rng, Radar(20e-6, 1000), -40)).radars
    assert (round(found.rate_hz), found.peak_dbfs) == (1000, pytest.approx(-40.7, abs=1))


def test_radar_is_confirmed_in_real_lte():
    samples, rate_hz = study_traffic.half_of(
        shared_file("data/lte_hackrf_iq/lte.sigmf-meta"), "first"
    )
    lte = study_traffic.sub_band(samples[:320000], rate_hz, 2.4e6)[:SAMPLES]
    mean_dbfs = scenes.decibels(np.mean(np.abs(lte) ** 2))
    rng = np.random.default_rng(3)
    assert Analyser(RATE_HZ).sense(lte).detection.verdict == "pulses"
    for kind in study_traffic.KINDS * 3:
        radar, _, burst = study_detection.burst_inside(
            rng, kind, mean_dbfs + 20, SAMPLES, RATE_HZ, 4
        )
        assert study_detection.confirms(Analyser(RATE_HZ).sense(lte + burst).detection, radar)
