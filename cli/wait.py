"""`jobsup wait`."""

import json
from contextlib import suppress
from typing import Annotated

import typer

from ..control.blocking import connect
from ..errors import JobsupError
from ..job import Verdict
from .controlling import Control
from .stdout import standard_output, write_line


def command(
    ids: Annotated[
        list[str] | None,
        typer.Argument(metavar="[ID]...", help="By default, every job not yet waited for."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON line per job.")] = False,
    control: Control = None,
) -> None:
    """Wait for queued jobs, and print each verdict as it comes.

    The exit status is 1 unless all are ok.
    """
    all_ok, seen = True, {}
    with standard_output() as out, connect(control, offering="submit") as connection:
        for part in connection.parts("watch", ids=ids or []):
            record = part["record"]
            line = f"{record['id']} {record['verdict']} {record['detail']}".rstrip()
            write_line(out, json.dumps(record) if as_json else line)
            all_ok &= record["verdict"] == Verdict.OK
            seen[record["id"]] = part["restarts"]
        if not ids:
            with suppress(JobsupError):  # The next wait then reports them again.
                connection.ask("reported", ids=[*seen], restarts=[*seen.values()])
    raise typer.Exit(0 if all_ok else 1)
