"""Taking jobs from acceptance to a recorded result: waiting for others, attempts, and the store."""

from __future__ import annotations

import enum
import socket
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import AsyncIterator, Iterator, Mapping, Sequence
from contextlib import asynccontextmanager
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Generic, Protocol, TypeVar, cast

import trio

from ..base.units import to_microseconds
from ..core.accepted import AcceptedJob, Observer, Running
from ..core.api import Core
from ..errors import InputError
from ..job import CANCELLED, NOT_FAILURES, Job, Result, Verdict
from ..process.interface import PLAIN, Setup, Shortage
from ..store.record import NOT_LAUNCHED, Launch, Record, record_of
from .causes import with_cause
from .dependencies import Dependencies, skipped_after
from .retrying import PLAIN_RETRYING, limits_to_record

if TYPE_CHECKING:  # A run without a store does not pay for loading SQLite.
    from ..store.outputs import OutputFiles
    from ..store.writer import StoreWriter

FIRST_BACKOFF_SECONDS = 0.25
LONGEST_BACKOFF_SECONDS = 30.0


def backoff(attempts: int) -> float:
    return min(FIRST_BACKOFF_SECONDS * 2.0 ** min(attempts - 1, 16), LONGEST_BACKOFF_SECONDS)


class Output(Protocol):
    """Where an attempt's output is kept."""

    def write(self, stream: int, data: bytes) -> None: ...

    def chunks(self, stream: int) -> Iterator[bytes]: ...

    def discard(self) -> None: ...


class Stage(enum.Enum):
    WAITING = enum.auto()
    """For a job that it comes after, or for its next attempt."""
    ENDED = enum.auto()


class WorkflowJob:
    __slots__ = (
        "after",
        "argv",
        "attempts",
        "earlier",
        "fingerprint",
        "id",
        "job",
        "retries",
        "retrying",
        "state",
    )

    def __init__(self, id: str, argv: Sequence[str], job: Job, retries: int = 0) -> None:
        self.id = id
        self.argv = argv
        """The command to record."""
        self.job = job
        self.retries = retries
        self.retrying = PLAIN_RETRYING
        self.after: Sequence[str] = ()
        self.fingerprint = ""
        self.attempts = 0
        self.earlier: Verdict | None = None
        """The verdict that the store holds for its id. A cancellation leaves it there."""
        self.state: Stage | AcceptedJob = Stage.WAITING


J = TypeVar("J", bound=WorkflowJob)


class Attempt(Observer, Generic[J]):
    """One try at one job."""

    __slots__ = (
        "_workflow",
        "argv",
        "can_be_sent_ahead",
        "is_under_way",
        "kept",
        "launch",
        "of",
        "unstored",
    )

    def __init__(self, workflow: Workflow[J], job: J) -> None:
        self._workflow = workflow
        self.of = job
        self.argv = job.argv
        self.can_be_sent_ahead = False
        self.is_under_way = False
        """Whether it had been sent ahead, and so had begun by the time of `starting`."""
        self.launch = NOT_LAUNCHED
        self.kept: Output | None = None
        self.unstored: OSError | None = None

    def starting(self, accepted: AcceptedJob) -> Job:
        began = to_microseconds(time.time() - accepted.age())
        self.launch = Launch(began, accepted.slot, self._workflow.host)
        self.is_under_way = isinstance(accepted.state, Running)
        self.of.attempts += 1
        try:
            return self._workflow.starting(self)
        except Shortage:
            self.launch = NOT_LAUNCHED
            self.of.attempts -= 1
            raise

    def started_late(self) -> None:
        self.launch = self.launch._replace(started_at=round(time.time(), 6))

    def ran_at(self, launch: Launch) -> None:
        self.launch = launch

    def output(self, stream: int, data: bytes) -> None:
        if self.unstored is None:
            try:
                self._workflow.take_output(self, stream, data)
            except OSError as error:
                self.unstored = error
                self.discard()
                self._workflow.cancel(self.of.id)
                self._workflow.cannot_store(error)

    def finished(self, accepted: AcceptedJob, result: Result) -> Result:
        if self.unstored is not None:
            detail = f"its output could not be stored: {self.unstored.strerror}"
            result = Result(Verdict.LOST, detail=detail)
        self._workflow.attempt_ended(self, result)
        return result

    def discard(self) -> None:
        if self.kept is not None:
            self.kept.discard()
            self.kept = None


