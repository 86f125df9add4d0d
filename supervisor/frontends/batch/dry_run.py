"""`--dry-run`: the commands that would run, with nothing started and nothing written."""

import graphlib
import json
import os
import shlex
from contextlib import ExitStack
from typing import Any

import trio

from ...base.shell import shell_argv
from ...base.text import printable
from ...job import STDOUT
from .jobs import BatchInput, BatchJob
from .output.display import Display
from .resuming import EarlierResults


def _print(display: Display, item: BatchJob, slots: int) -> None:
    argv = list(item.argv_in((item.number - 1) % slots + 1))
    if display.config.json:
        line = json.dumps({"id": item.id, "argv": argv})
    else:
        line = argv[-1] if argv == shell_argv(argv[-1]) else shlex.join(argv)
        if STDOUT in display.writer.terminals:
            line = printable(line)
    display.writer.write(STDOUT, [os.fsencode(line) + b"\n"])


def _to_run(results: EarlierResults, items: dict[str, BatchJob]) -> list[BatchJob]:
    """For jobs that come after others, which must be asked about first."""
    order = graphlib.TopologicalSorter({id: item.after for id, item in items.items()})
    standing = {id for id in order.static_order() if results.standing(items[id])}
    return [item for id, item in items.items() if id not in standing]


async def print_commands(display: Display, source: BatchInput[Any], slots: int) -> None:
    config = display.config
    with ExitStack() as resources:
        earlier = None
        if config.out is not None and config.goes_on:
            from ...store.reader import holds_results, read_store

            if holds_results(config.out):
                earlier = resources.enter_context(read_store(config.out)).earlier
        results = EarlierResults(config, source, earlier)
        held = {}
        async for item in source.jobs:
            await results.look_up(item)
            if source.awaited and earlier is not None:
                held[item.id] = item
            elif not results.standing(item):
                _print(display, item, slots)
            if not item.number % 64:
                await trio.lowlevel.checkpoint()
                await display.writer.wait_for_room()
        for item in _to_run(results, held):
            _print(display, item, slots)
        results.sum_up()
