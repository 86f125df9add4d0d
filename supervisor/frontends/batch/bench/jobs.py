"""A job for each tool on each instance, in an order that favours none."""

from __future__ import annotations

import itertools
import os
from collections.abc import AsyncGenerator, Mapping, Sequence
from dataclasses import replace
from functools import partial

from ....base.text import printable
from ....job import Job, Limits
from ....runtime.threads import in_thread
from ....solvers.answers.reading import Question, format_of
from ....store.record import Record
from ..config import BatchConfig
from ..jobs import BatchInput, BatchJob
from .config import BenchConfig
from .expected import read_expected
from .instances import Instance, Unreadable, examine, find_instances
from .tools import Tool, read_tools
from .unpacking import Unpacker


class BenchJob(BatchJob):
    __slots__ = ("_unpacker", "instance", "tool")

    def __init__(
        self,
        number: int,
        tool: Tool,
        instance: Instance,
        repeat: int,
        limits: Limits,
        unpacker: Unpacker,
    ) -> None:
        id = f"{tool.name}{f'#{repeat}' * (repeat > 1)}/{printable(instance.path)}"
        argv = tool.template.expand([_argument(instance.path)])
        super().__init__(id, number, argv, Job(argv, limits=limits), 0)
        self.named = True
        self.tool = tool
        self.instance = instance
        self._unpacker = unpacker
        self._read_from(instance.path)

    def _read_from(self, path: str) -> None:
        """The command to record goes on naming the instance, and not its unpacked copy."""
        template, values = self.tool.template, [_argument(path)]
        self.job = replace(self.job, argv=template.expand(values))
        self.at_start = partial(template.expand, values) if template.varies else None

    def identity(self) -> str:
        return self.instance.version

    async def make_ready(self) -> str:
        await self._unpacker.acquire(self.instance)
        if self.instance.unpacked:
            self._read_from(str(self.instance.unpacked))
        return self.instance.fault

    def paths_needed(self) -> Sequence[str]:
        needed = self.instance.unpacked or self.instance.path, self.tool.program
        return [os.path.realpath(path) for path in needed if path]

    def conclude(self, record: Record) -> Record:
        self._unpacker.release(self.instance)
        return record._replace(tool=self.tool.name, instance=printable(self.instance.path))


def question_about_instance(asked: Question, job: BenchJob) -> Question:
    return replace(asked, format=format_of(job.instance.path), expected=job.instance.expected)


def _argument(path: str) -> str:
    return f"./{path}" if path.startswith("-") else path


async def _instance(path: str, answer: str | None, pattern: str | None) -> Instance:
    instance = Instance(path)
    try:
        digest, expected = await in_thread(examine, path)
    except Unreadable as error:
        instance.give_up(str(error))
    else:
        instance.expected = expected._replace(answer=answer or expected.answer)
        instance.version = ascii((digest, instance.expected.answer, pattern))
    return instance


async def _jobs(
    config: BatchConfig,
    repeats: int,
    tools: Sequence[Tool],
    paths: Sequence[str],
    answers: Mapping[str, str],
    unpacker: Unpacker,
) -> AsyncGenerator[BenchJob, None]:
    numbers = itertools.count(1)
    for path in paths:
        instance = await _instance(path, answers.get(path), config.answer)
        limits = config.limits
        if (format := format_of(path)) and format.ok_exit:
            limits = replace(limits, ok_exit=(*limits.ok_exit, *format.ok_exit))
        # Machines drift, so the tools take turns.
        for repeat in range(1, repeats + 1):
            for tool in tools:
                yield BenchJob(next(numbers), tool, instance, repeat, limits, unpacker)


def read_jobs(bench: BenchConfig, config: BatchConfig, unpacker: Unpacker) -> BatchInput[BenchJob]:
    """It blocks, and raises InputError for all that can be known before the first job."""
    tools, own_format = read_tools(bench.tools, config), config.answer is not None
    paths = find_instances(bench.inputs, any_file=own_format)
    answers = {}
    if bench.expected is not None:
        answers = read_expected(bench.expected, bench.encoding, paths, any_answer=own_format)
    jobs = _jobs(config, bench.repeat, tools, paths, answers, unpacker)
    total = len(paths) * len(tools) * bench.repeat
    commands = {tool.name: tool.words for tool in tools}
    return BatchInput(jobs, total, tools=commands, workspace=unpacker)
