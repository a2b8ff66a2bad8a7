"""The Pluto's traps, through the real pyadi-iio and libiio. The contract suite has the rest."""

import builtins
import contextlib
import dataclasses
import gc
import socket
import subprocess
import sys
import threading

import numpy as np
import pytest

from radios.clock import WallClock
from radios.drivers import open_radio
from radios.drivers.pluto import PlutoRadio, check_uri, fir, load_library
from radios.drivers.pluto.connection import Connection
from radios.emulator.virtual_pluto import description, transceiver
from radios.emulator.virtual_pluto.parsing import Refused
from radios.emulator.virtual_pluto.transceiver import Transceiver
from radios.errors import BadInput, RadioError
from radios.fleet import Band
from radios.node import Node
from radios.profile import load_profile
from tests import plutos
from tests.plutos import CENTER_HZ, LOSS_DB, RATE_HZ, line, tone
from tests.waiting import wait_for

DAC = "cf-ad9361-dds-core-lpc"


@pytest.fixture
def served():
    plutos.vendor_library()
    with plutos.two_plutos() as served:
        yield served


@pytest.fixture
def connect(served):
    with contextlib.ExitStack() as stack:

        def connect(name="a", rate_hz=RATE_HZ, timeout_s=5.0):
            radio = PlutoRadio(served.uris[name], load_profile("pluto"), timeout_s)
            stack.callback(radio.close)
            if rate_hz:
                radio.tune(CENTER_HZ, rate_hz)
            return radio

        yield connect


def send(radio):
    radio.start_transmit(0.5 * tone(500e3))
    radio.set_tx_gain(-20)
    return radio


def assert_silent(served):
    with contextlib.closing(plutos.Client(served.uris["a"])) as client:
        assert client.read("ad9361-phy OUTPUT voltage0 hardwaregain") == "-89.750000 dB"
        assert client.read("ad9361-phy OUTPUT TX_LO powerdown") == "1"
        assert {client.read(f"{DAC} OUTPUT altvoltage{n} scale") for n in range(4)} == {"0.000000"}
    assert not served.air.settings(0).tx_on
    assert served.air.settings(0).waveform is None


@pytest.mark.parametrize(
    "uri", ["", " ", "ip:", "ip::30431", "usb:", "ip: ", "pluto", "ip:host:0", "ip:h:99999", "ip:é"]
)
def test_a_uri_that_names_no_one_radio_is_refused(uri):
    with pytest.raises(BadInput, match="does not name one Pluto"):
        check_uri(uri)


def test_the_uri_is_checked_before_the_library_sees_it(monkeypatch):
    def never(*_):
        pytest.fail("libiio was reached")

    def unknown(*_):
        raise socket.gaierror

    monkeypatch.setattr(plutos.vendor_library()[1], "Context", never)
    monkeypatch.setattr(socket, "getaddrinfo", unknown)
    with pytest.raises(BadInput):
        open_radio("pluto", "")
    with pytest.raises(RadioError, match="does not resolve"):
        open_radio("pluto", "ip:misspelt.invalid")


def test_a_closed_port_gives_the_cause():
    plutos.vendor_library()
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(RadioError, match="refused"):
            open_radio("pluto", f"ip:127.0.0.1:{unused.getsockname()[1]}")


@pytest.mark.parametrize(
    ("error", "mend"),
    [
        (ModuleNotFoundError("adi"), "pip install pyadi-iio"),
        (FileNotFoundError(2, "libiio version 1.x required, found version 0"), "pylibiio==0.25"),
        (
            AttributeError("/bin/python: undefined symbol: iio_get_backends_count"),
            "install libiio0",
        ),
        (AttributeError("libiio.so.1: undefined symbol: iio_get_backends_count"), "1.0 is not"),
    ],
)
def test_a_broken_install_names_its_mend(monkeypatch, error, mend):
    def importing(name, *rest, real=builtins.__import__):
        if name == "adi":
            raise error
        return real(name, *rest)

    monkeypatch.setattr(builtins, "__import__", importing)
    with pytest.raises(RadioError, match=mend):
        load_library()


