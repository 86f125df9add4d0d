"""`jobsup serve xsnap`."""

import sys
from typing import Annotated

import typer

from ...app.service import Service
from ...errors import InputError
from ...frontends.xsnap.config import DEFAULT_MAX_WORKERS, WorkerConfig, XsnapConfig, shared
from ..xsnap import (
    NO_LIMITS,
    NOT_ON_WINDOWS,
    Program,
    Sandboxed,
    SandboxRead,
    SandboxWrite,
    WorkerLimits,
    chosen_sandbox,
)

# -h is the worker's.
SETTINGS = {"context_settings": {"ignore_unknown_options": True, "help_option_names": ["--help"]}}


def command(
    arguments: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[WORKER ARGUMENTS]", help="Labels, and the worker's flags: -h lists them."
        ),
    ] = None,
    socket: Annotated[
        str | None,
        typer.Option(metavar="PATH", help="Listen here, with one worker for each connection."),
    ] = None,
    max_workers: Annotated[
        int, typer.Option(min=1, metavar="N", help="With --socket: further connections wait.")
    ] = DEFAULT_MAX_WORKERS,
    limits: WorkerLimits = NO_LIMITS,
    sandbox: Sandboxed = False,
    sandbox_read: SandboxRead = None,
    sandbox_write: SandboxWrite = None,
    program: Program = None,
    worker_arg: Annotated[
        list[str] | None,
        typer.Option(metavar="WORD", help="One worker argument, as a config file gives them."),
    ] = None,
) -> Service:
    """Run JavaScript under supervision, in place of xsnap-worker."""
    if sys.platform != "win32":
        from ...frontends.xsnap.parent import find_parent
        from ...frontends.xsnap.program import find_program
        from ...frontends.xsnap.server import serve

        peer = find_parent() if socket is None else socket
        worker = WorkerConfig(
            program=find_program(program),
            arguments=(*(worker_arg or ()), *(arguments or ())),
            limits=limits,
            sandbox=chosen_sandbox(sandbox, sandbox_read, sandbox_write),
        )
        config = XsnapConfig(worker=worker, peer=peer, max_workers=max_workers)
        return Service("xsnap", serve, config, share=shared)
    raise InputError(NOT_ON_WINDOWS)
