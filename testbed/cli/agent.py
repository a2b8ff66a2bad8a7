"""`testbed agent`."""

import math
import os
from pathlib import Path
from typing import Annotated

import typer

from radios.errors import BadInput


def command(
    uri: Annotated[
        str, typer.Option("--uri", metavar="URI", help="A libiio URI, or UHD arguments.")
    ],
    model: Annotated[str, typer.Option(metavar="NAME", help="The radio's profile.")] = "pluto",
    listen: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Where controllers reach it.")
    ] = "tcp://127.0.0.1:5600",
    keys: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="From `testbed keys`. Needed off loopback."),
    ] = None,
    python: Annotated[
        str | None, typer.Option(metavar="PATH", help="Run under this, from `testbed agent-env`.")
    ] = None,
    max_power_dbm: Annotated[
        float | None,
        typer.Option(metavar="DBM", help="A ceiling that holds whatever a controller's lab says."),
    ] = None,
) -> None:
    """Serve one radio to a controller on another host, until stopped.

    The radio is silenced at the start, when a lease runs out, and at the end.
    """
    from radios.agent.addresses import is_agent, radio_identity, tcp_endpoint
    from radios.agent.environment import interpreter_problem
    from radios.agent.process import AgentSettings, agent_command, agent_environment

    if is_agent(uri):
        raise BadInput("--uri is the radio's own address. The agent's goes in --listen.")
    radio_identity(model, uri)
    tcp_endpoint(listen, has_keys=keys is not None)
    if max_power_dbm is not None and not math.isfinite(max_power_dbm):
        raise BadInput("--max-power-dbm must be a finite number.")
    if python and (problem := interpreter_problem(python)):
        raise BadInput(problem)
    settings = AgentSettings(
        model, uri, listen=listen, keys=str(keys) if keys else None, max_power_dbm=max_power_dbm
    )
    # The agent takes this process's place, so that signals meant for it reach it.
    arguments = agent_command(settings, python)
    os.execvpe(arguments[0], arguments, agent_environment())
