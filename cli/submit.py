"""`jobsup submit`."""

from typing import Annotated

import trio
import typer

from ..job import Job
from ..queue import connect
from .controlling import Control
from .options import NO_LIMITS, AllLimits

# Everything from the command on is the job's, options included.
SETTINGS = {"context_settings": {"allow_interspersed_args": False}}


def command(
    argv: Annotated[list[str], typer.Argument(metavar="COMMAND...", help="Run without a shell.")],
    limits: AllLimits = NO_LIMITS,
    after: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Only once ID has ended ok. Repeatable.")
    ] = None,
    priority: Annotated[int, typer.Option(metavar="N", help="Higher starts earlier.")] = 0,
    control: Control = None,
) -> None:
    """Add a job to the queue, in this directory and environment, and print its id."""

    async def submit() -> str:
        queue = await connect(control)
        return await queue.submit(Job(argv, limits=limits, priority=priority), after=after or ())

    print(trio.run(submit))
