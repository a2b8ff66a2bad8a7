"""The iiod protocol's framing, and what garbage does to the server."""

import contextlib
import socket
import struct
from errno import EBADF, EBUSY, EINVAL, ENOENT, ENOMEM, ENXIO

import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from radios.emulator.virtual_pluto import RemoteControl
from radios.emulator.virtual_pluto.description import DEVICES
from radios.errors import BadInput, RadioError
from tests import plutos
from tests.waiting import wait_for

ADC, DAC = "cf-ad9361-lpc", "cf-ad9361-dds-core-lpc"
GAIN = "ad9361-phy OUTPUT voltage0 hardwaregain"


def test_it_listens_on_loopback_only(served):
    ports = {int(uri.split(":")[2]) for uri in served.uris.values()}
    listening = [c.laddr for c in psutil.Process().net_connections() if c.status == "LISTEN"]
    assert {(a.ip, a.port) for a in listening if a.port in ports} == {
        ("127.0.0.1", p) for p in ports
    }


@pytest.mark.parametrize(
    ("request_", "reply"),
    [
        ("ZPRINT", -EINVAL),
        ("BINARY", -EINVAL),
        ("\r\n\r\ntimeout 2500", 0),
        ("READ " + "x" * 5000, -EINVAL),
        (f"OPEN {ADC} 1024 003", -EINVAL),
        (f"OPEN {ADC} 0 00000003", -EINVAL),
        (f"OPEN {ADC} 4000000000 00000003", -ENOMEM),
        ("OPEN ad9361-phy 1024 00000003", -EINVAL),
        (f"READBUF {ADC} 4096", -EBADF),
        (f"WRITEBUF {DAC} 4096", -EBADF),
        (f"CLOSE {ADC}", -ENXIO),
        (f"SET {ADC} BUFFERS_COUNT 0", -EINVAL),
        (f"GETTRIG {ADC}", -ENOENT),
    ],
    ids=lambda value: str(value).strip()[:40],
)
def test_replies(client, request_, reply):
    assert client.ask(request_) == reply
    assert client.read(GAIN) == "-10.000000 dB"


def test_an_overlong_value_is_taken_in_and_refused(client):
    assert client.write(GAIN, "1" * 3_000_000) == -EINVAL
    assert client.read(GAIN) == "-10.000000 dB"


def test_all_attributes_can_be_read_at_once(client):
    count = client.ask("READ ad9361-phy INPUT temp0")
    assert client.stream.read(count + 1) == struct.pack(">i", 6) + b"35000\0\0\0\n"


def test_each_read_of_a_buffer_has_the_mask_and_any_length(client):
    assert client.ask(f"OPEN {ADC} 1024 00000001") == 0
    assert client.ask(f"SET {ADC} BUFFERS_COUNT 2") == -EBUSY
    for size in (2048, 100, 5000):
        assert client.ask(f"READBUF {ADC} {size}") == size
        assert client.stream.readline() == b"00000001\n"
        assert any(client.stream.read(size))
    assert client.ask(f"CLOSE {ADC}") == 0


def test_a_cyclic_buffer_has_one_owner_and_one_push(served, client):
    assert client.ask(f"OPEN {DAC} 4 00000003 CYCLIC") == 0
    with contextlib.closing(plutos.Client(served.uris["a"])) as other:
        assert other.ask(f"OPEN {DAC} 4 00000003") == -EBUSY
    for reply in (16, -EBUSY):
        assert client.ask(f"WRITEBUF {DAC} 16", bytes(16)) == 0
        assert int(client.stream.readline()) == reply


