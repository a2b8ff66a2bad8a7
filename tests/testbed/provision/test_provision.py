"""`testbed provision`. Addresses here are text: no test connects to any."""

import configparser
import os
import re
import shlex
import shutil
import socket
import subprocess
from pathlib import Path

import pytest
import tomlkit

from radios.emulator.virtual_pluto.description import DEVICES
from testbed.cli import agent
from testbed.lab import load_lab
from tests.command_line import run_testbed
from tests.support import missing_tool

NAMES = ["a-tx", "A tx", "Café", "007", "雷达", "$(touch x);`id`#%i", "../up", "-" * 64]


@pytest.fixture
def provision(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("it connected"))

    def provision(radios, *options, status=0):
        tx, rx = list(radios)[:2]
        lab = {"band": {"center_hz": 915e6, "max_power_dbm": -10}, "radios": radios}
        Path("my.toml").write_text(
            tomlkit.dumps({**lab, "links": {"l": {"tx": tx, "rx": rx}}}), "utf-8"
        )
        done = run_testbed("provision", "my.toml", "--json", *options)
        assert done.status == status, done.err
        provision.said = done.err
        folders = {} if status else done.json["radios"]
        return {name: Path(each["folder"]) for name, each in folders.items()}

    return provision


def config(folder):
    parser = configparser.ConfigParser()
    parser.read(folder / "config.txt")
    return parser


def test_each_pluto_gets_its_own_subnet_and_a_plain_host_name(provision):
    radios = {name: {} for name in NAMES} | {"fixed": {"uri": "ip:192.168.21.10"}}
    folders = provision(radios)
    networks = [config(folder)["NETWORK"] for folder in folders.values()]
    assert len({network["hostname"] for network in networks}) == len(radios)
    assert len({network["ipaddr"].rpartition(".")[0] for network in networks}) == len(radios)
    lab = load_lab("provision/lab.toml")
    for network, radio in zip(networks, lab.radios.values(), strict=True):
        assert re.fullmatch("[a-z0-9][a-z0-9-]{0,61}[a-z0-9]", network["hostname"])
        assert network["ipaddr_host"] != network["ipaddr"]
        assert network["ipaddr_host"].rpartition(".")[0] == network["ipaddr"].rpartition(".")[0]
        assert radio.uri == f"ip:{network['ipaddr']}"
    assert lab.radios["fixed"].uri == "ip:192.168.21.10"
    assert {folder.parent for folder in folders.values()} == {Path("provision/radios")}
    for file in Path("provision").glob("*/**/*.*"):
        assert file.read_bytes().isascii()
        assert b"touch x" not in file.read_bytes()
    assert "would erase" in provision.said


def test_a_units_own_file_is_edited_and_nothing_else_in_it_changes(provision):
    own = (
        b"# Its own words\r\n[NETWORK]\r\nhostname = pluto\r\nipaddr = 10.9.9.1\r\n"
        b"ipaddr_host = 10.9.9.10\r\nnetmask = 255.255.255.0\r\n\r\n[WLAN]\r\nssid_wlan = lab\r\n"
        b"ipaddr_wlan = \r\n\r\n[SYSTEM]\r\nxo_correction = 40000159\r\n"
    )
    Path("own.txt").write_bytes(own)
    edited = own.replace(b"= pluto", b"= pluto-a").replace(b"10.9.9", b"192.168.20")
    for options in (["--config", "a=own.txt"], []):  # the second time, it is in the folder
        folders = provision({"a": {}, "b": {}}, *options)
        assert (folders["a"] / "config.txt").read_bytes() == edited
        assert "config.txt of b starts" in provision.said
    assert Path("own.txt").read_bytes() == own


def test_a_file_that_is_not_ours_is_left_alone(provision):
    script = provision({"a": {}, "b": {}})["a"] / "autorun.sh"
    script.write_text("mine")
    provision({"a": {}, "b": {}})
    assert script.read_text() == "mine"
    assert "autorun.sh was edited or is not one of ours" in provision.said


def test_addresses_on_ethernet_adapters_may_share_a_subnet(provision):
    radios = {"a": {"uri": "ip:10.0.0.5"}, "b": {"uri": "ip:10.0.0.6"}}
    provision(radios, status=2)
    assert re.search(r"radios\.b\.uri: .*subnet of its own", provision.said)
    written = config(provision(radios, "--ethernet")["b"])
    assert (written["USB_ETHERNET"]["ipaddr_eth"], written["NETWORK"]["ipaddr"]) == (
        "10.0.0.6",
        "192.168.21.1",
    )


@pytest.mark.parametrize(
    ("radio", "options", "message"),
    [
        ({"serial": '1"; reboot'}, [], r"radios\.a\.serial: use only"),
        ({"model": "b200", "uri": "serial=1,name=$HOME x"}, [], r"radios\.a\.uri: use only"),
        ({"uri": "ip:"}, [], "does not name one Pluto"),
        ({}, ["--config", "aa=x"], "RADIO=FILE"),
        ({}, ["--config", "a=missing.txt"], "no such file"),
        ({}, ["--config", "a=my.toml"], r"0 \[NETWORK\] sections"),
    ],
)
def test_bad_input_writes_nothing(provision, radio, options, message):
    provision({"a": radio, "b": {}}, *options, status=2)
    assert re.search(message, provision.said)
    assert not Path("provision").exists()


