"""`jobsup cron`."""

from pathlib import Path
from typing import Annotated

import typer

from ..frontends.saturnd import commands
from .stdout import standard_output

State = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The daemon's --state, if it was given one."),
]
Id = Annotated[int, typer.Argument(metavar="ID", help="As `jobsup cron list` shows it.")]
Json = Annotated[bool, typer.Option("--json", help="Print a JSON line for each.")]


def check(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A crontab, or - for stdin.")],
    as_json: Json = False,
) -> None:
    """Check a crontab, and show when each entry runs next."""
    with standard_output():
        commands.check(file, as_json)


def list_tasks(
    removed_too: Annotated[
        bool, typer.Option("--all", help="Also the entries that have left the crontab.")
    ] = False,
    as_json: Json = False,
    state: State = None,
) -> None:
    """List the tasks, with their last and next runs."""
    with standard_output():
        commands.list_tasks(state, removed_too, as_json)


def runs(id: Id, as_json: Json = False, state: State = None) -> None:
    """List a task's runs, with their verdicts and measures."""
    with standard_output():
        commands.list_runs(state, id, as_json)


def logs(
    id: Id,
    run: Annotated[
        int | None,
        typer.Option(metavar="N", help="As `jobsup cron runs` shows it.  [default: the last]"),
    ] = None,
    state: State = None,
) -> None:
    """Replay the stdout and stderr of a task's run."""
    with standard_output():
        commands.show_output(state, id, run)


def run(id: Id, state: State = None) -> None:
    """Run a task now, and wait for its verdict."""
    with standard_output():
        raise typer.Exit(0 if commands.run_task(state, id) else 1)
