"""What a Pluto (Rev. C, firmware 0.32) offers over IIO, and what each attribute holds at boot."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from xml.etree import ElementTree

PHY, MONITOR, DAC, ADC = "ad9361-phy", "xadc", "cf-ad9361-dds-core-lpc", "cf-ad9361-lpc"
REFERENCE_HZ = 40_000_000
TONES = ("TX1_I_F1", "TX1_I_F2", "TX1_Q_F1", "TX1_Q_F2")

Values = Mapping[str, str | None]  # None for an attribute that cannot be read


@dataclass(frozen=True)
class Channel:
    """As in sysfs, a `shared` attribute is one file for all channels of a kind and direction."""

    id: str
    output: bool
    own: Values
    shared: Values = field(default_factory=dict)
    name: str | None = None
    sample_format: str | None = None

    def file(self, attribute: str) -> str:
        label = f"{self.id}_{self.name}" if self.name else self.id
        stem = label if attribute in self.own else self.id.rstrip("0123456789")
        return f"{'out' if self.output else 'in'}_{stem}_{attribute}"

    @property
    def values(self) -> Values:
        return {**self.own, **self.shared}


@dataclass(frozen=True)
class Device:
    id: str
    name: str
    channels: tuple[Channel, ...]
    attributes: Values = field(default_factory=dict)
    debug: Values = field(default_factory=dict)
    buffer: Values = field(default_factory=dict)

    def channel(self, id_or_name: str, output: bool) -> Channel | None:
        found = (c for c in self.channels if c.output == output and id_or_name in (c.id, c.name))
        return next(found, None)

    def boot_files(self) -> dict[str, str | None]:
        files = {c.file(name): value for c in self.channels for name, value in c.values.items()}
        files |= {f"debug/{name}": value for name, value in self.debug.items()}
        files |= {f"buffer/{name}": value for name, value in self.buffer.items()}
        return files | dict(self.attributes)


def _oscillator(index: int, name: str, frequency_hz: int) -> Channel:
    own = {
        "frequency": str(frequency_hz),
        "frequency_available": "[325000000 1 3800000000]",
        "powerdown": "0",
        "external": "0",
        "fastlock_store": "0",
        "fastlock_recall": None,
        "fastlock_load": "0",
        "fastlock_save": "0 " + ",".join("0" * 16),
    }
    return Channel(f"altvoltage{index}", True, own, name=name)


def _transceiver() -> Device:
    both = {
        "sampling_frequency": "30720000",
        "sampling_frequency_available": "[2083333 1 61440000]",
        "rf_bandwidth": "18000000",
        "filter_fir_en": "0",
    }
    inputs = [f"{port}_BALANCED" for port in "ABC"] + [f"{p}_{s}" for p in "ABC" for s in "NP"]
    inputs += [f"TX_MONITOR{which}" for which in ("1", "2", "1_2")]
    receive = both | {
        "rf_bandwidth_available": "[200000 1 56000000]",
        "gain_control_mode_available": "manual fast_attack slow_attack hybrid",
        "rf_port_select_available": " ".join(inputs),
        **{f"{loop}_tracking_en": "1" for loop in ("rf_dc_offset", "bb_dc_offset", "quadrature")},
    }
    transmit = both | {
        "rf_bandwidth_available": "[200000 1 40000000]",
        "rf_port_select_available": "A B",
    }
    receiver = {
        "gain_control_mode": "slow_attack",
        "hardwaregain": "71.000000 dB",
        "hardwaregain_available": "[-3 1 71]",
        "rf_port_select": "A_BALANCED",
        "rssi": "115.00 dB",
    }
    transmitter = {
        "hardwaregain": "-10.000000 dB",
        "hardwaregain_available": "[-89.750000 0.250000 0.000000]",
        "rf_port_select": "A",
        "rssi": "0.00 dB",
    }
    auxiliary_dac = {"raw": "306", "scale": "1.000000"}
    channels = (
        _oscillator(0, "RX_LO", 2_400_000_000),
        _oscillator(1, "TX_LO", 2_450_000_000),
        Channel("voltage0", False, receiver, receive),
        Channel("voltage0", True, transmitter, transmit),
        Channel("voltage2", False, {"raw": "1000", "offset": "57", "scale": "0.305250"}, receive),
        Channel("voltage2", True, auxiliary_dac, transmit),
        Channel("voltage3", True, auxiliary_dac, transmit),
        Channel("temp0", False, {"input": "35000"}),
        Channel("out", False, {"voltage_filter_fir_en": "0"}),
    )
    attributes = {
        "calib_mode": "auto",
        "calib_mode_available": "auto manual manual_tx_quad tx_quad rf_dc_offs rssi_gain_step",
        "ensm_mode": "fdd",
        "ensm_mode_available": "sleep wait alert fdd pinctrl pinctrl_fdd_indep",
        "trx_rate_governor": "nominal",
        "trx_rate_governor_available": "nominal highest_osr",
        "xo_correction": str(REFERENCE_HZ),
        "xo_correction_available": f"[{REFERENCE_HZ - 8000} 1 {REFERENCE_HZ + 8000}]",
        "filter_fir_config": "FIR Rx: 0,0 Tx: 0,0",
        "rx_path_rates": "",  # these two follow the sample rate
        "tx_path_rates": "",
        "rssi_gain_step_error": (
            f"lna_error:{' 0' * 4} mixer_error:{' 0' * 16} gain_step_calib_reg_val:{' 0' * 5}"
        ),
        **{f"dcxo_tune_{size}_available": "[0 0 0]" for size in ("coarse", "fine")},
        **dict.fromkeys(
            ("dcxo_tune_coarse", "dcxo_tune_fine", "gain_table_config", "multichip_sync")
        ),
    }
    debug = dict.fromkeys(("loopback", "bist_tone", "bist_prbs"), "0") | {
        "direct_reg_access": "0x0"
    }
    return Device("iio:device0", PHY, channels, attributes, debug)


def _monitor() -> Device:
    supplies_mv = {"vccint": 1000, "vccaux": 1800, "vccbram": 1000, "vccpint": 1000}
    supplies_mv |= {"vccpaux": 1800, "vccoddr": 1350, "vrefp": 1250, "vrefn": 0}
    step_mv = 3000 / 4096
    supplies = (
        Channel(f"voltage{n}", False, {"raw": f"{mv / step_mv:.0f}", "scale": str(step_mv)}, name=s)
        for n, (s, mv) in enumerate(supplies_mv.items())
    )
    others = (
        Channel("voltage8", False, {"raw": "3300", "scale": str(1000 / 4096)}),
        Channel("temp0", False, {"raw": "2600", "offset": "-2219", "scale": "123.040771484"}),
    )
    return Device("iio:device1", MONITOR, (*supplies, *others), {"sampling_frequency": "961538"})


def _streams() -> tuple[Device, Device]:
    rate = {"sampling_frequency": "30720000"}
    rates = rate | {"sampling_frequency_available": "30720000 3840000 "}
    trim = {"calibphase": "0.000000", "calibscale": "1.000000"}
    buffer = {"data_available": "0", "length_align_bytes": "8", "watermark": "2048"}
    registers = {"direct_reg_access": "0x0"}
    tone = {"frequency": "9279985", "raw": "1", "scale": "0.000000"}
    tones = (
        Channel(f"altvoltage{n}", True, tone | {"phase": "90000" if n < 2 else "0"}, rate, name)
        for n, name in enumerate(TONES)
    )
    outputs = (Channel(f"voltage{n}", True, trim, rates, None, "le:S16/16>>0") for n in (0, 1))
    own, shared = trim | {"calibbias": "0"}, {**rates, "samples_pps": None}
    inputs = (Channel(f"voltage{n}", False, own, shared, None, "le:S12/16>>0") for n in (0, 1))
    return (
        Device("iio:device2", DAC, (*outputs, *tones), debug=registers, buffer=buffer),
        Device("iio:device3", ADC, tuple(inputs), debug=registers, buffer=buffer),
    )


DEVICES = (_transceiver(), _monitor(), *_streams())

_FIELDS = {
    "context": "name description",
    "context-attribute": "name value",
    "device": "id name",
    "channel": "id name type",
    "scan-element": "index format",
    "attribute": "name filename",
    "debug-attribute": "name",
    "buffer-attribute": "name",
}


def find_device(id_or_name: str) -> Device | None:
    return next((device for device in DEVICES if id_or_name in (device.id, device.name)), None)


def context_xml(serial: str) -> bytes:
    add = ElementTree.SubElement
    context = ElementTree.Element("context", name="local", description="A virtual Pluto")
    facts = {
        "hw_model": "Analog Devices PlutoSDR Rev.C (Z7010-AD9363A)",
        "hw_model_variant": "0",
        "hw_serial": serial,
        "fw_version": "v0.32",
        f"{PHY},xo_correction": str(REFERENCE_HZ),
        f"{PHY},model": "ad9363a",
        "local,kernel": "virtual",
    }
    for name, value in facts.items():
        add(context, "context-attribute", name=name, value=value)
    for device in DEVICES:
        parent = add(context, "device", id=device.id, name=device.name)
        for channel in device.channels:
            direction = "output" if channel.output else "input"
            element = add(parent, "channel", id=channel.id, type=direction)
            if channel.name:
                element.set("name", channel.name)
            if channel.sample_format:
                add(element, "scan-element", index=channel.id[-1], format=channel.sample_format)
            for name in sorted(channel.values):
                add(element, "attribute", name=name, filename=channel.file(name))
        kinds = (("", device.attributes), ("buffer-", device.buffer), ("debug-", device.debug))
        for kind, names in kinds:
            for name in sorted(names):
                add(parent, f"{kind}attribute", name=name)

    # libiio validates the document, and complains of one with no declarations.
    declarations = "".join(
        f"<!ELEMENT {tag} ANY>"
        + "".join(f"<!ATTLIST {tag} {name} CDATA #IMPLIED>" for name in names.split())
        for tag, names in _FIELDS.items()
    )
    header = f'<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [{declarations}]>'
    return (header + ElementTree.tostring(context, encoding="unicode")).encode()
