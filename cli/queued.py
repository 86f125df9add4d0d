"""The commands that show and tidy the queue's jobs."""

import json
import shlex
from typing import Annotated

import typer

from ..base.text import printable
from ..control.blocking import connect
from .controlling import Control
from .stdout import standard_output, write_line


def list_jobs(
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON line per job.")] = False,
    control: Control = None,
) -> None:
    """List the queue's jobs, with their states and verdicts."""
    with connect(control, offering="submit") as connection:
        jobs = [job | {"command": shlex.join(job["argv"])} for job in connection.parts("list")]
    if as_json:
        lines = [*map(json.dumps, jobs)]
    else:
        heading = {"id": "ID", "state": "STATE", "verdict": "VERDICT", "command": "COMMAND"}
        width = max(len(job["id"]) for job in (heading, *jobs))
        lines = [
            f"{job['id']:<{width}}  {job['state']:<7}  {job['verdict'] or '-':<12}  "
            + printable(job["command"])
            for job in (heading, *jobs)
        ]
    with standard_output() as out:
        if lines:
            write_line(out, "\n".join(lines))


def restart(
    ids: Annotated[list[str], typer.Argument(metavar="ID...", help="Jobs that have ended.")],
    control: Control = None,
) -> None:
    """Run ended jobs of the queue again.

    Each keeps its id, which is printed. Its result and output are replaced.
    """
    with standard_output() as out, connect(control, offering="submit") as connection:
        connection.ask("restart", ids=ids)
        write_line(out, "\n".join(dict.fromkeys(ids)))


def clean(control: Control = None) -> None:
    """Remove the queue's ended jobs, with their output."""
    with standard_output() as out, connect(control, offering="submit") as connection:
        reply = connection.ask("clean")
        count, verdicts = reply["count"], reply["verdicts"]
        write_line(out, f"removed {count:,} job{'s' * (count != 1)}{verdicts and f': {verdicts}'}")
