import numpy as np
import pytest

from radios.dsp.comb import max_slots, offset_tolerance_hz
from radios.dsp.presets import RADAR_TYPES
from radios.dsp.signals import Comb, Radar, Tone
from radios.dsp.waveforms import WAVEFORM_LEVEL_DBFS, pulse, radar_buffer_samples, waveform
from radios.errors import BadInput
from tests.radios.dsp.scenes import RATE_HZ, decibels

RADARS = [Radar(), Radar(0.1e-6, 2970), *(kind.typical for kind in RADAR_TYPES.values())]


def pulse_starts(buffer):
    on = np.abs(buffer) > 0
    return np.flatnonzero(on & ~np.roll(on, 1))


@pytest.mark.parametrize("signal", [Comb(0, 1), Comb(63, 64), Tone(1e6), Tone(-123456.7), *RADARS])
def test_a_buffer_fits_a_radio_and_has_its_stated_power(signal):
    buffer = waveform(signal, RATE_HZ)
    power = np.abs(buffer.astype(complex)) ** 2
    stated = power.max() if isinstance(signal, Radar) else power.mean()
    assert decibels(stated) == pytest.approx(WAVEFORM_LEVEL_DBFS, abs=1e-4)
    assert power.max() <= 1
    assert len(buffer) >= 4096
    assert len(buffer) % 4 == 0
    assert buffer.dtype == np.complex64
    assert not buffer.flags.writeable


@pytest.mark.parametrize(("slot", "slots"), [(0, 1), (4, 16), (36, 37)])
def test_a_comb_is_six_equal_tones_with_no_seam(slot, slots):
    buffer = waveform(Comb(slot, slots), RATE_HZ)
    power = np.abs(np.fft.fft(buffer)) ** 2
    lines = power > 1e-9 * power.max()  # a seam would leak into every bin
    expected_hz = (np.arange(-3, 3) * (slots + 1) + slot + 1.25) * RATE_HZ / (8 * (slots + 1))
    assert np.sort(np.fft.fftfreq(len(buffer), 1 / RATE_HZ)[lines]) == pytest.approx(expected_hz)
    assert power[lines] == pytest.approx(power.max(), rel=1e-5)


@pytest.mark.parametrize("offset_hz", [1e6, -123456.7, 777777.0])
def test_a_tone_is_within_a_hertz_across_the_seam(offset_hz):
    buffer = waveform(Tone(offset_hz), RATE_HZ).astype(complex)
    frequency_hz = np.angle(np.roll(buffer, -1) * buffer.conj()) * RATE_HZ / (2 * np.pi)
    assert np.abs(frequency_hz - offset_hz).max() < 1


@pytest.mark.parametrize("rate_hz", [521e3, RATE_HZ, 30.72e6])
@pytest.mark.parametrize("pulse_rate_hz", [300, 1013.7, 2990])
def test_the_pulse_rate_holds_across_the_seam(rate_hz, pulse_rate_hz):
    buffer = waveform(Radar(10e-6, pulse_rate_hz), rate_hz)
    starts = pulse_starts(buffer)
    intervals = np.diff(np.append(starts, starts[0] + len(buffer)))
    assert rate_hz / intervals.mean() == pytest.approx(pulse_rate_hz, rel=1e-3)
    assert np.ptp(intervals) <= 1


def test_a_burst_has_its_pulses_and_its_period():
    buffer = waveform(Radar(1e-6, 1000, pulses_per_burst=7, burst_period_s=0.05), RATE_HZ)
    assert len(buffer) == 0.05 * RATE_HZ
    assert pulse_starts(buffer).tolist() == [4096 * n for n in range(7)]


def test_a_rotating_beam_has_its_width_and_its_sidelobes():
    radar = Radar(1e-6, 1000, rotation_s=0.36, beamwidth_deg=20.5, sidelobe_db=-30)
    level_db = decibels(np.abs(waveform(radar, 1e6)[::1000]) ** 2) - WAVEFORM_LEVEL_DBFS
    assert np.count_nonzero(level_db > -3.01) == 21  # a pulse a degree
    assert np.median(level_db) == pytest.approx(-30, abs=0.01)


@pytest.mark.parametrize("down", [False, True])
def test_only_the_part_of_a_sweep_inside_the_band_is_sent(down):
    shape = pulse(Radar(100e-6, 1000, 50e6, chirp_down=down), RATE_HZ)
    loud = shape[np.abs(shape) > 0.5]
    assert len(loud) / RATE_HZ == pytest.approx(100e-6 * 0.9 * RATE_HZ / 50e6, rel=0.1)
    frequency_hz = np.angle(loud[1:] * loud[:-1].conj()) * RATE_HZ / (2 * np.pi)
    slope = np.polyfit(np.arange(len(loud) - 1) / RATE_HZ, frequency_hz, 1)[0]
    assert slope == pytest.approx((-1 if down else 1) * 50e6 / 100e-6, rel=0.05)


@pytest.mark.parametrize("chips", [2, 3, 4, 5, 7, 11, 13])
def test_phase_codes_have_the_barker_property(chips):
    code = pulse(Radar(chips * 1e-6, 1000, phase_code_chips=chips), 1e6)
    correlation = np.sort(np.abs(np.correlate(code, code, "full")))
    assert correlation[-2:] == pytest.approx([1, chips], abs=1e-4)


def test_a_turn_too_long_for_the_buffer_names_the_key():
    with pytest.raises(BadInput, match=r"holds 4\.1 s.*Shorten rotation_s"):
        radar_buffer_samples(Radar(rotation_s=10), RATE_HZ)


def test_draws_cover_a_type_and_stay_inside_it():
    rng = np.random.default_rng(0)
    drawn = [RADAR_TYPES["type4"].draw(rng) for _ in range(300)]
    assert {radar.pulses_per_burst for radar in drawn} == {2, 4, 6, 8}
    assert {round(radar.pulse_width_s * 1e6) for radar in drawn} == set(range(10, 31))
    assert {radar.chirp_down for radar in drawn} == {False, True}


def test_the_size_rule_and_the_tolerance():
    assert [max_slots(RATE_HZ, n) for n in (256, 4096, 4352, 65536)] == [0, 15, 16, 64]
    assert offset_tolerance_hz(16, RATE_HZ, 65536) == pytest.approx(RATE_HZ / 544 - 250)