def test_connecting_silences_a_unit_fresh_from_boot(served, connect):
    assert served.air.settings(0).tx_on
    connect(rate_hz=None)
    assert_silent(served)


def test_it_undoes_whatever_the_last_user_left(served, connect):
    with plutos.plain_pluto(served.uris["a"]) as careless:
        careless.sample_rate, careless.tx_hardwaregain_chan0 = 1_000_000, 0
        careless.dds_single_tone(100_000, 0.9)
        careless.rx_dec8_filter_en = careless.tx_int8_filter_en = True
        careless.loopback = 1
        careless._rxadc.set_kernel_buffers_count(1)
        careless._set_iio_attr("altvoltage0", "powerdown", True, 1)
        careless._set_iio_dev_attr_str("ensm_mode", "sleep")
    radio = connect()
    assert_silent(served)
    radio.set_rx_gain(20)
    send(connect("b"))
    assert line(radio.capture(8192).samples, 500e3)[0] == pytest.approx(-29, abs=0.2)


def test_connecting_mutes_a_unit_whose_buffer_another_program_holds(served, connect):
    send(connect())
    second = connect()
    assert_silent(served)
    with pytest.raises(RadioError, match="another program"):
        send(second)
    assert_silent(served)


@pytest.fixture
def refit(served, monkeypatch):
    """Restarts "a" as a variant, given a function of its transceiver's channels."""

    def refit(change):
        phy, *others = description.DEVICES
        devices = (dataclasses.replace(phy, channels=tuple(change(phy.channels))), *others)
        for module in (description, transceiver):
            monkeypatch.setattr(module, "DEVICES", devices)
        served.units["a"].restart()

    return refit


def with_own(name, value):
    """Gives another value to an attribute of the outputs, or with None takes it away."""

    def change(channel):
        own = {key: value if key == name else was for key, was in channel.own.items()}
        own = {key: text for key, text in own.items() if key != name or text}
        return dataclasses.replace(channel, own=own) if channel.output else channel

    return lambda channels: map(change, channels)


def test_firmware_that_advertises_attenuations_is_not_silenced_to_full_power(
    served, connect, refit
):
    refit(with_own("hardwaregain_available", "[0 250 89750]"))
    radio = connect()
    assert_silent(served)
    radio.start_transmit(tone(0))
    assert served.air.settings(0).tx_gain_db == pytest.approx(-89.75, abs=0.01)
    assert radio.set_tx_gain(-20.1) == -20.25


def test_firmware_that_lacks_an_attribute_is_silenced_and_named(served, connect, refit):
    refit(with_own("frequency_available", None))
    with pytest.raises(RadioError, match=r"no attribute frequency_available\. Update its firmware"):
        connect()
    assert_silent(served)


def test_firmware_that_must_burst_is_silenced_but_not_tuned(served, connect, monkeypatch):
    def refuse(*_):
        raise Refused

    monkeypatch.setattr(Transceiver, "_set_calibration_mode", refuse)
    radio = connect(rate_hz=None)
    assert_silent(served)
    with pytest.raises(RadioError, match=r"calibration tones.*Update its firmware"):
        radio.tune(CENTER_HZ, RATE_HZ)
    assert served.units["a"].bursts == 0


def test_a_second_transmitter_is_silenced_too(served, connect, refit, monkeypatch):
    second = description.Channel("voltage1", True, {"hardwaregain": "-10.000000 dB"})
    refit(lambda channels: [*channels, second])
    plain = Transceiver._plain_value
    monkeypatch.setattr(
        Transceiver,
        "_plain_value",
        lambda chip, file, text: text if "_voltage1_" in file else plain(chip, file, text),
    )
    connect()
    with contextlib.closing(plutos.Client(served.uris["a"])) as client:
        assert client.read("ad9361-phy OUTPUT voltage1 hardwaregain") == "-89.75"


def test_it_never_sets_off_a_calibration_burst(served, connect):
    radio = send(connect())
    radio.shift_frequency(40e3)
    radio.tune(3.6e9, 30.72e6)
    radio.tune(433e6, 1e6)
    assert served.units["a"].bursts == 0


