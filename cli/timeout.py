"""`jobsup timeout`, as Typer sees it, for its help. `timeout_line.py` reads the command line."""

import sys
from inspect import Parameter
from typing import Annotated, Any

import typer

from .options import with_parameters
from .timeout_line import OPTIONS, run_line

SETTINGS = {"context_settings": {"allow_interspersed_args": False}}
_HELP = """Run a command as coreutils' timeout does, and leave no process behind.

DURATION is a number with s, m, h or d, or 0 for no limit. The exit status is the command's, or 124
at a limit, 137 if KILL was needed, 125 for a fault of jobsup's, and 126 or 127 if it cannot be run.
"""


def _parameter(name: str, kind: Any, declared: Any) -> Parameter:
    return Parameter(
        name, Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, declared]
    )


_PARAMETERS = [
    _parameter("words", list[str], typer.Argument(metavar="DURATION COMMAND...", hidden=True)),
    *(
        _parameter(f"o{n}", str if value else bool, typer.Option(*flags, metavar=value, help=help))
        for n, (flags, value, help) in enumerate(OPTIONS)
    ),
]
command = with_parameters(
    lambda **_: run_line(sys.argv[sys.argv.index("timeout") + 1 :]), _PARAMETERS, _HELP
)
