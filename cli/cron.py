"""The `jobsup cron` commands. None of them loads Trio, which would double their time."""

import json
import sys
import time
from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from ..base.text import printable
from ..base.units import format_duration, format_size
from ..control.blocking import Connection
from ..control.wire import Message
from ..errors import InputError, JobsupError
from ..frontends.saturnd.history import PastRun, read_history
from ..frontends.saturnd.schedule import local_time, next_run
from ..frontends.saturnd.schema import STATE_FILE, STATE_SOCKET, find_state
from ..job import Verdict
from ..store.record import Record
from .stdout import standard_output

_OVERVIEW_SECONDS = 20

State = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The daemon's --state, if it was given one."),
]
Id = Annotated[int, typer.Argument(metavar="ID", help="As `jobsup cron list` shows it.")]
Json = Annotated[bool, typer.Option("--json", help="Print a JSON line for each.")]


def _ask(state: Path, command: str, seconds: float | None, **arguments: Any) -> Message | None:
    """None if no daemon is running."""
    try:
        with Connection(str(state / STATE_SOCKET), seconds) as connection:
            return connection.ask(command, **arguments)
    except (FileNotFoundError, ConnectionRefusedError):
        return None
    except TimeoutError:
        raise JobsupError(f"the daemon of {state} does not answer; is it suspended?") from None


def _warn(text: str) -> None:
    print(f"jobsup: {printable(text)}", file=sys.stderr)


def _print_json(objects: Iterable[dict[str, Any]]) -> None:
    sys.stdout.writelines(f"{json.dumps(each)}\n" for each in objects)
    sys.stdout.flush()


