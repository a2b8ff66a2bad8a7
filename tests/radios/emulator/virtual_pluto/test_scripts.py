"""Users' own scripts and tools, unmodified: they work, and careless ones fail as on a bench."""

import shutil
import subprocess
import sys
import time

import numpy as np
import pytest

from tests import plutos
from tests.plutos import CENTER_HZ, LOSS_DB, RATE_HZ, line, tone
from tests.support import missing_tool
from tests.waiting import wait_for

TONE_HZ = 500e3


@pytest.fixture
def sdrs(served):
    with plutos.plain_pluto(served.uris["a"]) as a, plutos.plain_pluto(served.uris["b"]) as b:
        for sdr in (a, b):
            sdr.sample_rate = int(RATE_HZ)
        a.tx_lo = b.rx_lo = int(CENTER_HZ)
        a.tx_cyclic_buffer, a.tx_hardwaregain_chan0 = True, -20
        b.gain_control_mode_chan0, b.rx_hardwaregain_chan0, b.rx_buffer_size = "manual", 20, 8192
        yield a, b


def fresh(sdr, near_hz=TONE_HZ):
    sdr.rx_destroy_buffer()
    return line(sdr.rx() / 2048, near_hz, sdr.sample_rate)


def predicted_dbfs(amplitude, filter_db=-6.02):
    return 20 * np.log10(amplitude) + 7 + filter_db - 20 - LOSS_DB + 20 + 10


@pytest.mark.parametrize(
    ("tx_rate_hz", "rx_rate_hz", "filter_db"),
    [(1e6, 1e6, -6.02), (4.096e6, 4.096e6, -6.02), (2.048e6, 5e6, -6.02), (25e6, 25e6, 0)],
)
def test_a_tone_reads_the_level_that_the_gains_predict(sdrs, tx_rate_hz, rx_rate_hz, filter_db):
    a, b = sdrs
    a.sample_rate, b.sample_rate = int(tx_rate_hz), int(rx_rate_hz)
    a.tx(2**14 * tone(tx_rate_hz / 8, tx_rate_hz))
    assert fresh(b, tx_rate_hz / 8)[0] == pytest.approx(predicted_dbfs(0.5, filter_db), abs=0.2)


def test_another_channel_hears_nothing(sdrs):
    a, b = sdrs
    a.tx(2**14 * tone(TONE_HZ))
    b.rx_lo = int(CENTER_HZ + 10e6)
    assert fresh(b)[0] < predicted_dbfs(0.5) - 40


def test_an_unscaled_waveform_sends_nothing(sdrs):
    a, b = sdrs
    a.tx(0.9 * tone(TONE_HZ))
    assert fresh(b)[0] < predicted_dbfs(0.5) - 40


@pytest.mark.parametrize(("kernel_buffers", "stale"), [(4, 3), (1, 0)])
def test_reads_after_a_pause_are_stale(sdrs, kernel_buffers, stale):
    a, b = sdrs
    b._rxadc.set_kernel_buffers_count(kernel_buffers)
    a.tx(2**14 * tone(TONE_HZ))
    b.rx()
    time.sleep(0.03)
    a.tx_hardwaregain_chan0 = -40
    levels_dbfs = np.array([line(b.rx() / 2048, TONE_HZ)[0] for _ in range(5)])
    expected_db = [0] * stale + [-20] * (5 - stale)
    assert levels_dbfs - predicted_dbfs(0.5) == pytest.approx(expected_db, abs=0.5)


def test_samples_come_no_faster_than_real_time(sdrs):
    _, b = sdrs
    b.rx_buffer_size, start_s = 2**18, time.monotonic()
    b.rx()
    assert time.monotonic() - start_s >= 2**18 / RATE_HZ


def test_a_slow_reader_raises_the_overflow_flag(sdrs):
    _, b = sdrs
    b.rx()
    time.sleep(0.02)
    assert b._rxadc.reg_read(0x80000088) & 4
    b.rx_destroy_buffer()
    b._rxadc.reg_write(0x80000088, 4)
    assert not b._rxadc.reg_read(0x80000088) & 4


def test_the_agc_hides_a_change_of_level_and_rssi_shows_it(sdrs):
    a, b = sdrs
    b.gain_control_mode_chan0 = "slow_attack"
    a.tx(2**14 * tone(TONE_HZ))
    seen = []
    for a.tx_hardwaregain_chan0 in (-10, -30):
        seen.append((fresh(b)[0], b._get_iio_attr("voltage0", "rssi", False)))
    assert np.diff(seen, axis=0)[0] == pytest.approx([0, 20], abs=2.5)


