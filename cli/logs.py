"""`jobsup logs`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from ..job import STDERR, STDOUT
from ..store.formats import replay_output

SETTINGS = {
    # An id may start with a dash.
    "context_settings": {"ignore_unknown_options": True},
    "epilog": """\b
Examples:
  jobsup logs results/ a.smt2
  jobsup logs results/ build 2>&1 | less""",
}


def command(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="A run directory.")],
    id: Annotated[str, typer.Argument(metavar="ID", help="As jobsup results shows it.")],
) -> None:
    """Replay a job's stdout and stderr, byte for byte."""
    replay_output(directory, id, {STDOUT: sys.stdout.buffer, STDERR: sys.stderr.buffer})
