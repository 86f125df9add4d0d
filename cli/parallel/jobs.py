"""GNU parallel's jobs as a batch's: what each is given as it starts, and the source of them."""

import os
import random
import sys
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Sequence
from contextlib import ExitStack

import trio

from ...core.api import Core
from ...frontends.batch.config import BatchConfig
from ...frontends.batch.input.values import Row, label_for, split_groups
from ...frontends.batch.jobs import BatchInput, BatchJob
from ...frontends.batch.output.display import Display, open_display
from ...frontends.batch.server import run_source
from ...job import STDERR, STDOUT, Job
from ...process.interface import Setup
from ...store.record import Record
from .command import Command
from .options import Options, unsupported
from .outcome import JobLog, Outcome
from .shell import Shell
from .values import Values

assert sys.platform != "win32"

from ...frontends.batch.input.inherited import MOST_DESCRIPTORS, given_descriptors
from .blocks import PipedInput, deal, read_blocks


class ParallelJob(BatchJob):
    def __init__(self, run: "Run", seq: int, rows: Sequence[Row]) -> None:
        """`seq` is {#}. Unlike `number`, it counts the jobs that a resume skips."""
        self.values = [value for row in rows for value in row] or [""]
        self.script = run.command.script(self.values, seq, "{%}")
        argv = [run.shell.path, "-c", self.script]
        label = label_for(self.values).replace("\0", "") if rows else str(seq)
        super().__init__(label, 0, argv, Job(argv, limits=run.config.limits), run.config.retries)
        self.at_start = self._argv_in
        self.stdin: PipedInput | None = None
        self.received = 0
        self._run, self._seq, self._rows = run, seq, rows
        self._fds: dict[int, int] = {}  # filled in as an attempt starts
        self._files = ExitStack()
        self.setup = Setup(fds=self._fds)

    def identity(self) -> str:
        workdir = self._run.command.workdir
        return workdir.fill(self.values, self._seq, "{%}") if workdir else ""

    def _argv_in(self, number: str, slot: str) -> list[str]:
        if "{%}" in self.argv[-1]:
            self.script = self._run.command.script(self.values, self._seq, slot)
        return [*self.argv[:-1], self.script]

    def begin(self, slot: int, output: Callable[[int, bytes], None]) -> Job:
        run, command, fds = self._run, self._run.command, self._fds
        facts = self.values, self._seq, str(slot)
        fds |= run.descriptors
        if self.stdin is not None:
            fds[0] = self._held(self.stdin.open())
        if command.results:
            paths = command.result_files(command.results.fill(*facts), self._rows)
            os.makedirs(os.path.dirname(paths[0]) or ".", exist_ok=True)
            fds[STDOUT], fds[STDERR], seq = map(self._create, paths)
            os.write(seq, b"%d" % self._seq)
        elif self._is_spare() and STDOUT not in fds:
            fds[STDOUT] = fds[STDERR] = self._create(os.devnull)
        line = os.fsencode(self.script) + b"\n"
        if "--verbose" in run.options:
            run.display.writer.write(STDERR, [line])
        self.tag = command.tag.fill(*facts) if command.tag else ""
        if "-v" in run.options or run.is_dry:
            os.write(fds[STDOUT], line) if STDOUT in fds else output(STDOUT, line)
        cwd = command.workdir.fill(*facts) if command.workdir and not run.is_dry else None
        if cwd:
            os.makedirs(cwd, exist_ok=True)
        env = run.env | {"PARALLEL_SEQ": str(self._seq), "PARALLEL_JOBSLOT": str(slot)}
        argv = ["true"] if run.is_dry else run.shell.argv(self.script)
        return Job(argv, limits=self.job.limits, cwd=cwd, env=env)

    def _is_spare(self) -> bool:
        """Under --round-robin, a job that gets no block runs, but is neither printed nor logged."""
        return self.stdin is not None and not self.stdin.size

    def _create(self, path: str) -> int:
        return self._held(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o666))

    def _held(self, fd: int) -> int:
        self._files.callback(os.close, fd)
        return fd

    def attempt_ended(self) -> None:
        if (
            self._run.command.results
            and STDOUT in self._fds
            and "--ungroup" not in self._run.options
        ):
            self.received = os.fstat(self._fds[STDOUT]).st_size
        self._fds.clear()
        self._files.close()

    def printed(self, record: Record) -> None:
        if not self._is_spare():
            sent = self.stdin.size if self.stdin else 0
            self._run.log.add(self._seq, self.script, record, sent, self.received)


