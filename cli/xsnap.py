"""`jobsup serve xsnap`, `jobsup xsnap install` and `jobsup xsnap eval`."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from ..app.service import Service, run_service
from ..errors import InputError
from ..frontends.xsnap.config import DEFAULT_MAX_WORKERS, MAX_METER_LIMIT
from ..job import Limits, Sandbox
from .options import Fields

_NOT_ON_WINDOWS = "xsnap needs inherited descriptors, which Windows does not have"

Program = Annotated[
    str | None,
    typer.Option(
        "--worker",
        metavar="PATH",
        help="The xsnap-worker to use.  [default: $JOBSUP_XSNAP_WORKER, or the one installed]",
    ),
]
_HELP = {
    "wall": "Elapsed time for each delivery, or else exit 17.",
    "cpu": "CPU time for each delivery, or else exit 17.",
    "memory": "Memory for a worker, or else exit 11.",
    "output": "All that a worker may print, or else exit 2.",
}
WorkerLimits = Annotated[Limits, Fields(_HELP, _HELP)]
NO_LIMITS = Limits(output=None)
Sandboxed = Annotated[
    bool, typer.Option("--sandbox", help="Keep the worker from your files and the network.")
]
SandboxRead = Annotated[
    list[Path] | None, typer.Option(metavar="PATH", help="Let it read PATH. Repeatable.")
]
SandboxWrite = Annotated[
    list[Path] | None, typer.Option(metavar="PATH", help="Let it change PATH. Repeatable.")
]


def _chosen_sandbox(
    wanted: bool, read: list[Path] | None, write: list[Path] | None
) -> Sandbox | None:
    if wanted:
        from ..workflow.sandbox import sandbox_of

        return sandbox_of(read or (), write or ())
    if read or write:
        raise InputError("--sandbox-read and --sandbox-write widen a sandbox; add --sandbox")
    return None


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
        from ..frontends.xsnap.config import WorkerConfig, XsnapConfig, shared
        from ..frontends.xsnap.parent import find_parent
        from ..frontends.xsnap.program import find_program
        from ..frontends.xsnap.server import serve

        peer = find_parent() if socket is None else socket
        worker = WorkerConfig(
            program=find_program(program),
            arguments=(*(worker_arg or ()), *(arguments or ())),
            limits=limits,
            sandbox=_chosen_sandbox(sandbox, sandbox_read, sandbox_write),
        )
        config = XsnapConfig(worker=worker, peer=peer, max_workers=max_workers)
        return Service("xsnap", serve, config, share=shared)
    raise InputError(_NOT_ON_WINDOWS)


def install_engine(program: Program = None) -> None:
    """Build xsnap-worker from its npm package, once, and print its path."""
    if sys.platform != "win32":
        from ..frontends.xsnap.program import existing_program, find_program

        if existing_program(program) is None:
            from ..frontends.xsnap.install import install

            if status := run_service(Service("xsnap-install", install, None), parallel=None):
                raise typer.Exit(status)
        print(find_program(program))
    else:
        raise InputError(_NOT_ON_WINDOWS)


def evaluate_script(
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
    limits: WorkerLimits = NO_LIMITS,
    sandbox: Sandboxed = False,
    sandbox_read: SandboxRead = None,
    sandbox_write: SandboxWrite = None,
    program: Program = None,
) -> None:
    """Run a file or an expression. Its value goes to stdout, and its meter to stderr."""
    if sys.platform != "win32":
        from ..frontends.xsnap.client import metered_config
        from ..frontends.xsnap.evaluation import Evaluation, evaluate, read_source

        source = read_source(file, expression)
        confined = _chosen_sandbox(sandbox, sandbox_read, sandbox_write)
        worker = replace(metered_config(program, meter_limit, limits), sandbox=confined)
        config = Evaluation(source=source, worker=worker, restore=restore, snapshot=snapshot)
        raise typer.Exit(run_service(Service("xsnap-eval", evaluate, config), parallel=1))
    raise InputError(_NOT_ON_WINDOWS)
