"""The USRP driver's traps, through Debian's UHD. The contract suite covers the rest."""

import contextlib
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from radios.drivers.usrp.address import parse_address
from radios.drivers.usrp.library import check_version, uhd_problem
from radios.drivers.usrp.tuning import lo_offset_hz
from radios.errors import BadInput, CaptureLost, RadioError
from radios.profile import load_profile
from tests.support import ROOT
from tests.usrp_rig.rig import LOSS_DB, NO_NETWORK, Rig, agent_python, device_uri
from tests.waiting import wait_for

CENTER_HZ, RATE_HZ = 915e6, 1.024e6
TONE = (0.5 * np.exp(2j * np.pi * np.arange(1000) / 10)).astype(np.complex64)
# SoapySDR's codes, which the bridge turns into UHD's.
TIMEOUT, STREAM_ERROR, CORRUPTION, OVERFLOW, TIME_ERROR, UNDERFLOW = -1, -2, -3, -4, -6, -7


@pytest.fixture(scope="module")
def rig():
    with contextlib.closing(Rig()) as rig:
        yield rig


@pytest.fixture
def usrp(rig):
    """Opens radios, tuned unless told otherwise, and closes them afterwards."""
    with contextlib.ExitStack() as stack:

        def open_usrp(tuned=True, **options):
            radio = stack.enter_context(contextlib.closing(rig.open(**options)))
            if tuned:
                radio.tune(CENTER_HZ, RATE_HZ)
            return radio

        yield open_usrp


def power_dbfs(capture):
    return 10 * np.log10(np.mean(np.abs(capture.samples) ** 2))


def is_silent(radio):
    return radio.device("tx_gain") == 0 and not radio.device("in_burst")


@pytest.mark.parametrize(
    ("model", "clock_hz"), [("b200", 32.768e6), ("b210", 32.768e6), ("x310", 184.32e6),
                            ("n310", 122.88e6)]
)  # fmt: skip
def test_each_model_gives_the_level_of_its_profile(usrp, model, clock_hz):
    profile = load_profile(model)
    sender = usrp(
        model=model,
        clock_hz=clock_hz,
        tx_gain_max=profile.tx_gain.max_db,
        tx_gain_step=profile.tx_gain.step_db,
        tx_dbm_at_0=profile.tx_full_scale_dbm,
    )
    listener = usrp()
    sender.start_transmit(TONE)
    assert sender.set_tx_gain(30.2) == 30
    expected_dbfs = profile.tx_full_scale_dbm + 30 - 6.02 - LOSS_DB
    assert power_dbfs(listener.capture(20000)) == pytest.approx(expected_dbfs, abs=0.1)


def test_opening_turns_down_what_the_last_user_left(usrp):
    radio = usrp(tuned=False, tx_gain=80, agc=1)
    assert is_silent(radio)
    assert not radio.device("agc")
    assert radio.device("rx_on_RX2")


def test_reports_its_serial_and_the_library(usrp):
    radio = usrp(tuned=False)
    info = radio.tune(CENTER_HZ, RATE_HZ)
    assert info.serial == radio.serial
    assert info.versions["uhd"].startswith("4.")


def test_the_wrong_model_is_refused(usrp):
    with pytest.raises(RadioError, match=r"0 to 31\.5 dB, so it is no USRP B200"):
        usrp(model="b200", tx_gain_max=31.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"serial": "ABSENT"}, "failed to open"),
        ({"more_args": ",channel=1"}, "no channel 1"),
        ({"more_args": ",rx_antenna=RX9"}, "one of TX/RX, RX2"),
        ({"more_args": ",clock_source=external", "ref_locked": 0}, "10 MHz"),
        ({"lo_locked": 0}, "does not lock"),
        ({"clock_hz": 200e6}, "master_clock_rate"),
        ({"RF_max": 800e6}, "tuned to .* not 915000000"),
    ],
)
def test_a_radio_that_cannot_do_as_asked_says_why(usrp, options, message):
    with pytest.raises(RadioError, match=message):
        usrp(**options)


