"""`jobsup serve dms` and `jobsup serve dms-scheduler`."""

import sys
from typing import Annotated

import typer

from ..app.service import Service
from ..errors import InputError
from ..frontends.dms.address import LOOPBACK, MAX_PORT, SCHEDULER_PORT, SERVER_PORT, parse_address
from ..frontends.dms.config import DEFAULT_LIMITS, SchedulerConfig, ServerConfig
from ..frontends.dms.flags import is_flag_pattern
from ..job import Limits
from ..transport.tcp import Endpoint, parse_networks
from .options import Fields

Host = Annotated[
    str, typer.Option(metavar="ADDRESS", help="Where to listen. Beyond loopback, give --allow.")
]
Port = Annotated[
    int, typer.Option(min=0, max=MAX_PORT, metavar="N", help="The TCP port; 0 is any free one.")
]
Allow = Annotated[
    list[str] | None,
    typer.Option(metavar="CIDR", help="Serve only this network; repeatable.  [default: loopback]"),
]
_HELP = {"wall": "Elapsed time for a compilation.", "memory": "Resident memory for a compilation."}


def serve_scheduler(
    host: Host = LOOPBACK, port: Port = SCHEDULER_PORT, allow: Allow = None
) -> Service:
    """Tell DMS clients which compile server to use."""
    from ..frontends.dms.scheduler import serve

    endpoint = Endpoint(host=host, port=port, allow=parse_networks(allow or ()))
    return Service("dms-scheduler", serve, SchedulerConfig(endpoint=endpoint))


def serve_compiler(
    host: Host = LOOPBACK,
    port: Port = SERVER_PORT,
    allow: Allow = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="HOST[:PORT]", help="The scheduler to register with.")
    ] = None,
    limits: Annotated[Limits, Fields(["cpu", *_HELP], _HELP)] = DEFAULT_LIMITS,
    no_sandbox: Annotated[
        bool, typer.Option("--no-sandbox", help="Let clients read all that this user can read.")
    ] = False,
    allow_flag: Annotated[
        list[str] | None,
        typer.Option(metavar="FLAG", help="Also allow this flag, which may end in *; repeatable."),
    ] = None,
) -> Service:
    """Compile C and C++ for DMS clients, such as jobsup-cc."""
    if sys.platform != "win32":
        from ..frontends.dms.server import serve

        for pattern in allow_flag or ():
            if not is_flag_pattern(pattern):
                raise InputError(f"--allow-flag is {pattern!a}; write -fsome, or '-fsome-*'")
        address = (
            None if scheduler is None else parse_address(scheduler, SCHEDULER_PORT, "--scheduler")
        )
        config = ServerConfig(
            endpoint=Endpoint(host=host, port=port, allow=parse_networks(allow or ())),
            scheduler=address,
            limits=limits,
            sandbox=not no_sandbox,
            added_flags=tuple(allow_flag or ()),
        )
        return Service("dms", serve, config)
    raise InputError("the DMS compile server needs the sandbox, which Windows lacks; use WSL")
