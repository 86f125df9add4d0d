"""`jobsup results`."""

from pathlib import Path
from typing import Annotated

import typer

from ..frontends.queue.default import queue_directory
from ..job import Verdict
from ..store.formats import Format, write_results
from .controlling import Control
from .stdout import standard_output

SETTINGS = {
    "epilog": """\b
Examples:
  jobsup results results/
  jobsup results results/ --verdict cpu-limit --verdict memory-limit
  jobsup results results/ --format junit > junit.xml"""
}


def command(
    directory: Annotated[
        Path | None,
        typer.Argument(metavar="[DIR]", help="A run directory.  [default: the queue's]"),
    ] = None,
    format: Annotated[
        Format, typer.Option(help="json is the same lines as run --json.")
    ] = Format.TABLE,
    verdict: Annotated[
        list[Verdict] | None,
        typer.Option(metavar="V", help="Only the jobs with this verdict. Repeatable."),
    ] = None,
    control: Control = None,
) -> None:
    """List the results in a run directory."""
    with standard_output() as out:
        write_results(directory or queue_directory(control), format, verdict or (), out)
