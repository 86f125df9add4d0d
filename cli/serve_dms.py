"""`jobsup serve dms`."""

import sys
from typing import Annotated

import typer

from ..errors import InputError
from ..frontends.dms.address import LOOPBACK, SCHEDULER_PORT, SERVER_PORT, parse_address
from ..frontends.dms.config import DEFAULT_MEMORY, DEFAULT_WALL, ServerConfig
from ..job import Limits
from ..service import Service
from ..transport.tcp import Endpoint, parse_networks
from .options import Cpu, duration_option, size_option
from .serve_dms_scheduler import Allow, Host, Port


def command(
    host: Host = LOOPBACK,
    port: Port = SERVER_PORT,
    allow: Allow = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="HOST[:PORT]", help="The scheduler to register with.")
    ] = None,
    cpu: Cpu = None,
    wall: Annotated[
        float | None, duration_option("--wall", "Elapsed time for a compilation.  [default: 5m]")
    ] = None,
    memory: Annotated[
        int | None, size_option("--memory", "Resident memory for a compilation.  [default: 2G]")
    ] = None,
    no_sandbox: Annotated[
        bool, typer.Option("--no-sandbox", help="Let clients read all that this user can read.")
    ] = False,
) -> Service:
    """Compile C and C++ for DMS clients, such as jobsup-cc."""
    if sys.platform != "win32":
        from ..frontends.dms.server import serve

        address = (
            None if scheduler is None else parse_address(scheduler, SCHEDULER_PORT, "--scheduler")
        )
        config = ServerConfig(
            endpoint=Endpoint(host=host, port=port, allow=parse_networks(allow or ())),
            scheduler=address,
            limits=Limits(cpu=cpu, wall=wall or DEFAULT_WALL, memory=memory or DEFAULT_MEMORY),
            sandbox=not no_sandbox,
        )
        return Service("dms", serve, config)
    else:  # noqa: RET505  (mypy needs the branch)
        raise InputError("the DMS compile server needs the sandbox, which Windows lacks; use WSL")