def _print_table(header: str, rows: Iterable[Sequence[object]]) -> None:
    cells = [header.split(","), *([printable(str(cell)).rstrip() for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)][:-1]
    for row in cells:
        line = "  ".join([*map(str.ljust, row, widths), row[-1]]).rstrip()
        print(line.encode(sys.stdout.encoding, "backslashreplace").decode(sys.stdout.encoding))
    sys.stdout.flush()


def _write_output(stdout: bytes, stderr: bytes) -> None:
    for stream, data in ((sys.stdout, stdout), (sys.stderr, stderr)):
        stream.buffer.write(data)
        stream.flush()


def _short(time: str | None) -> str:
    return time[:16].replace("T", " ") if time else "-"


def _run_fields(run: PastRun) -> dict[str, Any]:
    return run._asdict() | {"time": local_time(run.time, iso=True)}


@standard_output()
def check(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A crontab, or - for stdin.")],
    as_json: Json = False,
) -> None:
    """Check a crontab, and show when each entry runs next."""
    from ..frontends.saturnd.crontab import parse_crontab, read_crontab

    data = read_crontab(Path("/dev/stdin") if str(file) == "-" else file)
    crontab, now = parse_crontab(str(file), data), int(time.time() // 60)
    entries: list[dict[str, Any]] = []
    for entry in crontab.entries:
        minute = next_run(entry.expression, now, entry.zone)
        upcoming = minute and datetime.fromtimestamp(minute * 60).astimezone(entry.zone).isoformat()
        script, input = entry.script_and_input()
        entries.append(
            {
                "line": entry.line,
                "schedule": entry.expression.text,
                "zone": entry.zone and entry.zone.key,
                "command": script,
                "stdin": input,
                "shell": entry.shell,
                "limits": dict(entry.limits),
                "next_run": upcoming,
            }
        )
    if as_json:
        _print_json(entries)
    else:
        rows = (
            (e.line, e.expression.text, f"{_short(shown['next_run'])} {e.zone or ''}", e.command)
            for e, shown in zip(crontab.entries, entries, strict=True)
        )
        _print_table("LINE,SCHEDULE,NEXT RUN,COMMAND", rows)
    for notice in crontab.notices:
        _warn(notice)


@standard_output()
def list_tasks(
    removed_too: Annotated[
        bool, typer.Option("--all", help="Also the entries that have left the crontab.")
    ] = False,
    as_json: Json = False,
    state: State = None,
) -> None:
    """List the tasks, with their last and next runs."""
    state = find_state(state)
    # First, as it makes the daemon take up an edit.
    overview = _ask(state, "cron-overview", _OVERVIEW_SECONDS)
    with read_history(state / STATE_FILE) as history:
        tasks = [task for task in history.tasks() if removed_too or not task.is_removed]
    minutes = dict(overview["next_minutes"] if overview else ())
    running = set(overview["running"] if overview else ())
    upcoming = {id: minute and local_time(minute * 60, iso=True) for id, minute in minutes.items()}
    if as_json:
        _print_json(
            task._asdict()
            | {"last_run": task.last_run and _run_fields(task.last_run)}
            | {"running": task.id in running, "next_run": upcoming.get(task.id)}
            for task in tasks
        )
    else:
        rows = []
        for task in tasks:
            last = task.last_run
            source = (
                f"line {task.line}" if task.line else "removed" if task.is_removed else task.kind
            )
            ending = f"{_short(_run_fields(last)['time'])} {last.verdict or '?'}" if last else "-"
            coming = "running" if task.id in running else _short(upcoming.get(task.id))
            rows.append((task.id, source, task.schedule, ending, coming, task.command))
        _print_table("ID,FROM,SCHEDULE,LAST RUN,NEXT RUN,COMMAND", rows)
    if overview is None:
        _warn(f"no daemon answers in {state}; without one, no task runs")
    elif overview["problem"]:
        _warn(overview["problem"])


def _run_row(run: PastRun) -> Sequence[object]:
    measures = ["-"] * 3
    if run.cpu_seconds is not None and run.wall_seconds and run.peak_memory_bytes is not None:
        times = map(format_duration, (run.cpu_seconds, run.wall_seconds))
        measures = [*times, format_size(run.peak_memory_bytes)]
    cause = run.verdict and Record("", (), run.verdict, run.exit_code, run.signal).cause()
    notes = cause or run.detail, f"leftovers killed: {run.leftovers}" if run.leftovers else ""
    output = "kept" if run.has_output else "-"
    start = local_time(run.time, iso=False)
    return run.run, start, run.verdict or "?", *measures, output, "; ".join(filter(None, notes))


@standard_output()
def runs(id: Id, as_json: Json = False, state: State = None) -> None:
    """List a task's runs, with their verdicts and measures."""
    with read_history(find_state(state) / STATE_FILE) as history:
        past = list(history.runs(id))
    if as_json:
        _print_json(map(_run_fields, past))
    else:
        _print_table("RUN,START,VERDICT,CPU,WALL,MEMORY,OUTPUT,DETAIL", map(_run_row, past))


@standard_output()
def logs(
    id: Id,
    run: Annotated[
        int | None,
        typer.Option(metavar="N", help="As `jobsup cron runs` shows it.  [default: the last]"),
    ] = None,
    state: State = None,
) -> None:
    """Replay the stdout and stderr of a task's run."""
    with read_history(find_state(state) / STATE_FILE) as history:
        output = history.output(id, run)
    _write_output(*output)


@standard_output()
def run(id: Id, state: State = None) -> None:
    """Run a task now, and wait for its verdict."""
    state = find_state(state)
    if (reply := _ask(state, "cron-run", None, id=id)) is None:
        raise InputError(
            f"no daemon answers in {state}; start `jobsup serve saturnd`, "
            "or give the --state that it was given"
        )
    _write_output(bytes.fromhex(reply["stdout"]), bytes.fromhex(reply["stderr"]))
    if reply["problem"]:
        _warn(reply["problem"])
    _warn(f"task {id}: {reply['description']}")
    if reply["verdict"] != Verdict.OK:
        raise typer.Exit(1)
