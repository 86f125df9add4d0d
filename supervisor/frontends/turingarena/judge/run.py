"""`jobsup judge`: evaluating each solution, and printing what comes of it."""

import math
import os
import random
import sys

import trio

assert sys.platform != "win32"

from ....base.text import printable
from ....core.api import Core
from ....job import CANCELLED, STDERR, STDOUT
from ....runtime.scratch import open_scratch
from ....runtime.threads import in_thread
from ..builds import Builder
from ..config import Format, JudgeConfig
from ..sandbox import check_host
from .evaluation import Evaluation, Judge
from .problem import prepare_evaluator, read_problem_file
from .report import evaluator_trouble, goals_table, grade_book, json_line
from .solutions import Solution, parse_solutions

Printer = trio.MemorySendChannel[tuple[int, bytes]]
Pieces = trio.MemoryReceiveChannel[tuple[int, bytes]]
# How long, after Ctrl-C, the last of the output waits for a reader that has stopped reading.
_LAST_PRINT_SECONDS = 10.0


def _write(fd: int, data: bytes) -> None:
    with open(fd, "wb", closefd=False) as stream:
        stream.write(data)


async def _print(pieces: Pieces, scope: trio.CancelScope, done: trio.Event) -> None:
    # In a thread: a pager that stops reading must not run down the submissions' wall limits.
    with scope:
        async for fd, data in pieces:
            await in_thread(_write, fd, data, abandon_on_cancel=True)
    done.set()


async def _evaluate(
    judge: Judge, solution: Solution, printer: Printer, *, live: bool
) -> Evaluation:
    """Unless `live`, the evaluator's output is printed whole when it ends."""
    output = {STDOUT: bytearray(), STDERR: bytearray()}

    def sink(stream: int, data: bytes) -> None:
        output[stream] += data
        if live and data:
            printer.send_nowait((stream, data))

    evaluation = await judge.evaluate(solution, sink)
    name, text = printable(solution.name), bytes(output[STDOUT])
    gap = b"\n" if text.endswith(b"\n") or not text else b"\n\n"
    if judge.config.format is Format.JSON:
        printer.send_nowait((STDOUT, json_line(evaluation, text, judge.seed)))
    elif judge.config.format is Format.TABLE and not solution.skipped:
        printer.send_nowait((STDOUT, gap if live else os.fsencode(f"== {name}\n") + text + gap))
    if not live:
        printer.send_nowait((STDERR, bytes(output[STDERR])))
    for warning in filter(None, [*evaluation.warnings, evaluator_trouble(evaluation)]):
        printer.send_nowait((STDERR, os.fsencode(f"jobsup: {name}: {printable(warning)}\n")))
    return evaluation


async def _evaluate_all(
    judge: Judge, solutions: list[Solution], printer: Printer
) -> list[Evaluation]:
    """Prints the table or the grade book even if it is cancelled."""
    unfinished = ["not judged: jobsup was interrupted"]
    evaluations = [Evaluation(each, CANCELLED, warnings=unfinished) for each in solutions]
    live = len(solutions) == 1 and judge.config.format is Format.TABLE

    async def evaluate(position: int, task_status: trio.TaskStatus[None]) -> None:
        task_status.started()
        evaluations[position] = await _evaluate(judge, solutions[position], printer, live=live)

    try:
        async with trio.open_nursery() as nursery:
            for position in range(len(solutions)):
                # One by one, so that they queue for slots in the order given.
                await nursery.start(evaluate, position)
    finally:
        if judge.config.format is not Format.JSON:
            render = grade_book if judge.config.format is Format.CSV else goals_table
            printer.send_nowait((STDOUT, render(evaluations, judge.declared_goals, judge.seed)))
    return evaluations


async def judge_solutions(core: Core, config: JudgeConfig) -> int:
    """The exit status: 0 if every evaluator ran to its end, whatever goals it gave."""
    problem = read_problem_file(config.problem)
    solutions = parse_solutions(config.solutions)
    check_host(config.rules)
    seed = random.randrange(2**31) if config.seed is None else config.seed
    printer, pieces = trio.open_memory_channel[tuple[int, bytes]](math.inf)
    async with core.client("judge") as client, open_scratch("jobsup-ta-") as scratch:
        command = await prepare_evaluator(client, config.problem, problem.evaluator, scratch)
        builder = Builder(client, sandbox=config.rules.sandbox)
        judge = Judge(client, builder, config, command, seed, problem.goals)
        async with trio.open_nursery() as nursery:
            printing, printed = trio.CancelScope(shield=True), trio.Event()
            nursery.start_soon(_print, pieces, printing, printed)
            try:
                with printer:
                    evaluations = await _evaluate_all(judge, solutions, printer)
                await printed.wait()
            finally:
                printing.deadline = trio.current_time() + _LAST_PRINT_SECONDS
    return max(
        each.obstacle.exit_status if each.obstacle else int(not each.result.ok)
        for each in evaluations
        if not each.solution.skipped
    )
