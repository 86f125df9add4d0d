"""`jobsup report`."""

from pathlib import Path
from typing import Annotated

import typer

from ..frontends.queue.default import queue_directory
from ..report.page import write_report
from .controlling import Control

SETTINGS = {
    "epilog": """\b
Examples:
  jobsup report results/ -o report.html
  jobsup report before/ after/ -o comparison.html"""
}


def command(
    directories: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[DIR]...", help="Run directories, the baseline first.  [default: the queue's]"
        ),
    ] = None,
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="FILE", help="The page to write.")
    ] = Path("report.html"),
    control: Control = None,
) -> None:
    """Write one HTML page that shows a run, or compares several."""
    write_report(directories or [queue_directory(control)], output)
