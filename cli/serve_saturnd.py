"""`jobsup serve saturnd`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from ..errors import InputError
from ..frontends.saturnd.config import SaturndConfig
from ..service import Service
from .options import AddressSpace, Cpu, Memory, OutputLimit, Wall, limits_from


def command(
    pipes_dir: Annotated[
        Path | None,
        typer.Option(
            "--pipes-dir",
            "-p",
            metavar="DIR",
            help="Where to make the two FIFOs.  [default: /tmp/USER/saturnd/pipes]",
        ),
    ] = None,
    state: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Where to keep tasks and runs.  [default: jobsup/saturnd in your state directory]",
        ),
    ] = None,
    catch_up: Annotated[
        bool, typer.Option("--catch-up", help="After downtime, run once each task that missed out.")
    ] = False,
    cpu: Cpu = None,
    wall: Wall = None,
    memory: Memory = None,
    address_space: AddressSpace = None,
    output_limit: OutputLimit = None,
) -> Service:
    """Run commands at set times, as a cron daemon for cassini clients."""
    if sys.platform != "win32":
        from ..frontends.saturnd.server import serve

        limits = limits_from(cpu, wall, memory, address_space, output_limit)
        config = SaturndConfig(pipes_dir=pipes_dir, state=state, catch_up=catch_up, limits=limits)
        return Service("saturnd", serve, config)
    raise InputError("saturnd needs FIFOs, which Windows does not have")
