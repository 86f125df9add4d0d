"""`jobsup logs`."""

import base64
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, BinaryIO

import typer
from typer.core import TyperCommand

from ..control.blocking import NotRunning, connect
from ..frontends.queue.default import JOURNAL, queue_directory, server_of
from ..job import STDERR, STDOUT
from ..store.layout import DATABASE
from .controlling import Control
from .stdout import standard_output


class _Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        # An id may start with a dash, and so look like -f.
        if len(args) == 2 and args[1] != "--help" and Path(args[0], DATABASE).is_file():
            args = ["--", *args]
        return super().parse_args(ctx, args)


SETTINGS = {
    "cls": _Command,
    "context_settings": {"ignore_unknown_options": True},
    "epilog": """\b
Examples:
  jobsup logs -f 12
  jobsup logs results/ a.smt2
  jobsup logs results/ build 2>&1 | less""",
}


def _from_queue(control: str | None, id: str, follow: bool, out: Mapping[int, BinaryIO]) -> None:
    with connect(control, offering="submit") as connection:
        for part in connection.parts("logs", id=id, follow=follow):
            out[part["stream"]].write(base64.b64decode(part["data"]))
            out[part["stream"]].flush()


def command(
    names: Annotated[
        list[str],
        typer.Argument(metavar="[DIR] ID", help="A run directory, by default the queue's; a job."),
    ],
    follow: Annotated[
        bool, typer.Option("-f", "--follow", help="Go on until the queue's job has ended.")
    ] = False,
    control: Control = None,
) -> None:
    """Replay a job's stdout and stderr, byte for byte."""
    if len(names) > 2:
        raise typer.BadParameter("give one id, after at most one directory")
    *given, id = names
    directory = Path(given[0]) if given else None
    if directory is not None:
        control = server_of(directory, control) if (directory / JOURNAL).exists() else None
    with standard_output() as stdout, open(os.devnull, "wb") as nowhere:
        out = {STDOUT: stdout, STDERR: sys.stderr.buffer if sys.stderr else nowhere}
        if directory is None or control:
            try:
                _from_queue(control, id, follow, out)
                return
            except NotRunning:
                directory = directory or queue_directory(control)
        from ..store.formats import replay_output

        replay_output(directory, id, out)
