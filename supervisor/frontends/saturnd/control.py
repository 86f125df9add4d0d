"""The two requests that `jobsup cron` makes over a control socket."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from contextlib import contextmanager

from ...control.wire import Message, field
from ...core.api import Core
from .cron import Cron
from .runs import describe


@contextmanager
def taking_commands(core: Core, cron: Cron) -> Iterator[None]:
    async def overview(request: Message) -> Message:
        return dataclasses.asdict(await cron.overview())

    async def run(request: Message) -> Message:
        result, problem = await cron.run_now(field(request, "id", int))
        return {
            "verdict": result.verdict,
            "description": describe(result),
            "stdout": result.stdout.hex(),
            "stderr": result.stderr.hex(),
            "problem": problem,
        }

    core.commands |= {"cron-overview": overview, "cron-run": run}
    try:
        yield
    finally:
        del core.commands["cron-overview"], core.commands["cron-run"]