@pytest.mark.parametrize("rate_hz", [521e3, 2.048e6, 4.096e6, 20e6, 61.44e6])
def test_no_rate_loses_the_filters_6_db(connect, rate_hz):
    sender, listener = connect("a", None), connect("b", rate_hz)
    assert sender.tune(CENTER_HZ, rate_hz).tx_loss_db == 0
    sender.start_transmit(10 ** (-4 / 20) * tone(rate_hz / 4, rate_hz))
    sender.set_tx_gain(-3)  # 0 dBm
    listener.set_rx_gain(0)
    level_dbfs, _ = line(listener.capture(8192).samples, rate_hz / 4, rate_hz)
    assert level_dbfs == pytest.approx(0 - LOSS_DB + 10, abs=0.1)


def test_the_filter_fits_the_chip_and_is_flat_where_signals_are():
    taps = fir.taps()
    assert len(taps) == 128
    assert np.abs(taps).max() < 32768
    response_db = 20 * np.log10(np.abs(np.fft.rfft(taps / 32768 / 4, 4001)))
    frequency = np.fft.rfftfreq(4001, 1 / 4)
    assert np.abs(response_db[frequency <= 0.4]).max() < 0.02
    assert response_db[frequency >= 0.55].max() < -69


def test_the_receive_gains_are_those_of_the_band(connect):
    radio = connect()
    assert radio.set_rx_gain(99) == 73
    assert radio.tune(2.41e9, RATE_HZ).rx_gain.max_db == 71
    assert radio.set_rx_gain(72) == 71
    with pytest.raises(RadioError, match="325 to 3800 MHz, not 310"):
        radio.tune(310e6, RATE_HZ)


def test_a_waveform_of_odd_length_fills_whole_words(served, connect):
    connect().start_transmit(tone(0, samples=1001))
    assert len(served.air.settings(0).waveform) == 2002


def test_a_setting_that_does_not_stick_is_an_error(served, connect, monkeypatch):
    radio, write = send(connect()), Transceiver.write
    monkeypatch.setattr(
        Transceiver, "write", lambda chip, file, text: write(chip, file, text.replace("-30", "-3"))
    )
    with pytest.raises(RadioError, match="hardwaregain reads -3 after -30 was written"):
        radio.set_tx_gain(-30)
    assert_silent(served)


@pytest.mark.parametrize(("step", "gain_db"), [("set_tx_gain", -15), ("await_capture", None)])
@pytest.mark.realtime
def test_after_a_timeout_it_is_silent_tuned_and_in_step(
    served, connect, monkeypatch, step, gain_db
):
    radio = send(connect(timeout_s=0.4))
    radio.set_rx_gain(33)
    carry_on = getattr(Connection, step)

    def stalling(*arguments):
        monkeypatch.undo()
        served.units["a"].stall(0.8)
        return carry_on(*arguments)

    monkeypatch.setattr(Connection, step, stalling)
    with pytest.raises(RadioError, match=r"timed out.*connected again"):
        radio.capture(4096) if gain_db is None else radio.set_tx_gain(gain_db)
    wait_for(lambda: served.air.settings(0).waveform is None)
    assert_silent(served)
    assert radio.set_tx_gain(-33) == -33
    assert radio.capture(4096).rx_gain_db == 33


def test_a_restarted_radio_is_silenced_and_retuned(served, connect):
    radio = send(connect())
    radio.shift_frequency(12e3)
    served.units["a"].restart()
    assert served.air.settings(0).tx_on
    with pytest.raises(RadioError, match="connected again, and silent"):
        radio.set_tx_gain(-20)
    assert_silent(served)
    tuned = served.air.settings(0)
    assert tuned.tx_hz + tuned.shift_hz == tuned.rx_hz + tuned.shift_hz == CENTER_HZ + 12e3
    assert tuned.sample_rate_hz == RATE_HZ
    assert served.units["a"].bursts == 0


