"""What cassini prints for a reply."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable
from datetime import datetime

from .messages import NO_EXIT_CODE, Created, Output, Reply, Run, Runs, Task, Tasks
from .schedule import next_run


def local_time(seconds: int, *, iso: bool) -> str:
    try:
        local = datetime.fromtimestamp(seconds)
        return local.astimezone().isoformat() if iso else local.isoformat(" ")
    except (OverflowError, OSError, ValueError):  # the wire has room for any year
        return f"@{seconds}"


def _task_line(task: Task) -> bytes:
    return b" ".join([f"{task.id}: {' '.join(task.timing.texts())}".encode(), *task.argv]) + b"\n"


def as_text(reply: Reply) -> bytes:
    match reply:
        case Created(id):
            return b"%d\n" % id
        case Tasks(tasks):
            return b"".join(map(_task_line, tasks))
        case Runs(runs):
            lines = (f"{local_time(run.time, iso=False)} {run.exit_code}\n" for run in runs)
            return "".join(lines).encode()
        case Output(data):
            return data
    return b""


def _task_fields(task: Task, minute: int) -> dict[str, object]:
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


def _run_fields(run: Run) -> dict[str, object]:
    exit_code = None if run.exit_code == NO_EXIT_CODE else run.exit_code
    return {"time": local_time(run.time, iso=True), "exit_code": exit_code}


def as_json(reply: Reply, now: float) -> bytes:
    objects: Iterable[dict[str, object]] = ()
    match reply:
        case Tasks(tasks):
            objects = (_task_fields(task, int(now // 60)) for task in tasks)
        case Runs(runs):
            objects = map(_run_fields, runs)
    return "".join(f"{json.dumps(fields)}\n" for fields in objects).encode()
