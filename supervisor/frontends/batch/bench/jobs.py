"""A job for each tool on each instance, in an order that favours none."""

from __future__ import annotations

import itertools
import os
from collections.abc import AsyncGenerator, Sequence
from dataclasses import replace
from functools import partial

from ....base.text import printable
from ....errors import InputError
from ....job import Job, Limits
from ....runtime.threads import in_thread
from ....solvers.answers.reading import Question, format_of
from ....solvers.answers.words import meant, plain_answer
from ....solvers.runs import NO_INSTANCE, WARMUP
from ....store.record import Record
from ....workflow.workflow import Output
from ..config import BatchConfig
from ..jobs import BatchInput, BatchJob
from .checking import Checker
from .config import BenchConfig, read_rules
from .expected import read_expected
from .instances import Instance, Unreadable, examine, find_instances, read_stated
from .limits import outdated_results
from .tools import Tool, read_tools
from .unpacking import Unpacker


class BenchJob(BatchJob):
    """`turn` is empty for the first repeat, and otherwise such as `#2` or `#warmup1`."""

    def __init__(
        self, plan: Plan, number: int, tool: Tool, instance: Instance, turn: str, limits: Limits
    ) -> None:
        id = tool.name + turn + (f"/{printable(instance.path)}" if instance.path else "")
        argv = tool.argv([_argument(instance.path)])
        super().__init__(id, number, argv, Job(argv, limits=limits), 0)
        self.named = True
        self.tool = tool
        self.instance = instance
        self._plan = plan
        self._is_warmup = WARMUP in turn
        self._read_from(instance.path)

    def _read_from(self, path: str) -> None:
        """The command to record goes on naming the instance, and not its unpacked copy."""
        template, values = self.tool.template, [_argument(path)]
        self.job = replace(self.job, argv=self.tool.argv(values))
        self.at_start = partial(template.expand, values) if template and template.varies else None

    def identity(self) -> str:
        """The instance, and how answers are judged. It is as in 0.2 without the newer options."""
        rules = self._plan.rules
        pattern = rules.patterns.get(self.tool.name)
        newer = filter(None, map(rules.given.get, ("--means", "--tolerance", "--check")))
        facts = self.instance.digest, self.instance.expected.answer, pattern and pattern.pattern
        return ascii((*facts, *newer))

    def why_outdated(self) -> str:
        return self._plan.outdated.get(self.id, "")

    def question(self, asked: Question) -> Question:
        if self._is_warmup:
            return Question()
        pattern = self._plan.rules.patterns.get(self.tool.name)
        return replace(
            asked,
            format=format_of(self.instance.path),
            expected=self.instance.expected,
            pattern=pattern,
            meanings=self._plan.rules.meanings,
            tolerance=self._plan.bench.tolerance or 0,
            is_plain=not (self.instance.path or pattern),
        )

    async def make_ready(self) -> str:
        await self._plan.unpacker.acquire(self.instance)
        if self.instance.unpacked:
            self._read_from(str(self.instance.unpacked))
        return self.instance.fault

    def paths_needed(self) -> Sequence[str]:
        needed = self.instance.unpacked or self.instance.path, self.tool.program
        return [os.path.realpath(path) for path in needed if path]

    def needs_review(self, record: Record) -> bool:
        return self._plan.checker.has_work(record, self.instance.path)

    async def review(self, record: Record, output: Output) -> Record:
        problem = _argument(str(self.instance.unpacked or self.instance.path))
        return await self._plan.checker.check(record, problem, output)

    def conclude(self, record: Record) -> Record:
        self._plan.unpacker.release(self.instance)
        instance = printable(self.instance.path) or NO_INSTANCE
        return record._replace(tool=self.tool.name, instance=instance)


def _argument(path: str) -> str:
    return f"./{path}" if path.startswith("-") else path


class Plan:
    """Making one blocks, and raises InputError for all that can be known before the first job."""

    def __init__(
        self, bench: BenchConfig, config: BatchConfig, unpacker: Unpacker, checker: Checker
    ) -> None:
        self.bench, self.unpacker, self.checker = bench, unpacker, checker
        self._limits = config.limits
        self._tools = read_tools(bench.tools, config, plain=not bench.inputs)
        self.rules = rules = read_rules(bench, config.answer, [tool.name for tool in self._tools])
        any_file = len(rules.patterns) == len(self._tools)
        # Plain commands have one instance, with no path.
        self._paths = find_instances(bench.inputs, any_file=any_file) or [""]
        self._answers: dict[str, str] = {}
        if bench.expected is not None:
            own_words = bool(rules.patterns or rules.meanings)
            table = read_expected(bench.expected, bench.encoding, self._paths, any_answer=own_words)
            self._answers = {n: plain_answer(meant(a, rules.meanings)) for n, a in table.items()}
        if rules.expect and not any(map(self._states_an_answer, self._paths)):
            raise InputError(f'--expect is "{bench.expect}", which finds no answer in any instance')
        self.outdated = outdated_results(config)
        total = len(self._paths) * len(self._tools) * (bench.warmup + bench.repeat)
        commands = {tool.name: tool.words for tool in self._tools}
        self.source = BatchInput(
            self._jobs(), total, tools=commands, judging=rules.given, workspace=unpacker
        )

    def _states_an_answer(self, path: str) -> bool:
        try:
            return bool(read_stated(path, self.rules))
        except Unreadable:
            return False

    async def _instance(self, path: str) -> Instance:
        instance = Instance(path)
        try:
            if path:
                instance.digest, expected = await in_thread(examine, path, self.rules)
                answer = self._answers.get(path) or expected.answer
                instance.expected = expected._replace(answer=answer)
        except Unreadable as error:
            instance.give_up(str(error))
        return instance

    async def _jobs(self) -> AsyncGenerator[BenchJob, None]:
        numbers = itertools.count(1)
        turns = [f"#{WARMUP}{n}" for n in range(1, self.bench.warmup + 1)]
        turns += [f"#{n}" * (n > 1) for n in range(1, self.bench.repeat + 1)]
        for index, path in enumerate(self._paths):
            instance = await self._instance(path)
            limits = self._limits
            if (format := format_of(path)) and format.ok_exit:
                limits = replace(limits, ok_exit=(*limits.ok_exit, *format.ok_exit))
            # Machines drift, so the tools take turns. They also take turns to go first, or one
            # would always have the cold caches, and with as many slots as tools the same core.
            for shift, turn in enumerate(turns, index):
                first = shift % len(self._tools)
                for tool in (*self._tools[first:], *self._tools[:first]):
                    yield BenchJob(self, next(numbers), tool, instance, turn, limits)