@pytest.mark.parametrize("gain_db", [200, 89.8, -5, float("nan"), float("inf")])
def test_gains_that_uhd_would_clip_never_reach_it(usrp, gain_db):
    radio = usrp()
    with pytest.raises(RadioError, match="outside"):
        radio.set_tx_gain(gain_db)
    assert radio.device("tx_gain") == 0


def test_a_gain_that_reads_back_wrong_silences(usrp):
    radio = usrp(gain_error_db=3)
    radio.start_transmit(TONE)
    with pytest.raises(RadioError, match="33 dB for 30 dB"):
        radio.set_tx_gain(30)
    assert is_silent(radio)


def test_the_oscillator_is_outside_the_band_and_inside_the_filter(usrp):
    radio = usrp()
    for side in ("rx", "tx"):
        offset_hz = abs(radio.device(f"{side}_RF") - CENTER_HZ)
        assert RATE_HZ / 2 < offset_hz <= radio.device(f"{side}_bw") / 2 - RATE_HZ / 2


def test_the_oscillator_goes_below_the_band_at_the_top_of_its_range(usrp):
    assert usrp(RF_max=CENTER_HZ).device("tx_RF") == CENTER_HZ - RATE_HZ


def test_no_offset_where_there_is_no_room(usrp):
    assert usrp(bw_max=2e6).device("rx_RF") == CENTER_HZ
    assert lo_offset_hz(20e6, 40e6) == 0
    assert lo_offset_hz(10e6, 32e6) == pytest.approx(7.8e6)


def test_a_shift_leaves_the_oscillator_alone(usrp):
    sender, listener = usrp(), usrp()
    sender.start_transmit(TONE)
    sender.set_tx_gain(70)
    retunes = sender.device("retunes")
    sender.shift_frequency(-3000)
    spectrum = np.abs(np.fft.fft(listener.capture(10240).samples))
    assert spectrum.argmax() * 100 == RATE_HZ / 10 - 3000
    assert sender.device("retunes") == retunes


@pytest.mark.parametrize(
    "waveform", [TONE.astype(np.complex128), np.repeat(TONE, 2)[::2]], ids=["complex128", "strided"]
)
def test_partial_sends_and_other_arrays_keep_the_waveform_whole(usrp, waveform):
    sender, listener = usrp(tx_partial=1, tx_packet=777), usrp()
    sender.start_transmit(waveform)
    sender.set_tx_gain(89)
    heard = listener.capture(50000).samples
    assert np.angle(heard[1:] / heard[:-1]) == pytest.approx(2 * np.pi / 10, abs=0.01)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"rx_fault": OVERFLOW}, "overflow"),
        ({"rx_fault": STREAM_ERROR}, "broken chain"),
        ({"rx_fault": CORRUPTION}, "bad packet"),
        ({"rx_fault": TIME_ERROR}, "late"),
        ({"rx_fault": TIMEOUT, "rx_skip": 500}, "time stamps"),
    ],
)
def test_a_broken_capture_is_dropped_and_leaves_nothing_stale(usrp, fault, message):
    sender, listener = usrp(), usrp()
    listener.set_device(rx_fault_after=3, **fault)
    with pytest.raises(CaptureLost, match=message):
        listener.capture(20000)
    sender.start_transmit(TONE)
    sender.set_tx_gain(80)
    assert np.abs(listener.capture(20000).samples).min() > 0.01


@pytest.mark.parametrize(
    ("code", "out_of_sequence", "message"),
    [("alignment", False, "alignment"), ("overflow", True, "lost packet")],
)
def test_errors_that_the_bridge_cannot_give_drop_a_capture_too(
    rig, usrp, code, out_of_sequence, message
):
    sender, listener = usrp(), usrp()
    rig.ask("spoil", listener.args, code, out_of_sequence)
    with pytest.raises(CaptureLost, match=message):
        listener.capture(20000)
    sender.start_transmit(TONE)
    sender.set_tx_gain(80)
    assert np.abs(listener.capture(20000).samples).min() > 0.01


