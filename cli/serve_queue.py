"""`jobsup serve queue`."""

from pathlib import Path
from typing import Annotated

import typer

from ..frontends.queue.server import QueueConfig, serve
from ..service import Service


def command(
    state: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="For jobs and results.  [default: in the state directory]"
        ),
    ] = None,
) -> Service:
    """Keep a personal queue, fed by `jobsup submit`."""
    return Service("queue", serve, QueueConfig(state=state))
