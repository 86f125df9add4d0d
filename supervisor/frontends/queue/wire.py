"""A job as JSON: how it is sent to the queue, and how it is stored there. No I/O."""

import dataclasses
import os
import re

from ...control.wire import Message, field
from ...errors import InputError
from ...job import Job, Limits

_ID = re.compile(r"[1-9][0-9]{0,17}")
_LIMITS = {limit.name for limit in dataclasses.fields(Limits)}


def parse_id(text: object) -> int:
    if not isinstance(text, str) or not _ID.fullmatch(text):
        raise InputError(f"{text!r:.40} is not a job's id; `jobsup submit` prints them")
    return int(text)


def describe_job(job: Job) -> Message:
    """With our own directory and environment, where the job gives none."""
    return {
        "argv": [os.fsdecode(word) for word in job.argv],
        "cwd": os.path.join(os.getcwd(), job.cwd) if job.cwd else os.getcwd(),
        "env": dict(os.environ if job.env is None else job.env),
        "stdin": None if job.stdin is None else os.fspath(job.stdin),
        "limits": dataclasses.asdict(job.limits),
        "priority": job.priority,
    }


def read_job(message: Message) -> Job:
    argv, env = field(message, "argv", list), field(message, "env", dict)
    limits = field(message, "limits", dict)
    if not all(isinstance(word, str) for word in (*argv, *env.values())):
        raise InputError("a job's arguments and environment must be strings")
    if unknown := limits.keys() - _LIMITS:
        raise InputError(f"there is no limit {min(unknown)!r:.40}")
    return Job(
        argv,
        limits=Limits(**limits),
        cwd=field(message, "cwd", str),
        env=env,
        stdin=None if message.get("stdin") is None else field(message, "stdin", str),
        priority=field(message, "priority", int),
    )