def test_a_short_read_is_completed(usrp):
    radio = usrp(rx_fault_after=3, rx_fault=TIMEOUT)
    assert len(radio.capture(20000).samples) == 20000


def test_a_stalled_capture_ends_and_does_not_hold_up_silence(rig, usrp):
    radio = usrp(rx_stalled=1)
    radio.start_transmit(TONE)
    radio.set_tx_gain(50)
    rig.ask("call_soon", 0.1, radio.args, "silence")
    with pytest.raises(RadioError, match="gave 0 of"):
        radio.capture(1000)
    assert is_silent(radio)


def test_underflows_and_lost_packets_are_counted(usrp):
    radio = usrp()
    radio.start_transmit(TONE)
    for event in (UNDERFLOW, UNDERFLOW, STREAM_ERROR):
        radio.set_device(tx_event=event)
        wait_for(lambda: not radio.device("tx_event"))
    wait_for(lambda: radio.transmit_gaps() == {"underflow": 2, "seq_error": 1})


def test_a_stalled_transmitter_fails_the_next_order(usrp):
    radio = usrp(tx_stalled=1)
    radio.start_transmit(TONE)

    def renew_for_a_while():
        for _ in range(200):
            radio.set_tx_gain(10)
            time.sleep(0.05)

    with pytest.raises(RadioError, match="took no samples"):
        renew_for_a_while()
    assert radio.device("tx_gain") == 0


def test_an_unplugged_radio_is_a_radio_error(usrp):
    radio = usrp()
    radio.start_transmit(TONE)
    radio.set_device(unplugged=1)
    with pytest.raises(RadioError):
        radio.set_tx_gain(10)
    radio.set_device(unplugged=0)


def test_one_pair_of_streamers_serves_its_whole_life(usrp):
    radio = usrp()
    for _ in range(300):
        radio.capture(256)
    radio.tune(2.4e9, RATE_HZ)
    radio.start_transmit(TONE)
    radio.start_transmit(TONE)
    assert radio.device("streamers") == 2
    radio.close()
    assert is_silent(radio)
    assert radio.device("handles") == 0


@pytest.mark.parametrize(
    "uri", ["", "type=b200", "serial=", "serial=A,channel=x", "serial=A,rx_antenna=TX/RX"]
)
def test_a_uri_must_name_one_radio_and_two_ports(uri):
    with pytest.raises(BadInput):
        parse_address(uri)


def test_our_own_arguments_are_kept_from_uhd():
    address = parse_address(" type=b200, serial=A ,channel=1,rx_antenna=RX1")
    assert (address.device_args, address.channel) == ("type=b200,serial=A", 1)


def test_an_old_uhd_is_refused():
    check_version("4.2.0.0")
    with pytest.raises(RadioError, match=r"4\.2 or later"):
        check_version("3.15.0.0-4")


def test_a_uhd_built_for_numpy_1_is_refused_under_numpy_2(tmp_path):
    assert uhd_problem(agent_python()) is None
    if np.__version__.startswith("1."):
        pytest.skip("this interpreter has numpy 1")
    (tmp_path / "uhd").symlink_to(Path("/usr/lib/python3/dist-packages/uhd"))
    code = (
        "from radios.drivers.usrp import UsrpRadio; from radios.profile import load_profile;"
        f"UsrpRadio({device_uri('ABSENT')!r}, load_profile('b200'))"
    )
    command = [*NO_NETWORK, "env", f"PYTHONPATH={tmp_path}:{ROOT}", sys.executable, "-c", code]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 1
    assert "built for numpy 1" in done.stderr
    assert "testbed agent-env" in done.stderr


def test_a_missing_interpreter_names_the_mend(tmp_path):
    assert "testbed agent-env" in uhd_problem(str(tmp_path / "python"))
