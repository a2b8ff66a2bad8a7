"""An agent's process: its signals, its parent and its exit status."""

import functools
import logging
import math
import os
import select
import signal
import sys
from collections.abc import Callable
from pathlib import Path

import msgspec

from radios.agent.process import AgentSettings
from radios.drivers import open_radio
from radios.errors import BadInput, RadioError, TestbedError
from radios.profile import load_profile

log = logging.getLogger(__name__)

# These cannot be caught, do not end a process, or are faults that no Python code outlives.
_LEFT_ALONE = ("KILL", "STOP", "CHLD", "CONT", "URG", "WINCH", "PIPE", "SEGV", "BUS", "FPE", "ILL")
_SWITCH_INTERVAL_S = 0.001  # the longest that DSP in one thread may keep a stop in another waiting


def main(settings_json: str) -> int:
    settings = msgspec.json.decode(settings_json, type=AgentSettings)
    if settings.listen:
        logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    try:
        if settings.only_silence:
            open_radio(settings.model, settings.uri).close()
        else:
            _serve(settings)
    except TestbedError as error:
        print(error, file=sys.stderr)
        return 2 if isinstance(error, BadInput) else 3
    return 0


def _serve(settings: AgentSettings) -> None:
    # Imported here: they bring scipy, which only silencing a radio need not wait for.
    from radios.agent.addresses import local_endpoint, tcp_endpoint
    from radios.agent.keys import load_keys
    from radios.agent.server import Server
    from radios.agent.station import Station

    orphaned = _watch_parent() if settings.started_by else lambda: False
    keys = load_keys(Path(settings.keys), "agent") if settings.keys else None
    public = settings.listen and tcp_endpoint(settings.listen, keys is not None)
    local = local_endpoint(settings.model, settings.uri)
    ceiling_dbm = math.inf if settings.max_power_dbm is None else settings.max_power_dbm
    connect = functools.partial(open_radio, settings.model, settings.uri)
    station = Station(settings.model, connect, ceiling_dbm)
    # A Pluto keeps what its boot or a killed agent left on, and the controller may never ask.
    station.must_visit = load_profile(settings.model).driver == "pluto"
    server = Server(station, settings.started_by)
    _stop_on_signals(server.stop)
    server.listen(local, stop_only=bool(public))
    if public:
        server.listen(public, keys)
        # A radio boots with its transmitter on, and it may be long until a controller comes.
        silenced = station.attempt(station.silence_afresh)
        if reason := getattr(silenced, "reason", None):
            station.maybe_radiating = True
            log.warning("%s The agent will keep trying.", reason)
        log.info("Serving %s at %s.", settings.uri, settings.listen)
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    if not server.serve(orphaned):
        raise RadioError(f"{settings.uri} does not answer and may be transmitting. Unplug it.")


def _stop_on_signals(stop: Callable[[], None]) -> None:
    """That includes Ctrl-Z: a stopped agent's lease would never end."""
    caught = signal.valid_signals() - {getattr(signal, f"SIG{name}") for name in _LEFT_ALONE}
    if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:  # started with nohup
        caught.remove(signal.SIGHUP)
    for number in caught:
        signal.signal(number, lambda *_: stop())


def _watch_parent() -> Callable[[], bool]:
    """The pipe on standard input shows a death before this call, unless a fork holds it open."""
    parent = os.getppid()
    return lambda: os.getppid() != parent or bool(select.select([sys.stdin], [], [], 0)[0])
