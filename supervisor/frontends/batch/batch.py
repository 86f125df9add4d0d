"""A batch as a workflow: reading its input ahead, reusing earlier results, printing, halting.

A batch is given a source of jobs, and may be given a reader of their results. `jobsup run` and
`jobsup bench` differ only in those two.
"""

from __future__ import annotations

import math
import time
from collections import deque
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import trio

from ...core.accepted import AcceptedJob
from ...core.api import Core
from ...core.resources import Need
from ...errors import InputError, JobsupError
from ...job import NOT_FAILURES, Job, Result, Sandbox, Verdict
from ...process.interface import Setup
from ...store.record import Record
from ...workflow.retrying import Retrying
from ...workflow.workflow import Attempt, Output, Stage, Workflow
from .jobs import BatchInput, BatchJob, Halt, J
from .output.display import Display
from .output.spool import Spool
from .resuming import EarlierResults

if TYPE_CHECKING:  # A plain run does not pay for loading these.
    from ...cluster.launcher import Cluster
    from ...store.writer import StoreWriter
    from .provenance import Provenance

# Jobs queued beyond twice the slots. They are read in bursts, and keep short jobs flowing.
_LOOK_AHEAD = 384


Read = TypeVar("Read", bound=BatchJob, contravariant=True)


class ResultReader(Protocol[Read]):
    """It reads each job's output as it comes, and adds what it finds to the job's record."""

    def begin(self, job: Read) -> None:
        """An attempt starts, so what an earlier one printed no longer counts."""

    def feed(self, job: Read, stream: int, data: bytes) -> None: ...

    def finish(self, job: Read, record: Record) -> Record:
        """Also for a job that never began."""