class Workflow(ABC, Generic[J]):
    """A front-end subclasses it, and calls `add` within `running`. It bounds how many it adds."""

    def __init__(self, core: Core, frontend: str, store: StoreWriter | None) -> None:
        self.host = socket.gethostname()
        self.core = core
        self.client = core.client(frontend)
        self.store = store
        self.open: dict[str, J] = {}
        """The jobs that have not ended, by id."""
        self.stopped = False
        self.most_memory: float = core.resources.memory
        """What a limit may grow to."""
        self._dependencies: Dependencies[J] = Dependencies()
        self._to_release: deque[tuple[str, Verdict]] = deque()

    @abstractmethod
    def verdict_of(self, id: str) -> Verdict | None:
        """Of a job that another comes after. None until it has ended."""

    @abstractmethod
    def recorded(self, job: J, output: Output | None, record: Record) -> None:
        """The job's result is final, and safe in the store if there is one."""

    @abstractmethod
    def cannot_store(self, error: OSError) -> None:
        """An attempt's output could not be kept, so that it will be `lost`."""

    def prepare(self, attempt: Attempt[J]) -> Setup:
        return PLAIN

    def starting(self, attempt: Attempt[J]) -> Job:
        """The attempt has its slot. Return the job to run."""
        return attempt.of.job

    def take_output(self, attempt: Attempt[J], stream: int, data: bytes) -> None:
        if attempt.kept is None and self.store is not None:
            attempt.kept = self.store.new_output()
        if attempt.kept is not None:
            attempt.kept.write(stream, data)

    def ready(self, job: J) -> None:
        """Every job that it comes after has ended ok."""
        self._submit(job)

    def abandon(self, job: J) -> None:
        """The workflow has stopped before the job's turn."""
        self.end_unstarted(job, CANCELLED)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Leaving the block stops the workflow, and waits until every job has been dealt with."""
        self.core.cancel_hooks.append(self.cancel)
        try:
            async with trio.open_nursery() as self._nursery:
                try:
                    yield
                finally:
                    # Before the nursery closes, or a job that ends just then could ask for a retry.
                    self.stop()
        finally:
            self.core.cancel_hooks.remove(self.cancel)
            await self.client.aclose()
            for job in list(self.open.values()):
                self.abandon(job)

    def stop(self) -> None:
        """Cancel the `running` block and every attempt, and start no more."""
        if not self.stopped:
            self.stopped = True
            self._nursery.cancel_scope.cancel()
            self.client.cancel_all()

    def add(self, job: J) -> None:
        self.open[job.id] = job
        awaited = []
        for other in job.after:
            if (verdict := self.verdict_of(other)) is None:
                awaited.append(other)
            elif verdict is not Verdict.OK:
                self.end_unstarted(job, skipped_after(other, verdict))
                return
        if awaited:
            self._dependencies.hold(job.id, job, awaited)
        else:
            self.ready(job)

    def cancel(self, id: str) -> bool:
        """False if there is no such job, or it has ended."""
        if (job := self.open.get(id)) is None:
            return False
        if isinstance(job.state, AcceptedJob):
            job.state.cancel()
        else:
            self._dependencies.withdraw(id)
            self.end_unstarted(job, CANCELLED)
        return True

    def attempt_ended(self, attempt: Attempt[J], result: Result) -> None:
        job = attempt.of
        job.state = Stage.WAITING
        if self.stopped and attempt.launch is NOT_LAUNCHED:
            self.abandon(job)
        elif (
            result.verdict in NOT_FAILURES
            or job.attempts > job.retries
            or not job.retrying.covers(result.verdict)
            or self.stopped
            or attempt.unstored
        ):
            if not result.ok:
                result = with_cause(job.job, result)
            record = record_of(
                job.id,
                attempt.argv,
                result,
                job.attempts,
                attempt.launch,
                limits_to_record(job.job.limits),
            )
            self.end(job, record, attempt.kept)
        else:
            attempt.discard()
            self.grow(job, result.verdict, {})
            self.try_again(job)

    def grow(self, job: J, verdict: Verdict, had: Mapping[str, float | None]) -> None:
        """Raise the limit that was reached. `had` holds that attempt's limits, if they differ."""
        limits = job.retrying.grown(job.job.limits, verdict, had, self.most_memory)
        if limits is not job.job.limits:
            job.job = replace(job.job, limits=limits)

    def try_again(self, job: J) -> None:
        self._nursery.start_soon(self._retry, job)

    def end_unstarted(self, job: J, result: Result) -> None:
        self.end(job, record_of(job.id, job.argv, result, job.attempts), None)

    def end(self, job: J, record: Record, output: Output | None) -> None:
        self.open.pop(job.id, None)
        job.state = Stage.ENDED
        if self.store is None:
            self.recorded(job, output, record)
        elif job.earlier and record.verdict is Verdict.CANCELLED:
            if output is not None:
                output.discard()
            self.recorded(job, None, record)
        else:
            files, then = cast("OutputFiles | None", output), partial(self.recorded, job, output)
            self.store.add(record, files, fingerprint=job.fingerprint, then=then)
        self.release(job.id, record.verdict)

    def release(self, id: str, verdict: Verdict) -> None:
        """Start or skip the jobs that waited for this one."""
        if not self._dependencies or self.stopped:
            return
        # Skipping comes back here, and down a long chain that would overflow the stack.
        self._to_release.append((id, verdict))
        if len(self._to_release) > 1:
            return
        while self._to_release:
            id, verdict = self._to_release[0]
            for job in self._dependencies.ended(id, verdict):
                if verdict is Verdict.OK:
                    self.ready(job)
                else:
                    self.end_unstarted(job, skipped_after(id, verdict))
            self._to_release.popleft()

    def _submit(self, job: J) -> None:
        if not self.stopped:
            attempt = Attempt(self, job)
            setup = self.prepare(attempt)
            try:
                job.state = self.client.submit_now(job.job, attempt, setup=setup, id=job.id)
            except InputError as error:  # A server has been started again with less to give.
                self.end_unstarted(job, Result(Verdict.LOST, detail=str(error)))

    async def _retry(self, job: J) -> None:
        await trio.sleep(backoff(job.attempts))
        if job.state is Stage.WAITING:  # unless cancelled meanwhile
            self._submit(job)
