"""What `jobsup submit` does. People wait for it, so it loads no event loop and no option parser."""

import os
import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass

from ...base.settings import setting
from ...base.shell import bash_warning, shell_argv
from ...control.blocking import NotRunning, connect
from ...control.wire import Outdated
from ...errors import InputError
from ...job import Job
from ...workflow.options import JobOptions
from ...workflow.retrying import Retrying
from . import wire


@dataclass(frozen=True, kw_only=True)
class Submission(JobOptions):
    words: Sequence[str] = setting((), "", "", metavar="COMMAND...")
    after: Sequence[str] = setting(
        (), "--after", "Only once ID has ended ok. Repeatable.", metavar="ID"
    )
    priority: int = setting(0, "--priority", "Higher starts earlier.", metavar="N")
    start: bool = setting(False, "--start", "Start the default queue if none is running.")
    control: str | None = setting(
        None,
        "--control",
        "The queue's socket, name or pid.  [default: the only one running]",
        metavar="SERVER",
    )
    stated: Sequence[str] = ()
    """The limits that the command line names. The queue's defaults do not replace them."""


def _tell(notice: str) -> None:
    if sys.stderr is not None:
        print(f"jobsup: {notice}", file=sys.stderr)


def _is_script(program: str) -> bool:
    """A path with a space may be a program that an earlier job has yet to build."""
    if not re.search(r"[&|;<>`$]|^[^/\\]*\s", program):
        return False
    import shutil

    return not (os.path.exists(program) or shutil.which(program))


def _argv(submission: Submission) -> Sequence[str]:
    words = submission.words
    # In a shell an empty command is ok, and it is what an unset variable gives.
    if not "".join(words).strip():
        raise InputError("nothing to submit; give a command after --")
    if not submission.shell:
        if _is_script(words[0]):
            raise InputError(
                f"there is no program {words[0]!r:.80}; for a shell command, add --shell"
            )
        return words
    script = " ".join(words)
    if warning := bash_warning(script, submission.shell_program):
        _tell(warning)
    return shell_argv(script, submission.shell_program)


def submit(submission: Submission) -> str:
    """The job's id, once the job is on the server's disk."""
    submission.check_retrying(may_retry=bool(submission.retries))
    job = Job(
        _argv(submission),
        limits=submission.limits,
        priority=submission.priority,
        cores=submission.cores,
        needs=submission.named_needs,
    )
    retrying = Retrying(tuple(submission.retry_on), submission.grow)
    description = wire.describe_job(job, submission.retries, retrying)
    if submission.sandbox:
        paths = {"read": submission.sandbox_read, "write": submission.sandbox_write}
        description["sandbox"] = {name: [*map(wire.absolute, paths[name])] for name in paths}
    try:
        connection = connect(submission.control, offering="submit")
    except NotRunning:
        if not submission.start:
            raise
        from .default import start_queue

        if notice := start_queue(submission.control):
            _tell(notice)
        connection = connect(submission.control, offering="submit")
    with connection:
        after, stated = list(submission.after), list(submission.stated)
        request = wire.submitting(description)
        if request != "submit" and request not in (who := connection.ask("identify"))["offers"]:
            raise Outdated(submission.control or who["pid"])
        return str(connection.ask(request, job=description, after=after, stated=stated)["id"])
