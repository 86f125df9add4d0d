"""`jobsup judge`: evaluating each solution, and printing what comes of it."""

from __future__ import annotations

import math
import os
import random
import sys

import trio

assert sys.platform != "win32"

from ....base.text import printable
from ....core.api import Core
from ....job import STDERR, STDOUT
from ....runtime.scratch import open_scratch
from ....runtime.threads import in_thread
from ..builds import Builder
from ..config import JudgeConfig
from ..sandbox import check_host
from .evaluation import Judge, Outcome
from .evaluator import prepare_evaluator
from .report import evaluator_trouble, goals_table, json_line
from .solutions import Solution, parse_solutions

Printer = trio.MemorySendChannel[tuple[int, bytes]]


def _write(fd: int, data: bytes) -> None:
    with open(fd, "wb", closefd=False) as stream:
        stream.write(data)


async def _print(pieces: trio.MemoryReceiveChannel[tuple[int, bytes]]) -> None:
    # In a thread: a pager that stops reading must not run down the submissions' wall limits.
    async for fd, data in pieces:
        await in_thread(_write, fd, data, abandon_on_cancel=True)


async def _evaluate(judge: Judge, solution: Solution, printer: Printer, *, live: bool) -> Outcome:
    """Unless `live`, the evaluator's output is printed whole when it ends."""
    as_json = judge.config.as_json
    output = {STDOUT: bytearray(), STDERR: bytearray()}

    def sink(stream: int, data: bytes) -> None:
        output[stream] += data
        if live and data:
            printer.send_nowait((stream, data))

    outcome = await judge.evaluate(solution, sink)
    name, text = printable(solution.name), bytes(output[STDOUT])
    gap = b"\n" if text.endswith(b"\n") or not text else b"\n\n"
    if as_json:
        printer.send_nowait((STDOUT, json_line(outcome, text, judge.seed)))
    else:
        printer.send_nowait((STDOUT, gap if live else os.fsencode(f"== {name}\n") + text + gap))
    if not live:
        printer.send_nowait((STDERR, bytes(output[STDERR])))
    for warning in filter(None, [*outcome.warnings, evaluator_trouble(outcome.result)]):
        printer.send_nowait((STDERR, os.fsencode(f"jobsup: {name}: {printable(warning)}\n")))
    return outcome


async def _evaluate_all(judge: Judge, solutions: list[Solution], printer: Printer) -> list[Outcome]:
    outcomes: dict[int, Outcome] = {}
    live = len(solutions) == 1 and not judge.config.as_json

    async def evaluate(position: int, task_status: trio.TaskStatus[None]) -> None:
        task_status.started()
        outcomes[position] = await _evaluate(judge, solutions[position], printer, live=live)

    async with trio.open_nursery() as nursery:
        for position in range(len(solutions)):
            # One by one, so that they queue for slots in the order given.
            await nursery.start(evaluate, position)
    return [outcomes[position] for position in range(len(solutions))]


async def judge_solutions(core: Core, config: JudgeConfig) -> int:
    """The exit status: 0 if every evaluator ran to its end, whatever goals it gave."""
    solutions = parse_solutions(config.solutions)
    check_host(config.rules)
    seed = random.randrange(2**31) if config.seed is None else config.seed
    printer, pieces = trio.open_memory_channel[tuple[int, bytes]](math.inf)
    async with core.client("judge") as client, open_scratch("jobsup-ta-") as scratch:
        command = await prepare_evaluator(client, config.problem, scratch)
        judge = Judge(client, Builder(client, sandbox=config.rules.sandbox), config, command, seed)
        async with trio.open_nursery() as nursery:
            nursery.start_soon(_print, pieces)
            with printer:
                outcomes = await _evaluate_all(judge, solutions, printer)
                if not config.as_json:
                    printer.send_nowait((STDOUT, goals_table(outcomes, seed)))
    return 0 if all(outcome.result.ok for outcome in outcomes) else 1
