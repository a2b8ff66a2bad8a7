"""Where the stages run: in line on a virtual clock, in a process of their own on the wall clock."""

import contextlib
import copy
import os
import socket
import subprocess
import sys
import time
from multiprocessing.connection import Connection
from typing import Protocol

from controller.observation import Observation
from controller.pipeline import Decision, Failure, Pipeline
from controller.settings import ControlSettings

_START_TIMEOUT_S = 60.0


class Runner(Protocol):
    def decide(
        self, observation: Observation, settings: ControlSettings, wait_s: float
    ) -> Decision | Failure | None:
        """None while the stages are still at work."""

    def close(self) -> None: ...


class InlineRunner:
    def __init__(self, seed: int) -> None:
        self._pipeline = Pipeline(seed)

    def decide(
        self, observation: Observation, settings: ControlSettings, wait_s: float
    ) -> Decision | Failure:
        if settings.all_built_in:
            return self._pipeline.decide(observation, settings)
        # It shares arrays with the guard; and what a stage prints must not spoil `--json`.
        with contextlib.redirect_stdout(sys.stderr):
            return self._pipeline.decide(copy.deepcopy(observation), settings)

    def close(self) -> None:
        pass


class ProcessRunner:
    """A slow stage delays nothing else, and one that hangs is killed and started again."""

    def __init__(self, seed: int, settings: ControlSettings) -> None:
        self._seed = seed
        self._start(settings)

    def _start(self, settings: ControlSettings) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-m", "controller.stage_worker", str(theirs.fileno())],
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=2,  # what a stage prints must not spoil `--json`
                env={
                    **os.environ,
                    "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
                    "OPENBLAS_NUM_THREADS": "1",
                },
                start_new_session=True,  # Ctrl-C is the controller's to handle
            )
        self._pipe = Connection(ours.detach())
        self._pipe.send((self._seed, settings))
        self._asked_s: float | None = time.monotonic()
        self._asked_with: ControlSettings | None = None  # None while it starts

    def wait_until_ready(self) -> None:
        self._pipe.poll(_START_TIMEOUT_S)

    def decide(
        self, observation: Observation, settings: ControlSettings, wait_s: float
    ) -> Decision | Failure | None:
        try:
            late = None
            if self._asked_s is not None:
                if not self._pipe.poll():
                    return self._give_up_if_due(time.monotonic() - self._asked_s, settings)
                late = self._pipe.recv()
                late = late if self._asked_with == settings else None
            self._pipe.send((observation, settings))
            self._asked_s, self._asked_with = time.monotonic(), settings
            answer: Decision | Failure | None = late
            if self._pipe.poll(wait_s):
                answer, self._asked_s = self._pipe.recv(), None
            return answer
        except (EOFError, OSError):
            self._restart(settings)
            return Failure("The stages' process died, and was started again")

    def _give_up_if_due(self, busy_s: float, settings: ControlSettings) -> Failure | None:
        starting = self._asked_with is None
        if busy_s > (_START_TIMEOUT_S if starting else settings.stage_timeout_s):
            self._restart(settings)
            return Failure(
                "The stages gave no answer in control.stage_timeout_s, and were restarted"
            )
        if not starting and self._asked_with != settings and busy_s > settings.lease_s:
            self._restart(settings)  # its answer is for settings that are no longer wanted
        return None

    def _restart(self, settings: ControlSettings) -> None:
        self.close()
        self._start(settings)

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._pipe.close()
        self._process.kill()
        self._process.wait()