def test_a_tone_left_in_the_generators_returns_when_the_buffer_goes(sdrs):
    a, b = sdrs
    a.dds_single_tone(-1_000_000, 0.25)
    assert fresh(b, -1e6)[0] == pytest.approx(predicted_dbfs(0.25), abs=0.2)
    a.tx(2**14 * tone(TONE_HZ))
    assert fresh(b, -1e6)[0] < predicted_dbfs(0.25) - 40
    a.tx_destroy_buffer()
    assert fresh(b, -1e6)[0] == pytest.approx(predicted_dbfs(0.25), abs=0.2)


def test_the_carrier_leaks_until_the_oscillator_is_off(sdrs):
    a, b = sdrs
    a.tx_lo, a.tx_hardwaregain_chan0 = int(CENTER_HZ + TONE_HZ), 0
    leak_dbfs = fresh(b)[0]
    a._set_iio_attr("altvoltage1", "powerdown", True, 1)
    assert fresh(b)[0] < leak_dbfs - 20


@pytest.mark.realtime
def test_a_muted_unit_still_bursts_when_it_calibrates(sdrs):
    a, b = sdrs
    a.tx_hardwaregain_chan0 = -89.75
    a._set_iio_attr("altvoltage1", "powerdown", True, 1)
    b.rx_hardwaregain_chan0, b.rx_buffer_size = 0, 2**20
    b._rx_init_channels()
    a.tx_rf_bandwidth = 4_000_000
    blocks = (b.rx() / 2048).reshape(-1, 4096).var(axis=1)
    assert 10 * np.log10(blocks.max()) == pytest.approx(7 - LOSS_DB + 10, abs=0.5)
    assert blocks.min() < 1e-5


def test_xo_correction_cancels_the_clock_error(served, sdrs):
    a, b = sdrs
    a.tx(2**14 * tone(TONE_HZ))
    errors_ppm = [served.air.clock_error_ppm(n) for n in (0, 1)]
    apart_hz = (errors_ppm[0] - errors_ppm[1]) * CENTER_HZ * 1e-6
    assert abs(apart_hz) > 2e3
    assert fresh(b)[1] - TONE_HZ == pytest.approx(apart_hz, abs=200)
    for sdr, error_ppm in zip(sdrs, errors_ppm, strict=True):
        sdr._set_iio_dev_attr_str("xo_correction", round(40e6 + 40 * error_ppm))
    assert fresh(b)[1] == pytest.approx(TONE_HZ, abs=200)
    served.units["a"].jump_frequency(-7e3)
    assert fresh(b)[1] == pytest.approx(TONE_HZ - 7e3, abs=200)


def test_digital_loopback_returns_the_top_twelve_bits(sdrs):
    a, _ = sdrs
    a.loopback = 1
    a.tx(np.full(1024, 1615 - 3200j))
    assert set(a.rx()) == {100 - 200j}


def test_a_stream_ends_when_it_is_no_longer_fed(served, sdrs):
    a, b = sdrs
    a.tx_cyclic_buffer = False
    a.tx(2**14 * tone(TONE_HZ))
    assert np.abs(served.air.settings(0).waveform).mean() == pytest.approx(0.5, abs=0.01)
    time.sleep(0.01)
    assert fresh(b)[0] < predicted_dbfs(0.5) - 40
    assert a._txdac.reg_read(0x80000088) & 1


def test_a_dead_client_loses_its_buffer_but_leaves_gain_and_oscillator(served):
    plutos.vendor_library()
    script = (
        "import sys, adi, numpy as np\n"
        "sdr = adi.Pluto(sys.argv[1]); sdr.tx_cyclic_buffer = True\n"
        "sdr.tx_hardwaregain_chan0 = -7; sdr.tx(np.full(64, 9000j)); print(flush=True); input()"
    )
    command = [sys.executable, "-c", script, served.uris["a"]]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as user:
        user.stdout.readline()
        sending = served.air.settings(0).waveform is not None
        user.kill()
    assert sending
    wait_for(lambda: served.air.settings(0).waveform is None)
    assert (served.air.settings(0).tx_on, served.air.settings(0).tx_gain_db) == (True, -7)


def test_libiios_tools_work(served):
    if not shutil.which("iio_info"):
        missing_tool("libiio-utils")

    def run(tool, *arguments):
        done = subprocess.run([tool, "-u", served.uris["a"], *arguments], capture_output=True)
        assert (done.returncode, done.stderr) == (0, b"")
        return done.stdout

    listing = run("iio_info").decode()
    assert served.units["a"].serial in listing
    assert "hardwaregain value: -10.000000 dB" in listing
    assert b"-10.000000" in run("iio_attr", "-o", "-c", "ad9361-phy", "voltage0", "hardwaregain")
    assert len(run("iio_readdev", "-b", "1024", "-s", "3000", "cf-ad9361-lpc")) == 12000