class Run:
    """One command line. It is also its batch's reader of results, for the job log's sizes."""

    command: Command
    display: Display
    log: JobLog

    def __init__(self, options: Options, config: BatchConfig) -> None:
        self.options, self.config = options, config
        self.is_dry = "--dry-run" in options
        self.outcome = Outcome(options)
        self.shell = Shell()
        self.env = {"TMPDIR": "/tmp", **os.environ, "PARALLEL_PID": str(os.getpid())}
        self.descriptors = {fd: fd for fd in given_descriptors()[: MOST_DESCRIPTORS - 1]}
        if "--ungroup" in options and not options.has("--line-buffer", "--dry-run", "--results"):
            # The number of a stream that was closed at launch may now be one of our own files.
            self.descriptors |= {s.fileno(): s.fileno() for s in (sys.stdout, sys.stderr) if s}

    def begin(self, job: ParallelJob) -> None:
        job.received = 0

    def feed(self, job: ParallelJob, stream: int, data: bytes) -> None:
        job.received += len(data) * (stream == STDOUT)

    def finish(self, job: ParallelJob, record: Record) -> Record:
        if job.stdin is not None:
            job.stdin.close()
            self._room.release()
        return record

    async def serve(self, core: Core, config: BatchConfig) -> None:
        options = self.options
        words, groups = split_groups(options.words)
        async with open_display(config) as self.display, trio.open_nursery() as nursery:
            total = None
            if "--pipe" in options:
                if groups or not words or self.outcome.needs_total or config.goes_on:
                    raise unsupported("--pipe with :::, no command, --halt N%, or a resumed --out")
                self.command = Command(words, options, [])
                jobs = self._piped(read_blocks(options), core.parallel, nursery)
            else:
                values = Values(groups, options)
                self.command = Command(words, options, await values.read_header())
                rows = values.jobs(lambda row: self.command.script(row, 1, "1"), core.parallel)
                if self.outcome.needs_total or options.has("--bar", "--shuf"):
                    total = len(held := [each async for each in rows])
                    rows = _each(random.sample(held, total) if "--shuf" in options else held)
                jobs = self._from_rows(rows)
            if not self.command.workdir:
                await self.shell.look_up_program(core, self.command.lead)
            self.log = JobLog(options, self.display.writer)
            self.outcome.expect(total, len(self.log.done))
            source = BatchInput(self._numbered(jobs), total and max(0, total - len(self.log.done)))
            if self.outcome.when:
                source = source._replace(halt=lambda job, r: self.outcome.job_ended(job.script, r))
            await run_source(self.display, source, core, self)
            nursery.cancel_scope.cancel()
        if self.display.failure is not None:
            raise self.display.failure

    async def _numbered(
        self, jobs: AsyncIterator[ParallelJob]
    ) -> AsyncGenerator[ParallelJob, None]:
        number = 0
        async for job in jobs:
            job.number = number = number + 1
            yield job

    async def _from_rows(self, rows: AsyncIterator[list[Row]]) -> AsyncIterator[ParallelJob]:
        seq = 0
        async for some in rows:
            job = ParallelJob(self, seq := seq + 1, some)
            if not self.log.skips(seq, job.script):
                yield job

    async def _piped(
        self, blocks: AsyncIterator[bytes], slots: int, nursery: trio.Nursery
    ) -> AsyncIterator[ParallelJob]:
        self._room = trio.Semaphore(slots + 1)  # It bounds the blocks that are in memory.
        deals = "--round-robin" in self.options
        inputs: list[PipedInput] = []
        seq = 0
        while len(inputs) < slots and ((block := await anext(blocks, b"")) or deals):
            job = ParallelJob(self, seq := seq + 1, [])
            if not self.log.skips(seq, job.script):
                await self._room.acquire()
                job.stdin = PipedInput(block, nursery)
                inputs.append(job.stdin) if deals else job.stdin.more.close()
                yield job
        await deal(blocks, inputs)


async def _each(items: list[list[Row]]) -> AsyncIterator[list[Row]]:
    for item in items:
        yield item
