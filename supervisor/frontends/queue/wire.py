"""A job as JSON: how it is sent to the queue, and how it is stored there. No I/O."""

import base64
import dataclasses
import os
import re
from typing import NamedTuple

from ...base.units import parse_factor
from ...control.wire import Message, field
from ...errors import InputError
from ...job import Job, Limits, Sandbox, Verdict
from ...workflow.retrying import PLAIN_RETRYING, Retrying

ID = re.compile(r"[1-9][0-9]{0,17}")
_LATER = {"cores", "needs", "input", "confinement", "retry_on", "grow"}
_LIMITS = {limit.name for limit in dataclasses.fields(Limits)}


class QueueJob(NamedTuple):
    job: Job
    retries: int
    retrying: Retrying


def parse_id(text: object) -> int:
    if not isinstance(text, str) or not ID.fullmatch(text):
        raise InputError(f"{text!r:.40} is not a job's id; `jobsup submit` prints them")
    return int(text)


def absolute(path: str | os.PathLike[str]) -> str:
    try:
        return os.fspath(path) if os.path.isabs(path) else os.path.join(os.getcwd(), path)
    except FileNotFoundError:
        raise InputError("the working directory has been removed; change to another") from None


def describe_job(job: Job, retries: int = 0, retrying: Retrying = PLAIN_RETRYING) -> Message:
    """With our own directory and environment, where the job gives none."""
    later = {
        "cores": job.cores if job.cores > 1 else None,
        "needs": job.needs,
        "input": None if job.input is None else base64.b64encode(job.input).decode(),
        "confinement": job.sandbox and dataclasses.asdict(job.sandbox),
        "retry_on": [*retrying.on] or None,
        "grow": retrying.grow,
    }
    return {
        "argv": [os.fsdecode(word) for word in job.argv],
        "cwd": absolute(job.cwd) if job.cwd else os.path.normpath(absolute(".")),
        "env": dict(os.environ if job.env is None else job.env),
        "stdin": None if job.stdin is None else os.fspath(job.stdin),
        "limits": dataclasses.asdict(job.limits),
        "priority": job.priority,
        "retries": retries,
    } | {name: value for name, value in later.items() if value is not None}


def submitting(description: Message) -> str:
    """The request for it. A server before 0.3.0 would ignore what it does not know of a job."""
    return "submit" if _LATER.isdisjoint(description) else "submit-3"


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
    cwd = field(message, "cwd", str)
    try:
        sandbox = Sandbox(**message["confinement"]) if "confinement" in message else None
        if paths := message.get("sandbox"):  # That of --sandbox, as 0.2.0 knows it.
            sandbox = Sandbox(read=[cwd, *field(paths, "read", list)], write=paths["write"])
        input = base64.b64decode(message["input"], validate=True) if "input" in message else None
        grow = message.get("grow") and parse_factor(f"{message['grow']:f}")
        retrying = Retrying(tuple(map(Verdict, message.get("retry_on", ()))), grow)
    except (TypeError, ValueError, KeyError, AttributeError, OverflowError) as error:
        raise InputError(
            f"a job's sandbox, input or retries make no sense: {error!s:.200}"
        ) from None
    job = Job(
        argv,
        limits=Limits(**limits),
        cwd=cwd,
        env=env,
        stdin=None if message.get("stdin") is None else field(message, "stdin", str),
        priority=field(message, "priority", int),
        cores=message.get("cores", 1),
        needs=message.get("needs"),
        input=input,
        sandbox=sandbox,
    )
    # Format 1 of the journal has no retries.
    return QueueJob(job, field(message, "retries", int) if "retries" in message else 0, retrying)
