"""`--dry-run`: the commands that would run, with nothing started and nothing written."""

import json
import os
import shlex
from contextlib import ExitStack

import trio

from ...process.backend import STDOUT
from .naming import Naming, fingerprint, stands
from .plan import Plan
from .session import Session
from .shell import shell_argv


async def print_commands(session: Session, plan: Plan, slots: int) -> None:
    config = session.config
    with ExitStack() as resources:
        earlier = None
        if config.out is not None and (config.resume or config.retry_failed):
            from ...store.reader import holds_results, read_store

            if holds_results(config.out):
                earlier = resources.enter_context(read_store(config.out)).earlier
        naming = Naming(plan.named, earlier)
        async for order in plan.orders:
            if earlier is not None:
                order.fingerprint = fingerprint(order)
            verdict = naming.name(order)
            if verdict is None or not stands(verdict, config.retry_failed):
                argv = list(order.argv_in((order.number - 1) % slots + 1))
                if config.json:
                    line = json.dumps({"id": order.id, "argv": argv})
                else:
                    line = argv[-1] if argv == shell_argv(argv[-1]) else shlex.join(argv)
                session.outlet.write(STDOUT, [os.fsencode(line) + b"\n"])
            if not order.number % 64:
                await trio.lowlevel.checkpoint()
                await session.outlet.wait_for_room()
