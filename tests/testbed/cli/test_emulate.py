import re
import signal
import socket
import subprocess
import sys

import pytest

from testbed.lab import load_lab
from testbed.virtual_lab import serve_virtual
from tests import plutos
from tests.command_line import run_testbed
from tests.support import ROOT
from tests.waiting import wait_for

LAB = """
[band]
center_hz = 915e6
[air]
gains = "gains.csv"
[radios]
a-tx = { uri = "usb:1.2.5", serial = "1044", calibration = "real.json" }
"a.rx é" = { model = "b200" }
[links]
a = { tx = "a-tx", rx = "a.rx é" }
"""


@pytest.fixture
def lab_file(tmp_path):
    (tmp_path / "gains.csv").write_text("tx,rx,gain_db\na-tx,a.rx é,-47\n", "utf-8")
    (tmp_path / "lab.toml").write_text(LAB, "utf-8")
    return tmp_path / "lab.toml"


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_it_serves_until_stopped(lab_file, stop):
    out = lab_file.parent / "elsewhere" / "v.toml"
    command = [sys.executable, "-m", "testbed", "emulate", lab_file, "--out", out]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as server:
        try:
            wait_for(lambda: out.exists() or server.poll() is not None, 60)
            lab = load_lab(out)
            clients = [plutos.Client(radio.uri) for radio in lab.radios.values()]
            for client, radio in zip(clients, lab.radios.values(), strict=True):
                assert radio.serial.encode() in client.stream.read(client.ask("PRINT"))
        finally:
            server.send_signal(stop)
        _, errors = server.communicate()
    for client in clients:
        client.close()
    assert (server.returncode, b"Traceback" in errors) == (0, False)
    assert b"Plutos stand in" in errors
    assert lab.band.permit
    assert lab.gain_table() == {("a-tx", "a.rx é"): -47}
    assert {(radio.model, radio.calibration) for radio in lab.radios.values()} == {("pluto", None)}
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", int(radio.uri.split(":")[2])))


@pytest.mark.parametrize("out", ["lab.toml", "gains.csv", "."])
def test_it_replaces_no_other_file(lab_file, out):
    done = run_testbed("emulate", lab_file, "--out", lab_file.parent / out)
    assert (done.status, "Name a new file" in done.err) == (2, True)
    assert load_lab(lab_file).gain_table()


def test_generated_radios_are_served_too(tmp_path):
    file = tmp_path / "lab.toml"
    file.write_text("[band]\ncenter_hz = 915e6\n[generate]\narea_m = [50, 50]\nlinks = 2\n")
    with serve_virtual(load_lab(file)) as virtual:
        file.write_text(virtual.lab.to_toml())
    assert {name: radio.uri for name, radio in load_lab(file).radios.items()} == virtual.plutos.uris
    assert len(virtual.plutos.uris) == 4


def test_the_docs_script_reads_the_level_that_the_docs_give(lab_file, capsys, monkeypatch):
    plutos.vendor_library()
    page = (ROOT / "docs" / "pluto.md").read_text()
    script = re.search(r"```python\n(import sys.*?)```", page, re.S)[1]
    with serve_virtual(load_lab(lab_file)) as virtual:
        monkeypatch.setattr(sys, "argv", ["script", *virtual.plutos.uris.values()])
        exec(script, {})
    expected_dbfs = float(re.search(r"-47 dB it prints (-\d+\.\d)", page)[1])
    assert float(capsys.readouterr().out) == pytest.approx(expected_dbfs, abs=0.15)
