"""`jobsup xsnap eval`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from ..errors import InputError
from ..frontends.xsnap.config import MAX_METER_LIMIT
from ..job import Limits
from ..service import Service, run_service
from .xsnap_options import NOT_ON_WINDOWS, Cpu, Memory, Program, Wall


def command(
    file: Annotated[
        str | None, typer.Argument(metavar="[FILE]", help="A script, or - for stdin.")
    ] = None,
    expression: Annotated[
        str | None, typer.Option("-e", "--expression", metavar="CODE", help="Run this instead.")
    ] = None,
    restore: Annotated[
        Path | None, typer.Option("-r", "--restore", metavar="PATH", help="Start from a snapshot.")
    ] = None,
    snapshot: Annotated[
        Path | None,
        typer.Option("-w", "--snapshot", metavar="PATH", help="Write a snapshot afterwards."),
    ] = None,
    meter_limit: Annotated[
        int | None,
        typer.Option(
            "-l",
            "--meter-limit",
            min=1,
            max=MAX_METER_LIMIT,
            metavar="N",
            help="Computrons allowed, or else exit 17.",
        ),
    ] = None,
    wall: Wall = None,
    cpu: Cpu = None,
    memory: Memory = None,
    program: Program = None,
) -> None:
    """Run a file or an expression. Its value goes to stdout, and its meter to stderr."""
    if sys.platform != "win32":
        from ..frontends.xsnap.evaluation import Evaluation, evaluate, read_source

        config = Evaluation(
            source=read_source(file, expression),
            program=program,
            restore=restore,
            snapshot=snapshot,
            meter_limit=meter_limit,
            limits=Limits(wall=wall, cpu=cpu, memory=memory),
        )
        raise typer.Exit(run_service(Service("xsnap-eval", evaluate, config), parallel=1))
    raise InputError(NOT_ON_WINDOWS)
