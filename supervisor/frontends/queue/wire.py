"""A job as JSON: how it is sent to the queue, and how it is stored there. No I/O."""

import dataclasses
import os
import re
from collections.abc import Sequence
from typing import NamedTuple

from ...control.wire import Message, field
from ...errors import InputError
from ...job import Job, Limits

ID = re.compile(r"[1-9][0-9]{0,17}")
_LIMITS = {limit.name for limit in dataclasses.fields(Limits)}


SandboxPaths = tuple[Sequence[str], Sequence[str]]
"""What a sandboxed job may also read, and also write."""


class QueueJob(NamedTuple):
    job: Job
    retries: int
    sandbox: SandboxPaths | None


def parse_id(text: object) -> int:
    if not isinstance(text, str) or not ID.fullmatch(text):
        raise InputError(f"{text!r:.40} is not a job's id; `jobsup submit` prints them")
    return int(text)


def _absolute(path: str | os.PathLike[str]) -> str:
    try:
        return os.fspath(path) if os.path.isabs(path) else os.path.join(os.getcwd(), path)
    except FileNotFoundError:
        raise InputError("the working directory has been removed; change to another") from None


def describe_job(job: Job, retries: int = 0, sandbox: SandboxPaths | None = None) -> Message:
    """With our own directory and environment, where the job gives none."""
    return {
        "argv": [os.fsdecode(word) for word in job.argv],
        "cwd": _absolute(job.cwd) if job.cwd else os.path.normpath(_absolute(".")),
        "env": dict(os.environ if job.env is None else job.env),
        "stdin": None if job.stdin is None else os.fspath(job.stdin),
        "limits": dataclasses.asdict(job.limits),
        "priority": job.priority,
        "retries": retries,
        "sandbox": sandbox
        and {"read": [*map(_absolute, sandbox[0])], "write": [*map(_absolute, sandbox[1])]},
    }


def with_default_limits(description: Message, defaults: Limits, stated: list[str]) -> Message:
    """A limit is the job's own if it is among `stated`, as after `--wall none`, or is unusual."""
    own, usual = read_job(description).job.limits, Limits()
    left = [n for n in _LIMITS if n not in stated and getattr(own, n) == getattr(usual, n)]
    limits = dataclasses.replace(own, **{name: getattr(defaults, name) for name in left})
    return description | {"limits": dataclasses.asdict(limits)}


def read_job(message: Message) -> QueueJob:
    argv, env = field(message, "argv", list), field(message, "env", dict)
    limits = field(message, "limits", dict)
    if not all(isinstance(word, str) for word in (*argv, *env.values())):
        raise InputError("a job's arguments and environment must be strings")
    if unknown := limits.keys() - _LIMITS:
        raise InputError(f"there is no limit {min(unknown)!r:.40}")
    job = Job(
        argv,
        limits=Limits(**limits),
        cwd=field(message, "cwd", str),
        env=env,
        stdin=None if message.get("stdin") is None else field(message, "stdin", str),
        priority=field(message, "priority", int),
    )
    # Format 1 of the journal has neither of these.
    retries = field(message, "retries", int) if "retries" in message else 0
    if message.get("sandbox") is None:
        return QueueJob(job, retries, None)
    read, write = (field(field(message, "sandbox", dict), name, list) for name in ("read", "write"))
    if not all(isinstance(path, str) and "\0" not in path for path in (*read, *write)):
        raise InputError("a sandbox's paths must be strings")
    return QueueJob(job, retries, (read, write))
