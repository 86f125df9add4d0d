"""`jobsup submit`, as Typer sees it. `main` runs a plain command line without loading this."""

from dataclasses import fields, replace
from typing import Annotated

import typer

from ..frontends.queue.submission import Submission, submit
from ..job import Limits
from .options import Fields
from .stdout import standard_output, write_line

SETTINGS = {
    # Everything from the command on is the job's, options included.
    "context_settings": {"allow_interspersed_args": False},
    "epilog": """\b
Examples:
  jobsup submit --start --wall 1h -- make all
  jobsup submit --after 1 --retries 2 --shell -- 'make test > test.log'""",
}


def with_stated(submission: Submission, context: typer.Context) -> Submission:
    stated = [each.name for each in fields(Limits) if context.params[each.name] is not None]
    return replace(submission, stated=stated)


def command(context: typer.Context, submission: Annotated[Submission, Fields()]) -> None:
    """Add a job to the queue, and print its id.

    It runs in this directory, with this environment.
    """
    with standard_output() as out:
        write_line(out, submit(with_stated(submission, context)))
