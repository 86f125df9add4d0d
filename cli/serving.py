"""What every command that owns a supervisor has in common."""

import gc
import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any

import typer

from ..app.service import Service, run_service
from ..base.logs import log_to_stderr
from ..base.units import parse_amounts
from ..core.resources import Pools
from ..process.interface import Accounting
from .options import LogFormat, LogLevel, Parallel, with_parameters

AccountingOption = Annotated[
    Accounting, typer.Option(help="How jobs are measured; auto uses a delegated cgroup, if any.")
]


def _run(
    service: Service,
    *,
    parallel: Parallel = None,
    control: Annotated[
        str | None,
        typer.Option(
            metavar="PATH", help="The control socket.  [default: in the runtime directory]"
        ),
    ] = None,
    gpus: Annotated[
        str | None,
        typer.Option(
            metavar="IDS", help="For --needs gpu.  [default: CUDA_VISIBLE_DEVICES, or the host's]"
        ),
    ] = None,
    resource: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=AMOUNT", help="Another pool for --needs. Repeatable."),
    ] = None,
    accounting: AccountingOption = Accounting.AUTO,
    log_format: Annotated[LogFormat, typer.Option(help="The form of log lines.")] = LogFormat.TEXT,
    log_level: Annotated[
        LogLevel, typer.Option(help="With debug, each job's verdict is logged.")
    ] = LogLevel.INFO,
) -> None:
    listed = gpus if gpus is None else gpus.split(",") * bool(gpus)
    service = replace(service, pools=Pools.of(parse_amounts(resource or (), "--resource"), listed))
    with_times = service.name != "batch" or log_level is LogLevel.DEBUG
    log_to_stderr(log_level, as_json=log_format is LogFormat.JSON, with_times=with_times)
    # What has been imported stays, so collections need not keep walking it.
    gc.freeze()
    # Queued jobs make few cycles, and the default would collect every 60 jobs.
    gc.set_threshold(20_000)
    raise typer.Exit(
        run_service(service, parallel=parallel, control=control, accounting=accounting)
    )


def as_server(describe: Callable[..., Service], *, has_pools: bool = False) -> Callable[..., None]:
    """Turn a function that describes a Service into a command that runs it, with `-j` and so on."""
    own = list(inspect.signature(describe, eval_str=True).parameters.values())
    shared = list(inspect.signature(_run).parameters.values())[1:]
    shared = [each for each in shared if has_pools or each.name not in ("gpus", "resource")]

    def command(**options: Any) -> None:
        running = {parameter.name: options.pop(parameter.name) for parameter in shared}
        _run(describe(**options), **running)

    return with_parameters(command, own + shared, describe.__doc__)
