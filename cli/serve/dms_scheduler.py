"""`jobsup serve dms-scheduler`, and the options that `jobsup serve dms` shares with it."""

from typing import Annotated

import typer

from ...app.service import Service
from ...frontends.dms.address import LOOPBACK, MAX_PORT, SCHEDULER_PORT
from ...frontends.dms.config import SchedulerConfig
from ...frontends.dms.scheduler import serve
from ...transport.tcp import Endpoint, parse_networks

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


def command(host: Host = LOOPBACK, port: Port = SCHEDULER_PORT, allow: Allow = None) -> Service:
    """Tell DMS clients which compile server to use."""
    endpoint = Endpoint(host=host, port=port, allow=parse_networks(allow or ()))
    return Service("dms-scheduler", serve, SchedulerConfig(endpoint=endpoint))
