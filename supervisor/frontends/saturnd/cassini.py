"""The cassini program: arguments in, one exchange, bytes out."""

from __future__ import annotations

import sys
import time
from collections.abc import Sequence
from pathlib import Path

assert sys.platform != "win32"

from ...base.files import private_directory
from ...errors import JobsupError
from .arguments import USAGE, Invocation, parse_arguments
from .client import ask
from .display import as_json, as_text
from .messages import Create, Created, GetOutput, GetRuns, Refusal, Remove, Request, Task, Tasks
from .mistakes import doubt_about_argv
from .paths import default_pipes_directory


class CassiniError(JobsupError):
    """Every cassini exits with 1 whatever went wrong, and scripts rely on that."""

    exit_status = 1


def _explain(refusal: Refusal, request: Request) -> str:
    match refusal, request:
        case Refusal.NOT_FOUND, Remove(id) | GetRuns(id) | GetOutput(id):
            return f"there is no task {id}; `cassini -l` lists them"
        case Refusal.NEVER_RUN, GetOutput(id):
            return f"task {id} has not finished a run yet"
        case Refusal.STATE_FAILED, _:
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
    if isinstance(reply, Refusal):
        raise JobsupError(_explain(reply, request))
    if isinstance(request, Create) and (doubt := doubt_about_argv(request.argv)):
        print(f"cassini: warning: {doubt}", file=sys.stderr)
    if not invocation.json:
        return as_text(reply)
    if isinstance(request, Create) and isinstance(reply, Created):
        reply = Tasks((Task(reply.id, request.timing, request.argv),))
    return as_json(reply, time.time())


def cassini(arguments: Sequence[str]) -> bytes:
    """What to print on stdout."""
    try:
        invocation = parse_arguments(arguments)
        return USAGE.encode() if invocation is None else _carry_out(invocation)
    except JobsupError as error:
        raise CassiniError(str(error)) from None
