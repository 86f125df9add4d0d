"""`jobsup benchexec`. BenchExec reads the arguments, `--help` too."""

import sys
from importlib.util import find_spec
from typing import Annotated

import typer

from ..errors import InputError

SETTINGS = {
    "add_help_option": False,
    "context_settings": {"ignore_unknown_options": True, "allow_interspersed_args": False},
}


def command(
    arguments: Annotated[list[str] | None, typer.Argument(metavar="ARGS...", hidden=True)] = None,
) -> None:
    """Run BenchExec's benchmark definitions, with no cgroups or containers.

    It takes the arguments of benchexec, and needs the extra: pip install 'jobsup[benchexec]'.
    """
    if sys.platform == "win32":
        raise InputError("jobsup benchexec does not run on Windows; use jobsup bench")
    if find_spec("benchexec") is None:
        raise InputError("this needs BenchExec; install it with: pip install 'jobsup[benchexec]'")
    from ..app.service import Service, run_service
    from ..base.logs import log_to_stderr
    from ..frontends.benchexec.command import main
    from ..frontends.benchexec.execution import Execution
    from ..process.interface import Accounting

    def supervise(execution: Execution) -> int:
        log_to_stderr("info", as_json=False, with_times=False)
        return run_service(
            Service("benchexec", lambda core, _: execution.run(core), None),
            parallel=execution.benchmark.num_of_threads,
            accounting=Accounting(execution.benchmark.config.accounting),
        )

    main(arguments or [], supervise)
