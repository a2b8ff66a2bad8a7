"""An agent as a child process."""

import logging
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import msgspec

from radios.errors import RadioError

log = logging.getLogger(__name__)

_EXIT_S = 6.0


class AgentSettings(msgspec.Struct, frozen=True, omit_defaults=True):
    model: str
    uri: str
    started_by: str | None = None  # a controller, which it dies with
    listen: str | None = None
    keys: str | None = None
    max_power_dbm: float | None = None
    only_silence: bool = False  # open the radio, which silences it, and end


def agent_command(settings: AgentSettings, python: str | None) -> list[str]:
    launcher = str(Path(__file__).with_name("launch.py"))
    return [python or sys.executable, "-P", launcher, msgspec.json.encode(settings).decode()]


def agent_environment() -> dict[str, str]:
    """There is an agent for each radio, so threads within each would only fight."""
    threads = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    quiet = {"UHD_LOG_CONSOLE_LEVEL": "warning", "UHD_LOG_FASTPATH_DISABLE": "1"}
    return quiet | dict(os.environ) | threads


class AgentProcess:
    def __init__(self, name: str, settings: AgentSettings, python: str | None) -> None:
        self._name, self._last_line, self._read_to = name, "", 0
        # A file, since a pipe would block the agent once a frozen controller let it fill.
        self._output = tempfile.TemporaryFile()  # noqa: SIM115 (closed by `end`)
        try:
            self._process = subprocess.Popen(
                agent_command(settings, python),
                stdin=subprocess.PIPE,
                stdout=self._output,
                stderr=self._output,
                env=agent_environment(),
                # Or Ctrl-Z would freeze it, and its lease, along with the controller.
                start_new_session=True,
            )
        except OSError as error:
            self._output.close()
            raise RadioError(
                f"its agent cannot start under {python or sys.executable}: {error.strerror}. "
                "Check `python` under [agents]; `testbed agent-env` makes one."
            ) from None

    @property
    def pid(self) -> int:
        return self._process.pid

    @property
    def has_ended(self) -> bool:
        return self._process.poll() is not None

    @property
    def last_words(self) -> str:
        status = self._process.returncode
        if status is not None and status < 0:
            return f"its agent was ended by signal {-status}"
        return self._last_line if status and self._last_line else "its agent ended"

    def relay_output(self) -> None:
        text = os.pread(self._output.fileno(), 2**16, self._read_to)
        self._read_to += len(text)
        for line in filter(None, text.decode(errors="replace").splitlines()):
            self._last_line = line
            # Last words and libiio's bare error numbers reach the user as a fault, in full.
            repeated = self.has_ended or line.startswith("ERROR: ")
            log.log(logging.INFO if repeated else logging.WARNING, "%s: %s", self._name, line)

    def kill(self) -> None:
        self._process.kill()

    def end(self, ask: bool = True, patience_s: float = _EXIT_S) -> bool:
        """Tells whether it left its radio silent.

        Without `ask`, an agent ends once it has started and finds its standard input closed.
        """
        assert self._process.stdin is not None
        self._process.stdin.close()
        if ask:
            self._process.terminate()
        try:
            self._process.wait(patience_s)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        self.relay_output()
        self._output.close()
        return self._process.returncode == 0