@pytest.mark.parametrize(
    ("setting", "value"),
    [
        ("OUTPUT altvoltage1 frequency", 2_400_000_000),
        ("OUTPUT altvoltage0 frequency", 2_400_000_000),
        ("INPUT voltage0 sampling_frequency", 8_000_000),
    ],
)
@pytest.mark.parametrize(
    "use",
    [lambda r: r.start_transmit(tone(0)), lambda r: r.set_tx_gain(0), lambda r: r.capture(64)],
)
def test_a_unit_that_another_program_retuned_is_not_used(served, connect, setting, value, use):
    radio = send(connect())
    with contextlib.closing(plutos.Client(served.uris["a"])) as other:
        assert other.write(f"ad9361-phy {setting}", value) == 0
    with pytest.raises(RadioError, match="another program is using it"):
        use(radio)
    assert_silent(served)
    tuned = served.air.settings(0)
    assert (tuned.tx_hz, tuned.rx_hz, tuned.sample_rate_hz) == (CENTER_HZ, CENTER_HZ, RATE_HZ)


def test_a_radio_that_is_down_is_found_again_later(served, connect):
    radio = send(connect())
    served.units["a"].restart(down_s=60)
    with pytest.raises(RadioError, match="may still be transmitting"):
        radio.capture(4096)
    with pytest.raises(RadioError, match="cannot be opened"):
        radio.silence()
    served.units["a"].restart()
    assert len(radio.capture(4096).samples) == 4096
    assert_silent(served)


def test_another_unit_at_the_same_address_is_not_taken_for_ours(served, connect):
    radio, unit = connect(), served.units["a"]
    ours, unit.serial = unit.serial, "another"
    unit.restart()
    with pytest.raises(RadioError):
        radio.silence()
    with pytest.raises(RadioError, match="its serial is now another"):
        send(radio)
    unit.serial = ours


def test_a_node_refuses_the_wrong_serial(served, connect):
    band = Band(CENTER_HZ, RATE_HZ, 4096, 0.0)
    with pytest.raises(RadioError, match=f"its serial is {served.units['a'].serial}, not 1044"):
        Node("a", connect(rate_hz=None), "pluto", band, WallClock(), serial="1044")
    assert_silent(served)


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.realtime
def test_silence_does_not_wait_for_a_capture(served, connect, monkeypatch, restart):
    radio, outcomes, waiting = send(connect(rate_hz=521e3)), [], threading.Event()
    wait = Connection.await_capture
    monkeypatch.setattr(Connection, "await_capture", lambda unit: waiting.set() or wait(unit))

    def capture():
        try:
            outcomes.append(len(radio.capture(2**22 if restart else 2**19).samples))
        except RadioError:
            outcomes.append("failed")

    thread = threading.Thread(target=capture)
    thread.start()
    waiting.wait()
    if restart:
        served.units["a"].restart()
    with contextlib.suppress(RadioError):
        radio.silence()
    assert 2**19 not in outcomes
    thread.join()
    assert outcomes == ["failed" if restart else 2**19]
    assert_silent(served)


def test_a_kept_error_holds_no_buffer_for_the_collector(served, connect):
    radio = send(connect())
    served.units["a"].restart()
    with pytest.raises(RadioError) as caught:
        radio.capture(4096)
    buffers = [each for each in gc.get_objects() if type(each) is plutos.vendor_library()[1].Buffer]
    assert caught.value.__cause__
    assert not [buffer for buffer in buffers if buffer._buffer]


def test_a_script_that_never_closes_exits_cleanly_and_silent(served):
    script = (
        "import gc, sys, numpy as np; from radios.drivers import open_radio\n"
        "radio = open_radio('pluto', sys.argv[1]); radio.tune(915e6, 4.096e6)\n"
        "radio.capture(4096); radio.start_transmit(np.ones(64)); radio.set_tx_gain(-5)\n"
        "radio.cycle = radio; del radio; gc.collect()"
    )
    done = subprocess.run([sys.executable, "-c", script, served.uris["a"]], capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    assert_silent(served)
