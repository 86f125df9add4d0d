"""`--dry-run`: the commands that would run, with nothing started and nothing written."""

import json
import os
import shlex
from contextlib import ExitStack

import trio

from ...base.shell import shell_argv
from ...job import STDOUT
from .jobs import BatchInput
from .naming import Naming, fingerprint, stands
from .output.display import Display


async def print_commands(display: Display, source: BatchInput, slots: int) -> None:
    config = display.config
    with ExitStack() as resources:
        earlier = None
        if config.out is not None and (config.resume or config.retry_failed):
            from ...store.reader import holds_results, read_store

            if holds_results(config.out):
                earlier = resources.enter_context(read_store(config.out)).earlier
        naming = Naming(source.named, earlier)
        async for item in source.jobs:
            if earlier is not None:
                item.fingerprint = fingerprint(item)
            verdict = naming.name(item)
            if verdict is None or not stands(verdict, config.retry_failed):
                argv = list(item.argv_in((item.number - 1) % slots + 1))
                if config.json:
                    line = json.dumps({"id": item.id, "argv": argv})
                else:
                    line = argv[-1] if argv == shell_argv(argv[-1]) else shlex.join(argv)
                display.writer.write(STDOUT, [os.fsencode(line) + b"\n"])
            if not item.number % 64:
                await trio.lowlevel.checkpoint()
                await display.writer.wait_for_room()
