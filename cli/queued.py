"""The commands that show, wait for and tidy the queue's jobs."""

import json
import shlex
import signal
from contextlib import suppress
from datetime import date, datetime
from typing import Annotated

import typer

from ..base.text import printable
from ..base.units import format_duration
from ..control.blocking import connect
from ..control.wire import Message
from ..errors import JobsupError
from ..job import Verdict
from .controlling import Control, ask_queue
from .stdout import standard_output, write_line

_HEADING = ("ID", "STATE", "VERDICT", "EXIT", "STARTED", "TIME", "COMMAND")
_SIGNALS = {each.value: each.name for each in signal.Signals}

Json = Annotated[bool, typer.Option("--json", help="Print one JSON line per job.")]


def _cells(job: Message) -> tuple[str, ...]:
    """A server of an earlier release gives no exit codes or times."""
    ending = job.get("exit_code")
    if number := job.get("signal"):
        ending = _SIGNALS.get(number, f"SIG{number}")
    started = took = "-"
    if job.get("started_at"):
        moment = datetime.fromtimestamp(job["started_at"])
        started = f"{moment:%H:%M:%S}" if moment.date() == date.today() else f"{moment:%Y-%m-%d}"
        took = "-" if job["verdict"] == "lost" else format_duration(job["wall_seconds"])
    outcome = job["verdict"] or "-", "-" if ending is None else str(ending)
    if job["state"] == "queued" and job.get("waits_for") not in (None, "slots", "resume"):
        started = f"needs {printable(job['waits_for'])}"
    return job["id"], job["state"], *outcome, started, took, printable(job["command"])


def list_jobs(as_json: Json = False, control: Control = None) -> None:
    """List the queue's jobs, with their states, verdicts, exit codes and times."""
    with connect(control, offering="submit") as connection:
        jobs = [job | {"command": shlex.join(job["argv"])} for job in connection.parts("list")]
    if as_json:
        lines = [*map(json.dumps, jobs)]
    else:
        rows = [_HEADING, *map(_cells, jobs)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)][:-1]
        lines = ["  ".join([*map(str.ljust, row, widths), row[-1]]) for row in rows]
    with standard_output() as out:
        if lines:
            write_line(out, "\n".join(lines))


def wait(
    ids: Annotated[
        list[str] | None,
        typer.Argument(metavar="[ID]...", help="By default, every job not yet waited for."),
    ] = None,
    as_json: Json = False,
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


def restart(
    ids: Annotated[
        list[str] | None, typer.Argument(metavar="[ID]...", help="Jobs that have ended.")
    ] = None,
    failed: Annotated[
        bool,
        typer.Option(
            "--failed", help="All that went wrong or were skipped for it, but not cancelled ones."
        ),
    ] = False,
    control: Control = None,
) -> None:
    """Run ended jobs of the queue again.

    Each keeps its id, which is printed. Its result and output are replaced.
    """
    if bool(ids) == failed:
        raise typer.BadParameter("give either ids or --failed")
    with standard_output() as out:
        if ids:
            ask_queue(control, "restart", ids=ids)
        for id in dict.fromkeys(ids or ask_queue(control, "restart-failed")["ids"]):
            write_line(out, id)


def clean(
    ids: Annotated[
        list[str] | None, typer.Argument(metavar="[ID]...", help="By default, all that have ended.")
    ] = None,
    control: Control = None,
) -> None:
    """Remove the queue's ended jobs, with their output."""
    with standard_output() as out:
        reply = ask_queue(control, "clean-some", ids=ids) if ids else ask_queue(control, "clean")
        count, verdicts = reply["count"], reply["verdicts"]
        write_line(out, f"removed {count:,} job{'s' * (count != 1)}{verdicts and f': {verdicts}'}")
