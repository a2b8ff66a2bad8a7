"""Names and boot values against a real unit's context; ranges and rounding over the wire."""

import re
from errno import EACCES, EINVAL, ENODEV, ENOENT, ENXIO, EOPNOTSUPP
from xml.etree import ElementTree

import pytest

from radios.drivers.pluto import fir
from radios.emulator.virtual_pluto.description import context_xml
from tests.support import shared_file

RX, TX = "ad9361-phy INPUT voltage0", "ad9361-phy OUTPUT voltage0"
RX_LO, TX_LO = "ad9361-phy OUTPUT altvoltage0", "ad9361-phy OUTPUT TX_LO"
FIR_ENABLED = "ad9361-phy INPUT out voltage_filter_fir_en"
MEASURED = re.compile(  # these differ from unit to unit, or from moment to moment
    r"xadc .* raw|.*(temp0 input|INPUT voltage2 raw|fastlock_save|_path_rates|direct_reg_access)"
    r"|.*xo_correction.*|.*INPUT voltage0 (rssi|hardwaregain)"
)


def attributes(xml):
    """Each attribute's element, and each channel's name and sample format, by its place."""
    found, channels = {}, {}
    for device in ElementTree.fromstring(xml).iter("device"):
        name = device.get("name")
        for tag, scope in (("", ""), ("debug-", " DEBUG"), ("buffer-", " BUFFER")):
            found |= {
                f"{name}{scope} {e.get('name')}": e for e in device.findall(f"{tag}attribute")
            }
        for channel in device.iter("channel"):
            place = f"{name} {channel.get('type').upper()} {channel.get('id')}"
            channels[place] = channel.get("name"), [e.attrib for e in channel.iter("scan-element")]
            found |= {f"{place} {e.get('name')}": e for e in channel.iter("attribute")}
    return found, channels


@pytest.fixture(scope="module")
def real():
    return shared_file("data/pluto_context/pluto.xml").read_bytes()


def test_it_has_a_real_units_attributes_and_no_others(real):
    (ours, our_channels), (theirs, their_channels) = attributes(context_xml("x")), attributes(real)
    assert our_channels == their_channels
    assert ours.keys() <= theirs.keys()
    assert all(" DEBUG " in place for place in theirs.keys() - ours.keys())
    for place, element in ours.items():
        assert element.get("filename") == theirs[place].get("filename"), place

    def facts(xml):
        return {e.get("name") for e in ElementTree.fromstring(xml).iter("context-attribute")}

    assert facts(real) - facts(context_xml("x")) == {"uri", "ip,ip-addr"}  # the client adds these


def test_it_boots_as_a_real_unit_does(real, client):
    theirs, _ = attributes(real)
    for place in attributes(context_xml("x"))[0]:
        value, expected = client.read(place), theirs[place].get("value")
        if expected == "ERROR":
            assert value == -EINVAL, place
        elif MEASURED.fullmatch(place):
            number = r"0x[0-9A-F]+|-?\d+"
            assert re.sub(number, "0", value) == re.sub(number, "0", expected), place
        else:
            assert value == expected, place


@pytest.mark.parametrize(
    ("target", "written", "read"),
    [
        (f"{TX} hardwaregain", "-20.3", "-20.250000 dB"),
        (f"{TX} hardwaregain", "-89.75", "-89.750000 dB"),
        (f"{TX} hardwaregain", "0", "0.000000 dB"),
        (f"{TX} hardwaregain", "-90", -EINVAL),
        (f"{TX} hardwaregain", "0.1", -EINVAL),
        (f"{TX} hardwaregain", "nan", -EINVAL),
        (f"{RX} hardwaregain", "20.9", "20.000000 dB"),
        (f"{RX} hardwaregain", "-20", "-3.000000 dB"),
        (f"{RX} hardwaregain", "72", -EINVAL),
        (f"{RX_LO} frequency", "310000000", -EINVAL),
        (f"{RX_LO} frequency", "915000000.0", -EINVAL),
        (f"{TX_LO} frequency", "3800000001", -EINVAL),
        (f"{TX_LO} frequency", "2450000005", "2450000004"),
        (f"{RX} sampling_frequency", "2500000.0", "2500000"),
        (f"{RX} sampling_frequency", "1000000", -EINVAL),
        (f"{RX} rf_bandwidth", "56000000", "20000000"),
        (f"{TX} rf_bandwidth", "1000", "200000"),
        (f"{RX} gain_control_mode", "automatic", -EINVAL),
        (f"{RX} rssi", "3", -EACCES),
        (FIR_ENABLED, "1", -EINVAL),
        ("ad9361-phy filter_fir_config", "RX 3 GAIN 0 DEC 4\n1,1", -EINVAL),
        ("ad9361-phy xo_correction", "40008001", -EINVAL),
        ("cf-ad9361-dds-core-lpc OUTPUT TX1_I_F1 scale", "1.5", -EINVAL),
        ("ad9361-phy gain", "1", -ENOENT),
        ("ad9361-phy INPUT voltage9 rssi", "1", -ENXIO),
        ("ad9999 calib_mode", "auto", -ENODEV),
    ],
)
def test_ranges_and_rounding(client, target, written, read):
    client.write(f"{RX} gain_control_mode", "manual")
    assert (client.write(target, written) or client.read(target)) == read
    assert client.read("ad9361-phy ensm_mode") == "fdd"  # a refused value was still taken in


def test_receive_gain_cannot_be_set_under_agc(client):
    assert client.write(f"{RX} hardwaregain", 20) == -EOPNOTSUPP


def test_another_band_clamps_the_receive_gain(client):
    client.write(f"{RX} gain_control_mode", "manual")
    client.write(f"{RX_LO} frequency", 915_000_000)
    assert client.read(f"{RX} hardwaregain_available") == "[-1 1 73]"
    assert client.write(f"{RX} hardwaregain", 73) == 0
    client.write(f"{RX_LO} frequency", 2_400_000_000)
    assert client.read(f"{RX} hardwaregain") == "71.000000 dB"


def test_low_rates_need_the_filter(client):
    assert client.write("ad9361-phy filter_fir_config", fir.config_text()) == 0
    assert client.write(FIR_ENABLED, 1) == 0
    assert client.write(f"{RX} sampling_frequency", 520_832) == -EINVAL
    assert client.write(f"{RX} sampling_frequency", 600_000) == 0
    assert client.read(f"{TX} sampling_frequency") == "600000"
    assert client.write(FIR_ENABLED, 0) == -EINVAL


def test_a_sleeping_unit_takes_no_gain(client):
    client.write("ad9361-phy ensm_mode", "sleep")
    assert client.write(f"{TX} hardwaregain", -50) == -EINVAL


@pytest.mark.parametrize(
    ("mode", "bursts"),
    [("auto", [0, 1, 2, 3]), ("manual", [0, 0, 1, 2]), ("manual_tx_quad", [0] * 4)],
)
def test_what_sets_off_a_calibration(served, client, mode, bursts):
    client.write("ad9361-phy calib_mode", mode)
    changes = [(f"{TX_LO} frequency", 2_500_000_000), (f"{TX_LO} frequency", 915_000_000)]
    changes += [(f"{RX} sampling_frequency", 4_000_000), (f"{TX} rf_bandwidth", 4_000_000)]
    for change, expected in zip(changes, bursts, strict=True):
        client.write(*change)
        assert served.units["a"].bursts == expected
