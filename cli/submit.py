"""`jobsup submit`."""

from typing import Annotated

import trio
import typer

from ..job import Job
from ..queue import connect
from .controlling import Control
from .options import AddressSpace, Cpu, Memory, OutputLimit, Wall, limits_from

# Everything from the command on is the job's, options included.
SETTINGS = {"context_settings": {"allow_interspersed_args": False}}


def command(
    argv: Annotated[list[str], typer.Argument(metavar="COMMAND...", help="Run without a shell.")],
    cpu: Cpu = None,
    wall: Wall = None,
    memory: Memory = None,
    address_space: AddressSpace = None,
    output_limit: OutputLimit = None,
    after: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Only once ID has ended ok. Repeatable.")
    ] = None,
    priority: Annotated[int, typer.Option(metavar="N", help="Higher starts earlier.")] = 0,
    control: Control = None,
) -> None:
    """Add a job to the queue, in this directory and environment, and print its id."""
    limits = limits_from(cpu, wall, memory, address_space, output_limit)

    async def submit() -> str:
        queue = await connect(control)
        return await queue.submit(Job(argv, limits=limits, priority=priority), after=after or ())

    print(trio.run(submit))
