"""The real UHD with a test device behind it, always in a loopback-only network namespace."""

import contextlib
import fcntl
import functools
import hashlib
import itertools
import os
import pickle
import shutil
import subprocess
from pathlib import Path

from radios.agent.environment import make_environment
from tests.support import ROOT, missing_tool

HERE = Path(__file__).parent
ENVIRONMENT = ROOT / ".venv-uhd"
LOSS_DB = 40  # between any two test devices
NO_NETWORK = ["unshare", "-Urn", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
_PACKAGES = {
    "python3-uhd": "lib/python3/dist-packages/uhd",
    "uhd-soapysdr": "lib/*/uhd/modules/libsoapySupport.so",
    "libsoapysdr-dev": "include/SoapySDR/Device.hpp",
    "python3-venv": "lib/python3*/ensurepip",
}


@contextlib.contextmanager
def _one_builder():
    """Test workers run side by side, and only one may build."""
    with (HERE / "device.cpp").open() as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        yield


@functools.cache
def agent_python():
    """The interpreter that `testbed agent-env` makes, built once for the checkout."""
    for package, pattern in _PACKAGES.items():
        if not any(Path("/usr").glob(pattern)):
            missing_tool(package)
    with _one_builder():
        return str(make_environment(ENVIRONMENT))


@functools.cache
def device_module():
    agent_python()
    if not shutil.which("g++"):
        missing_tool("g++")
    if not shutil.which("unshare") or subprocess.run([*NO_NETWORK, "true"]).returncode:
        missing_tool("iproute2, or permission for `unshare -Urn`,")
    source = HERE / "device.cpp"
    module = ENVIRONMENT / hashlib.sha256(source.read_bytes()).hexdigest()[:12] / "libtestbed.so"
    with _one_builder():
        if not module.exists():
            module.parent.mkdir(exist_ok=True)
            flags = ["-std=c++17", "-O2", "-shared", "-fPIC"]
            subprocess.run(["g++", *flags, source, "-o", module, "-lSoapySDR"], check=True)
    return module


def uhd_environment():
    plugins = str(device_module().parent)
    return os.environ | {"SOAPY_SDR_PLUGIN_PATH": plugins, "UHD_LOG_CONSOLE_LEVEL": "error"}


def device_uri(serial):
    return f"type=soapy,driver=testbed,serial={serial}"


class Rig:
    """A process that holds drivers. Its methods are those of `host.Host`."""

    def __init__(self):
        command = [*NO_NETWORK, agent_python(), "-P", HERE / "host.py", device_module()]
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=uhd_environment()
        )
        self._serials = (f"T{number}" for number in itertools.count())

    def ask(self, name, *arguments):
        pickle.dump((name, arguments), self._process.stdin, protocol=4)
        self._process.stdin.flush()
        answer = pickle.load(self._process.stdout)
        if isinstance(answer, Exception):
            raise answer
        return answer

    def open(self, model="b200", more_args="", serial=None, **device_values):
        radio = RemoteUsrp(self, serial or next(self._serials), more_args)
        radio.set_device(**device_values)
        self.ask("open", radio.args, model)
        return radio

    def close(self):
        with self._process:
            self._process.stdin.close()
        assert self._process.returncode == 0, "UHD crashed"


class RemoteUsrp:
    """Has a `UsrpRadio`'s methods, and a view of the device behind it."""

    def __init__(self, rig, serial, more_args):
        self._rig, self.serial = rig, serial
        self.args = device_uri(serial) + more_args

    def __getattr__(self, name):
        return functools.partial(self._rig.ask, "call", self.args, name)

    def device(self, name):
        return self._rig.ask("get", self.serial, name)

    def set_device(self, **values):
        for name, value in values.items():
            self._rig.ask("set", self.serial, name, value)
