"""`jobsup results`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from ..job import Verdict
from ..store.formats import Format, write_results

SETTINGS = {
    "epilog": """\b
Examples:
  jobsup results results/
  jobsup results results/ --verdict cpu-limit --verdict memory-limit
  jobsup results results/ --format junit > junit.xml"""
}


def command(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="A run directory.")],
    format: Annotated[
        Format, typer.Option(help="json is the same lines as run --json.")
    ] = Format.TABLE,
    verdict: Annotated[
        list[Verdict] | None,
        typer.Option(metavar="V", help="Only the jobs with this verdict. Repeatable."),
    ] = None,
) -> None:
    """List the results in a run directory."""
    write_results(directory, format, verdict or (), sys.stdout.buffer)