def test_faults_can_be_ordered_from_another_process(served, client):
    client.write(GAIN, -30)
    with contextlib.closing(RemoteControl(served.uris["a"])) as control:
        control.jump_frequency(5e3)
        assert served.air.faults.jumps_hz == {0: 5e3}
        control.cable_to(served.units["b"].serial, 12.5)
        assert served.air.gain_db()[0, 1] == pytest.approx(-12.5)
        with pytest.raises(RadioError, match="refused"):
            control.cable_to("nobody", 10)
        control.restart()
        assert client.stream.read() == b""
        assert served.air.settings(0).tx_gain_db == -10
    wait_for(lambda: served.air.gain_db()[0, 1] == pytest.approx(-plutos.LOSS_DB))
    with pytest.raises(BadInput, match="not a virtual Pluto"):
        RemoteControl("usb:1.2.5")


TARGETS = [f"{d.id} {name}" for d in DEVICES for name in d.attributes]
TARGETS += [f"{d.id} DEBUG {name}" for d in DEVICES for name in d.debug]
TARGETS += [
    f"{d.name} {'OUTPUT' if c.output else 'INPUT'} {c.id} {name}"
    for d in DEVICES
    for c in d.channels
    for name in c.values
]
VALUES = [
    "",
    "0",
    "1",
    "2",
    "-1",
    "0.5",
    "1e9",
    "nan",
    "inf",
    "0x",
    "0x88 0x4",
    "9" * 30,
    "٣",
    "sleep",
]
VERBS = ["READ", "WRITE", "OPEN", "CLOSE", "READBUF", "WRITEBUF", "SET", "TIMEOUT", "GETTRIG"]
VERBS += ["PRINT", "VERSION", "VIRTUAL"]
WORDS = [
    ADC,
    DAC,
    "ad9361-phy",
    "INPUT",
    "OUTPUT",
    "DEBUG",
    "voltage0",
    "00000003",
    "CYCLIC",
    *VALUES,
]


def _write(target, value):
    return b"WRITE %b %d\r\n%b" % (target.encode(), len(value), value)


requests = st.one_of(
    st.binary(max_size=40),
    st.builds(
        lambda verb, words: " ".join([verb, *words]).encode() + b"\r\n",
        st.sampled_from(VERBS),
        st.lists(st.sampled_from(WORDS), max_size=5),
    ),
    st.builds(
        _write, st.sampled_from(TARGETS), st.sampled_from(VALUES).map(str.encode) | st.binary()
    ),
    st.sampled_from(TARGETS).map(lambda target: f"READ {target}\r\n".encode()),
    st.sampled_from([f"OPEN {ADC} 8 00000003", f"OPEN {DAC} 8 00000001", f"READBUF {ADC} 7"]).map(
        lambda text: text.encode() + b"\r\n"
    ),
    st.binary(min_size=1, max_size=9).map(lambda b: b"WRITEBUF iio:device2 %d\r\n%b" % (len(b), b)),
)


def test_garbage_never_stops_the_server(served):
    """An exception in one of its threads fails this test too, as a warning."""

    @settings(max_examples=120)
    @given(st.lists(requests, min_size=1, max_size=20))
    def survives(sent):
        with contextlib.closing(plutos.Client(served.uris["a"])) as rude:
            rude.socket.sendall(b"".join(sent))
            rude.socket.shutdown(socket.SHUT_WR)
            rude.stream.read()
        with contextlib.closing(plutos.Client(served.uris["a"])) as polite:
            assert polite.read(GAIN).endswith(" dB")

    survives()


def test_a_line_of_garbage_gets_an_error(client):
    @given(st.binary(min_size=1, max_size=2000).map(lambda line: b"?" + line.replace(b"\n", b"")))
    def refused(line):
        client.socket.sendall(line + b"\n")
        assert client.stream.readline() == b"-22\n"

    refused()


def test_every_attribute_takes_or_refuses_any_value(client):
    client.write("ad9361-phy calib_mode", "manual_tx_quad")
    for target in TARGETS:
        for value in VALUES:
            assert -200 < client.write(target, value) <= 0
        client.write("ad9361-phy ensm_mode", "fdd")
    assert client.ask(f"OPEN {ADC} 64 00000003") == 0
    assert client.ask(f"READBUF {ADC} 256") == 256
