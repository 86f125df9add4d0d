"""`jobsup serve all`."""

from pathlib import Path
from typing import Annotated

import typer

from .. import combined
from ..service import Service
from .config_file import read_config


def command(
    config: Annotated[
        Path, typer.Option(metavar="FILE", help="`parallel`, and a table per front-end.")
    ] = Path("jobsup.toml"),
) -> Service:
    """Serve several protocols from one queue."""
    parallel, services = read_config(config)
    return Service("all", combined.serve, services, parallel=parallel)
