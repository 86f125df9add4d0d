"""The cassini program: arguments in, one exchange, bytes out."""

import json
import os
import sys
import time
from collections.abc import Iterable, Sequence
from pathlib import Path

assert sys.platform != "win32"

from ...base.files import private_directory
from ...errors import JobsupError
from . import wire
from .arguments import USAGE, Invocation, parse_arguments
from .client import ask
from .mistakes import doubt_about_argv
from .paths import default_pipes_directory
from .schedule import local_time, next_run


class CassiniError(JobsupError):
    """Every cassini exits with 1 whatever went wrong, and scripts rely on that."""

    exit_status = 1


def _task_line(task: wire.Task) -> bytes:
    return b" ".join([f"{task.id}: {' '.join(task.timing.texts())}".encode(), *task.argv]) + b"\n"


def as_text(reply: wire.Reply) -> bytes:
    """What cassini prints for a reply."""
    match reply:
        case wire.Created(id):
            return b"%d\n" % id
        case wire.Tasks(tasks):
            return b"".join(map(_task_line, tasks))
        case wire.Runs(runs):
            lines = (f"{local_time(run.time, iso=False)} {run.exit_code}\n" for run in runs)
            return "".join(lines).encode()
        case wire.Output(data):
            return data
    return b""


def _task_fields(task: wire.Task, minute: int) -> dict[str, object]:
    minutes, hours, days = task.timing.texts()
    upcoming = next_run(task.timing, minute)
    return {
        "id": task.id,
        "minutes": minutes,
        "hours": hours,
        "days": days,
        "argv": [os.fsdecode(argument) for argument in task.argv],
        "next_run": None if upcoming is None else local_time(upcoming * 60, iso=True),
    }


def _run_fields(run: wire.Run) -> dict[str, object]:
    exit_code = None if run.exit_code == wire.NO_EXIT_CODE else run.exit_code
    return {"time": local_time(run.time, iso=True), "exit_code": exit_code}


def as_json(reply: wire.Reply, now: float) -> bytes:
    objects: Iterable[dict[str, object]] = ()
    match reply:
        case wire.Tasks(tasks):
            objects = (_task_fields(task, int(now // 60)) for task in tasks)
        case wire.Runs(runs):
            objects = map(_run_fields, runs)
    return "".join(f"{json.dumps(fields)}\n" for fields in objects).encode()


def _explain(refusal: wire.Refusal, request: wire.Request) -> str:
    match refusal, request:
        case wire.Refusal.NOT_FOUND, wire.Remove(id) | wire.GetRuns(id) | wire.GetOutput(id):
            return f"there is no task {id}; `cassini -l` lists them"
        case wire.Refusal.NEVER_RUN, wire.GetOutput(id):
            return f"task {id} has not finished a run yet"
        case wire.Refusal.STATE_FAILED, _:
            return "the daemon cannot read or write its state; its log says why"
    return "the daemon refused the request; its log says why"


def _checked_default() -> Path:
    # Anyone can make this path in /tmp first, and so collect the commands sent to it.
    if (directory := default_pipes_directory()).exists():
        private_directory(directory)
    return directory


def _carry_out(invocation: Invocation) -> bytes:
    request = invocation.request
    reply = ask(invocation.pipes_dir or _checked_default(), request)
    if isinstance(reply, wire.Refusal):
        raise JobsupError(_explain(reply, request))
    if isinstance(request, wire.Create) and (doubt := doubt_about_argv(request.argv)):
        print(f"cassini: warning: {doubt}", file=sys.stderr)
    if not invocation.json:
        return as_text(reply)
    if isinstance(request, wire.Create) and isinstance(reply, wire.Created):
        reply = wire.Tasks((wire.Task(reply.id, request.timing, request.argv),))
    return as_json(reply, time.time())


def cassini(arguments: Sequence[str]) -> bytes:
    """What to print on stdout."""
    try:
        invocation = parse_arguments(arguments)
        return USAGE.encode() if invocation is None else _carry_out(invocation)
    except JobsupError as error:
        raise CassiniError(str(error)) from None