class Batch(Workflow[J]):
    def __init__(
        self,
        core: Core,
        display: Display,
        source: BatchInput[J],
        reader: ResultReader[J] | None,
        store: StoreWriter | None,
        sandbox: Sandbox | None,
        cluster: Cluster | None,
    ) -> None:
        super().__init__(core, "batch", store)
        self._display = display
        self._config = config = display.config
        self._tally = display.tally
        self._printer = display.printer
        self._printer.quiet = bool(source.tools)
        if source.is_lone:
            self._printer.expect_lone_job()
        self._source = source
        self._reader = reader
        self._sandbox = sandbox
        self._cluster = cluster
        earlier = store.committed.earlier if store and not store.was_empty else None
        self._earlier = EarlierResults(config, source, earlier)
        self._awaited: dict[str, Verdict | None] = dict.fromkeys(source.awaited)
        self._low_water = 0
        self._room = trio.Event()
        self._failures = 0
        self._feeding = trio.CancelScope()
        self._delayed: deque[J] = deque()  # for --delay; the first is the one whose turn it is
        self.provenance: Provenance | None = None
        self._retrying = Retrying(tuple(config.retry_on), config.grow)
        self._needs: dict[str, Any] = {"cores": config.cores, "needs": config.named_needs}
        self._has_needs = config.cores > 1 or bool(config.needs)
        if config.pin:
            from .cores import pin_jobs

            pin_jobs(core, config.cores)
        if cluster is not None:
            self.most_memory = math.inf  # A worker runs a job that is too large for it alone.
        for stated in () if cluster else ({}, *source.stated_needs):
            needs = self._needs | stated
            core.resources.check(Need.of(needs["cores"], 0, needs["needs"]))

    async def run(self) -> None:
        """Return once every accepted job has its result, even if cancelled."""
        async with self.running():
            try:
                with self._feeding:
                    await self._feed()
            except InputError as error:
                # The input went wrong half way. What came before it still runs.
                self._display.failure = error
            while self.open:
                await self._wait_until_queued(0)
        self._earlier.sum_up()

    async def _feed(self) -> None:
        store = self.store
        count = 0
        async for job in self._source.jobs:
            count += 1
            job.retrying = self._retrying
            if self._has_needs or job.stated_needs:
                job.job = replace(job.job, **self._needs | job.stated_needs)
            if count == 1 and self._cluster and (why := self._cluster.link.obstacle(job.job)):
                raise InputError(f"job {job.id}: {why}")  # Most likely the others are alike.
            await self._earlier.look_up(job)
            if self._feeding.cancel_called:
                return
            if job.after and job.stored:
                self.add(job)  # `ready` decides, once the others have ended.
            elif verdict := self._earlier.standing(job):
                self._pass_over(job, verdict)
            else:
                await self._accept(job)
            if not count % 32:
                await trio.lowlevel.checkpoint()
                await self._display.writer.wait_for_room()
                if store is not None:
                    await store.wait_for_room()
                if self._queued() >= 2 * self.core.parallel + _LOOK_AHEAD:
                    await self._wait_until_queued(2 * self.core.parallel + _LOOK_AHEAD // 2)
        self._tally.total = count
        self._note_if_finished()

    async def _accept(self, job: J) -> None:
        """The job has no result that stands, and is to run."""
        fault = await job.make_ready()
        if self.provenance is not None:
            self.provenance.job_will_run()
        if fault:
            # A cancellation leaves an earlier result in the store.
            verdict = Verdict.CANCELLED if job.earlier else Verdict.LOST
            self.end_unstarted(job, Result(verdict, detail=fault))
        else:
            self.add(job)

    def _note_if_finished(self) -> None:
        if self.provenance is not None and self._tally.counts.total() == self._tally.total:
            self.provenance.finish()

    def _queued(self) -> int:
        return len(self.client.jobs) + len(self._delayed)

    async def _wait_until_queued(self, at_most: int) -> None:
        self._low_water, self._room = at_most, trio.Event()
        await self._room.wait()

    def verdict_of(self, id: str) -> Verdict | None:
        return self._awaited[id]

    def ready(self, job: J) -> None:
        if job.stored is not None:
            if verdict := self._earlier.standing(job):
                del self.open[job.id]
                self._pass_over(job, verdict)
                return
            if self.provenance is not None:
                self.provenance.job_will_run()
        if job.retried is not None:
            self.grow(job, job.retried.verdict, job.retried.limits)
        super().ready(job)

    def try_again(self, job: J) -> None:
        if self._config.retries_at_once:
            job.job = replace(job.job, priority=job.job.priority + 1)
            self._submit(job)
        else:
            super().try_again(job)

    def _submit(self, job: J) -> None:
        if not self._config.delay or self.stopped:
            super()._submit(job)
            return
        self._delayed.insert(1 if job.attempts else len(self._delayed), job)
        if len(self._delayed) == 1:
            self._nursery.start_soon(self._submit_delayed)

    async def _submit_delayed(self) -> None:
        """Only one job is in the queue at a time, so slots that come free together start one."""
        while self._delayed:
            job = self._delayed[0]
            if job.state is Stage.WAITING:  # unless cancelled meanwhile
                super()._submit(job)
            if isinstance(job.state, AcceptedJob):
                await job.state.wait_started()
                await trio.sleep(self._config.delay)
            self._delayed.popleft()

    def prepare(self, attempt: Attempt[J]) -> Setup:
        job = attempt.of
        if self._cluster is not None:
            return self._cluster.setup(dict(job.env), attempt.ran_at)
        setup = job.setup
        if self._source.inherited is not None:
            setup = self._source.inherited.begin()
        if self._sandbox is not None:
            read = (job.job.cwd or ".", *self._sandbox.read, *job.paths_needed())
            job.job = replace(job.job, sandbox=replace(self._sandbox, read=read))
            return setup
        # --halt must be able to stop the very next job.
        attempt.can_be_sent_ahead = not (job.at_start or self._config.halt or self._source.halt)
        if attempt.can_be_sent_ahead:
            self._earlier.note_inputs(job)
        return setup

    def starting(self, attempt: Attempt[J]) -> Job:
        item = attempt.of
        self._tally.running[item] = time.monotonic()
        if not attempt.is_under_way:
            self._earlier.note_inputs(item)
        if self._reader is not None:
            self._reader.begin(item)
        slot = attempt.launch.slot or 1
        if item.at_start is not None:
            attempt.argv = item.argv_in(slot)
        return item.begin(slot, attempt.output)

    def take_output(self, attempt: Attempt[J], stream: int, data: bytes) -> None:
        if self._reader is not None:
            self._reader.feed(attempt.of, stream, data)
        if self._printer.live:
            self._printer.print_lines(attempt.of, stream, data)
        elif attempt.kept is None and self.store is None:
            attempt.kept = Spool(self._printer.overflow)
        super().take_output(attempt, stream, data)

    def cannot_store(self, error: OSError) -> None:
        self._fail(self.store.cannot_write(error) if self.store else _cannot_spool(error))

    def attempt_ended(self, attempt: Attempt[J], result: Result) -> None:
        self._tally.running.pop(attempt.of, None)
        attempt.of.attempt_ended()
        if self._printer.live:
            try:
                self._printer.end_lines(attempt.of)
            except OSError as error:
                self._fail(_cannot_spool(error))
        super().attempt_ended(attempt, result)
        if self._queued() <= self._low_water:
            self._room.set()

    def end(self, job: J, record: Record, output: Output | None) -> None:
        if self._reader is not None:
            record = self._reader.finish(job, record)
        if output is None or not job.needs_review(record):
            self._keep(job, record, output)
        elif self.stopped:
            output.discard()
            self.abandon(job)
        else:
            self._nursery.start_soon(self._review, job, record, output)

    async def _review(self, job: J, record: Record, output: Output) -> None:
        """The job stays open meanwhile, so that a stop cancels it, and keeps nothing unchecked."""
        kept = False
        try:
            record = await job.review(record, output)
            if kept := job.id in self.open:
                self._keep(job, record, output)
        finally:
            if not kept:
                output.discard()

    def _keep(self, job: J, record: Record, output: Output | None) -> None:
        record = job.conclude(record)
        if job.earlier is record.verdict is Verdict.SKIPPED:
            del self.open[job.id]
            self._pass_over(job, record.verdict)
        else:
            if self.store is not None:
                job.fingerprint = self._earlier.identity(job, record.verdict)
            self._tally.unrecorded += 1
            super().end(job, record, output)
        if not self.open:
            self._room.set()
        if self._source.halt is not None:
            self._halt(self._source.halt(job, record))
        elif record.verdict not in NOT_FAILURES:
            self._failures += 1
            if self._failures == self._config.halt:
                self._display.halted = True
                self.stop()

    def _halt(self, when: Halt | None) -> None:
        if when is Halt.NOW:
            self.stop()
        elif when is Halt.SOON and not self._feeding.cancel_called:
            self._feeding.cancel()
            for job in reversed([*self.open.values()]):
                job.retries = 0
                if job not in self._tally.running:
                    self.cancel(job.id)

    def release(self, id: str, verdict: Verdict) -> None:
        if id in self._awaited:
            self._awaited[id] = verdict
            super().release(id, verdict)

    def recorded(self, job: J, output: Output | None, record: Record) -> None:
        self._tally.unrecorded -= 1
        self._tally.counts[record.verdict] += 1
        if self.provenance is not None:
            self.provenance.job_was_measured(record.accounting)
            self._note_if_finished()
        try:
            self._printer.finished(job, output, record)
        except OSError as error:
            self._fail(_cannot_spool(error))

    def _pass_over(self, job: J, verdict: Verdict) -> None:
        self._tally.earlier += 1
        self._tally.counts[verdict] += 1
        self._printer.passed_over(job)
        self._note_if_finished()
        self.release(job.id, verdict)

    def _fail(self, error: JobsupError) -> None:
        self._display.failure = error
        self.stop()


def _cannot_spool(error: OSError) -> JobsupError:
    return JobsupError(
        f"cannot hold a job's output in a temporary file: {error.strerror}; "
        "free some space, or set TMPDIR to another directory"
    )
