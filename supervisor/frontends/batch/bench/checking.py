"""Checking an answer once its job has ended: a SAT model here, and then with `--check`."""

import os
import re
from contextlib import closing
from pathlib import Path

import trio

from ....base.text import printable
from ....core.api import Client
from ....job import STDOUT, Job, Limits, Result, Verdict
from ....runtime.threads import in_thread
from ....solvers.answers.dimacs import Dimacs
from ....solvers.answers.model import FalseModel, model_holds
from ....solvers.answers.reading import format_of
from ....solvers.answers.words import SAT, Outcome
from ....solvers.judging import FALSE_MODEL, MODEL_HOLDS, MODEL_UNREAD, REJECTED, UNCHECKED
from ....store.outputs import OutputFiles
from ....store.record import Record, record_of
from ....workflow.workflow import Output
from ..config import BatchConfig
from ..input.template import Template, reads_values
from .instances import Unreadable, read_text, until_cancelled
from .tools import split_command

_COLUMNS = ("instance", "output", "answer")
# A proof can take much longer to check than to find.
_TIMES_THE_LIMIT, _MORE_SECONDS = 10, 60
# Python and Java also exit with 1 when they crash. A failed assertion is meant as a rejection.
_CRASH = re.compile(
    rb"(?m)^(?:Traceback \(most recent call|\w*(?:Syntax|Indentation)Error: |Exception in thread "
    rb"|Error: (?:Could not find or load main class|Unable to access jarfile|Cannot find module))"
)


def _with_model_checked(record: Record, problem: str, output: Output) -> Record:
    try:
        with closing(read_text(problem)) as text:
            holds = model_holds(until_cancelled(text), until_cancelled(output.chunks(STDOUT)))
    except FalseModel as error:
        return record._replace(outcome=Outcome.WRONG, detail=f"{FALSE_MODEL}: {error}")
    if holds is False and record.outcome == Outcome.SOLVED:
        return record._replace(detail=MODEL_UNREAD)
    return record._replace(outcome=Outcome.SOLVED, detail=MODEL_HOLDS) if holds else record


def _with_verdict_of_checker(record: Record, result: Result) -> Record:
    if result.ok:
        return record._replace(detail=record.detail.replace(MODEL_UNREAD, ""))
    lines = (result.stderr.strip() or result.stdout.strip())[-200:].splitlines()
    said = printable(lines[-1].decode(errors="replace")) if lines else ""
    crashed = _CRASH.search(result.stderr) and b"AssertionError" not in result.stderr
    if result.verdict is Verdict.FAILED and result.exit_code == 1 and not crashed:
        return record._replace(outcome=Outcome.WRONG, detail=f"{REJECTED}{said and f': {said}'}")
    causes = filter(None, (record_of("", (), result).cause() or result.verdict, said))
    details = filter(None, (record.detail, f"{UNCHECKED} ({'; '.join(causes)})"))
    return record._replace(detail="; ".join(details))


class Checker:
    """`client` runs the user's checker. It is not the batch's, whose queue is long."""

    def __init__(self, client: Client, config: BatchConfig, out: Path, command: str | None) -> None:
        self._client = client
        self._directory = out.absolute()
        self._template: Template | None = None
        if command is not None:
            words, shell = split_command("--check", command, config, runs_here=True)
            plain, program = [0] if reads_values(words) else [0, 1], config.shell_program
            self._template = Template(
                words, 3, shell=shell, program=program, columns=_COLUMNS, plain=plain
            )
        limit = max(config.limits.cpu or 0, config.limits.wall or 0)
        self._limits = Limits(wall=_TIMES_THE_LIMIT * limit + _MORE_SECONDS if limit else None)
        self._one_model_at_a_time = trio.Lock()

    @staticmethod
    def _may_have_model(record: Record, problem: str) -> bool:
        """A `wrong` one counts, since a true model outweighs the expected answer."""
        ended = record.verdict in (Verdict.OK, Verdict.FAILED) and record.outcome != Outcome.ERROR
        return ended and record.answer == SAT and format_of(problem) is Dimacs

    def has_work(self, record: Record, problem: str) -> bool:
        for_the_user = self._template is not None and record.outcome == Outcome.SOLVED
        return for_the_user or self._may_have_model(record, problem)

    async def check(self, record: Record, problem: str, output: Output) -> Record:
        assert isinstance(output, OutputFiles)  # A benchmark always has a run directory.
        if self._may_have_model(record, problem):
            try:
                async with self._one_model_at_a_time:
                    record = await in_thread(_with_model_checked, record, problem, output)
            except (Unreadable, OSError) as error:
                detail = printable(f"its model could not be checked: {error}")
                return record._replace(verdict=Verdict.LOST, outcome=None, detail=detail)
        if self._template is None or record.outcome != Outcome.SOLVED:
            return record
        path = str(self._directory / output.names[STDOUT]) if STDOUT in output.names else os.devnull
        argv = self._template.expand([problem, path, record.answer or ""], "1", "1")
        result = await self._client.run(Job(argv, limits=self._limits, stdin=path))
        if result.verdict in (Verdict.CANCELLED, Verdict.LOST):  # not the checker's own doing
            detail = f"its check was {result.verdict}"
            return record._replace(verdict=result.verdict, outcome=None, detail=detail)
        return _with_verdict_of_checker(record, result)