def test_fw_setenv_sets_what_config_txt_does(provision):
    folder = provision({"Café": {"serial": "1044ab"}, "b": {}}, "--wide-tuning")["Café"]
    script = 'fw_setenv() { echo "$@"; }\n' + (folder / "fw_setenv.sh").read_text()
    lines = subprocess.run(["sh"], input=script, text=True, capture_output=True, check=True).stdout
    wide = {"attr_name": "compatible", "attr_val": "ad9364", "compatible": "ad9364"}
    assert dict(map(str.split, lines.splitlines())) == dict(config(folder)["NETWORK"]) | wide
    assert (
        '=="1044ab", SYMLINK+="pluto-cafe"'
        in Path("provision/host/53-sdr-testbed.rules").read_text()
    )


def test_the_boot_script_mutes_through_files_that_a_pluto_has(provision):
    for number, device in enumerate(reversed(DEVICES)):
        folder = Path(f"sys/iio:device{number}")
        folder.mkdir(parents=True)
        for name, value in {"name": device.name, **device.boot_files()}.items():
            if "/" not in name:
                (folder / name).write_text(f"{value}\n")
    before = {file: file.read_text() for file in Path("sys").glob("*/*")}
    script = provision({"a": {}, "b": {}})["a"] / "autorun.sh"
    subprocess.run([script], env={**os.environ, "IIO_DEVICES": "sys"}, check=True)
    after = {file: file.read_text() for file in Path("sys").glob("*/*")}
    assert after.keys() == before.keys()
    changed = {file.name: float(text) for file, text in after.items() if text != before[file]}
    assert changed.pop("out_voltage0_hardwaregain") == -89.75
    assert changed.pop("out_altvoltage1_TX_LO_powerdown") == 1
    assert list(changed.values()) == [0] * 8


def test_the_unit_starts_an_agent_with_options_that_it_takes(provision, monkeypatch):
    radios = {
        "a": {"uri": "tcp://far:5700"},
        "b": {"model": "b200", "serial": "31A", "uri": "tcp://far:5701"},
    }
    folders, started = provision(radios), []
    monkeypatch.setattr(
        agent.os, "execvpe", lambda _, arguments, __: started.append(" ".join(arguments))
    )
    line = re.search("ExecStart=(.*)", Path("provision/host/testbed-agent@.service").read_text())[1]
    for folder in folders.values():
        values = dict(re.findall(r"^(\w+)=(.*)", (folder / "agent.env").read_text(), re.M))
        words = shlex.split(re.sub(r"\$\{?(\w+)\}?", lambda found, v=values: v[found[1]], line))
        assert run_testbed(*words[2:]).status == 0
    assert all(
        text in started[0] for text in ("ip:192.168.20.1", ":5700", "sdr-testbed/keys", "-10")
    )
    assert "serial=31A" in started[1]
    assert not (folders["b"] / "config.txt").exists()


def test_systemd_finds_no_fault_in_the_unit(provision):
    if not shutil.which("systemd-analyze"):
        missing_tool("systemd")
    provision({"a": {}, "b": {}})
    command = ["systemd-analyze", "verify", "provision/host/testbed-agent@.service"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0
    assert "testbed-agent" not in done.stderr


def test_an_edited_file_is_left_and_the_others_are_written_again(provision):
    provision({"a": {}, "b": {}})
    edited = Path("provision/lab.toml")
    edited.write_text(text := edited.read_text().replace("-10", "-40"))
    provision({"a": {}, "b": {}, "c": {}})
    assert edited.read_text() == text
    assert provision.said.count("was edited") == 1
    assert "lab.toml" in provision.said


def test_radios_keep_their_addresses_when_others_come_and_go(provision):
    def addresses(*names):
        folders = provision({name: {} for name in names})
        return {name: config(folder)["NETWORK"]["ipaddr"] for name, folder in folders.items()}

    before, after = addresses("a", "b", "c"), addresses("new", "c", "a")
    assert (after["a"], after["c"]) == (before["a"], before["c"])
    assert after["new"] not in before.values()


def test_agents_keep_their_ports_when_a_radio_is_added(provision):
    def ports(*names):
        folders = provision({name: {} for name in names})
        texts = {name: (folder / "agent.env").read_text() for name, folder in folders.items()}
        return {name: re.search("LISTEN=.*", text)[0] for name, text in texts.items()}

    before, after = ports("a", "b"), ports("new", "a", "b")
    assert before.items() <= after.items()
    assert len(set(after.values())) == 3


@pytest.mark.parametrize("newcomer", [{"new": {"uri": "ip:192.168.20.1"}}, {"A": {}}])
def test_a_radio_whose_address_is_taken_is_named(provision, newcomer):
    provision({"a": {}, "b": {}})
    provision({**newcomer, "a": {}, "b": {}})
    assert provision.said.count("had the address") == 1
    assert "a had the address ip:192.168.20.1" in provision.said


def test_the_lab_that_is_read_is_never_written(provision):
    provision({"a": {}, "b": {}})
    lab = Path("provision/lab.toml")
    before = lab.read_bytes()
    assert run_testbed("provision", lab, "--set", "band.max_power_dbm=0").status == 0
    assert lab.read_bytes() == before
