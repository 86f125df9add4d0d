"""The personal queue as a workflow: its jobs wait in the journal, and so outlive the server."""

import logging
import sqlite3
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import NoReturn, cast

import trio

from ...control.wire import Message
from ...core.accepted import AcceptedJob, Queued
from ...core.api import Core
from ...core.resources import Need
from ...errors import InputError, JobsupError
from ...job import NOT_FAILURES, Job, Result, Verdict
from ...process.interface import NoRoomOnDisk, Setup
from ...runtime.threads import in_thread
from ...store.outputs import OutputFiles
from ...store.record import Launch, Record, record_of
from ...store.writer import StoreWriter
from ...workflow.sandbox import sandbox_of
from ...workflow.workflow import Attempt, Output, Workflow, WorkflowJob
from . import wire
from .journal import Journal, JournalEntry

log = logging.getLogger("jobsup.queue")

_LOST = Result(Verdict.LOST, detail="the queue's server died while it ran")


def _fingerprint(restarts: int) -> str:
    """It tells a job's result from the one that a restart has yet to replace."""
    return str(restarts or "")


class OpenJob(WorkflowJob):
    """A job whose result is not on the disk yet."""

    __slots__ = ("files", "listeners", "record")

    def __init__(self, id: int, entry: JournalEntry) -> None:
        job, retries, retrying = entry.job
        # The environment and the input are most of a job's size, so they wait in the journal.
        super().__init__(
            str(id), [*map(str, job.argv)], replace(job, env=None, input=None), retries
        )
        self.after = [*map(str, entry.after)]
        self.fingerprint = _fingerprint(entry.restarts)
        self.attempts = entry.attempts
        self.retrying = retrying
        self.files: OutputFiles | None = None
        """The output of its latest attempt."""
        self.record: Record | None = None
        """Once it has ended."""
        self.listeners: list[Callable[[Record | None], None]] = []
        """Called with None after new output, and last with the result, once that is stored."""

    def state_name(self) -> str:
        if self.record is not None:
            return "saving"  # A crash would still lose its verdict, which is therefore not shown.
        if isinstance(self.state, AcceptedJob):
            return "queued" if isinstance(self.state.state, Queued) else "running"
        return "waiting"

    @contextmanager
    def heard_by(self, listener: Callable[[Record | None], None]) -> Iterator[None]:
        self.listeners.append(listener)
        try:
            yield
        finally:
            self.listeners.remove(listener)


class PersonalQueue(Workflow[OpenJob]):
    store: StoreWriter

    def __init__(self, core: Core, journal: Journal, store: StoreWriter, scratch: Path) -> None:
        super().__init__(core, "queue", store)
        self.journal = journal
        self.unstored: dict[int, OpenJob] = {}
        self.changing = trio.Lock()
        """Held while jobs are added, restarted or removed."""
        self._setup = Setup(scratch_parent=scratch)
        self._stored = trio.lowlevel.ParkingLot()
        self._started = trio.Event()

    def recover(self) -> None:
        """Take up what an earlier server left in the journal."""
        waiting, lost = [], []
        for id, restarts in self.journal.unreported():
            earlier = self.store.committed.earlier(str(id))
            if earlier is None or earlier[1] != _fingerprint(restarts):
                job = self._admit(id, entry := self.journal.entry(id))
                if job.attempts > job.retries:
                    lost.append((job, Launch(entry.started_at, None, self.host)))
                else:
                    waiting.append(job)
        for job, launch in lost:
            self.end(job, record_of(job.id, job.argv, _LOST, job.attempts, launch), None)
        for job in sorted(waiting, key=lambda each: -each.job.priority):
            self.add(job)

    async def accept(self, description: Message, after: list[int]) -> int:
        """Return the job's id once it is on the disk."""
        job = wire.read_job(description)
        self.core.resources.check(Need.of(job.job.cores, 0, job.job.needs))
        if sandbox := job.job.sandbox:
            await in_thread(sandbox_of, sandbox.read, sandbox.write)
        while len(self.unstored) >= self.core.capacity:
            await self._stored.park()
        with self._writing():
            async with self.changing:
                for other in after:
                    self.require(other)
                id = self.journal.add(description, after)
                self.add(self._admit(id, JournalEntry(job, after, 0, 0, None)))
            await self.journal.sync()
        return id

    async def restart(self, ids: Sequence[int]) -> None:
        """Run ended jobs again, each under its own id. All of them, or none."""
        await self.settle()
        async with self.changing:
            self._check_restart(ids)
            with self._writing(), trio.CancelScope(shield=True):
                self.journal.restart(ids)
                jobs = [self._admit(id, self.journal.entry(id)) for id in sorted(ids)]
                try:
                    await self.journal.sync()
                    await self.store.remove([job.id for job in jobs])
                finally:
                    for job in jobs:
                        self.add(job)

    def _check_restart(self, ids: Sequence[int]) -> None:
        dependants = {other: job.id for job in self.unstored.values() for other in job.after}
        for id in ids:
            self.require(id)
            if id in self.unstored:
                raise InputError(f"job {id} has not ended; wait for it, or cancel it first")
            if not self.journal.has(id):
                raise InputError(
                    f"job {id} ended under an earlier jobsup, which kept too little "
                    f"to run it again; submit it anew, and `jobsup clean {id}`"
                )
            if dependant := dependants.get(str(id)):
                raise InputError(
                    f"job {dependant} comes after job {id}, and has not ended; "
                    "wait for it, or cancel it first"
                )

    def failed(self) -> list[int]:
        """The jobs that went wrong, and the skipped ones that can run once those succeed."""
        verdicts = {id: each.verdict for id, each in self.results() if id not in self.unstored}
        chosen: list[int] = []
        # A job comes only after lower ids, so one pass follows a whole chain.
        for id, verdict in sorted(verdicts.items()):
            if verdict not in NOT_FAILURES or (
                verdict is Verdict.SKIPPED
                and all(verdicts.get(other) is Verdict.OK for other in self.journal.after(id))
            ):
                chosen.append(id)
                verdicts[id] = Verdict.OK
        return chosen

    async def cancel_all(self) -> None:
        """Return once every job that had not ended is dead."""
        started = list(self.client.jobs)
        # Later jobs first, or they would be skipped as the jobs that they come after are dropped.
        for id in sorted(self.open, key=int, reverse=True):
            self.cancel(id)
        for accepted in started:
            await accepted.stop()

    def _check_clean(self, ids: set[int]) -> None:
        for id in ids:
            self.require(id)
            if id in self.unstored:
                raise InputError(f"job {id} has not ended; wait for it, or cancel it first")
        # Also one that has ended: a restart would find nothing to wait for.
        for other in {*self.unstored, *(id for id, _ in self.results())} - ids:
            if needed := ids.intersection(self.journal.after(other)):
                raise InputError(f"job {other} comes after job {min(needed)}; clean both together")

    async def clean(self, ids: Sequence[int] | None = None) -> Counter[Verdict]:
        """Remove these ended jobs, or else all but those that an unfinished job comes after."""
        await self.settle()
        async with self.changing:
            kept, unseen = set[int](), list(self.unstored)
            while unseen:
                if (id := unseen.pop()) not in kept:
                    kept.add(id)
                    unseen += self.journal.after(id)
            if ids is not None:
                self._check_clean(set(ids))
                kept = {id for id, _ in self.results()}.difference(ids)
            gone = {each.id: each.verdict for id, each in self.results() if id not in kept}
            with self._writing(), trio.CancelScope(shield=True):
                # In this order, since a job in the journal with no result would run again.
                self.store.free_reserve()
                self.journal.remove([*map(int, gone)])
                await self.journal.sync()
                await self.store.remove(gone)
        return Counter(gone.values())

    async def settle(self) -> None:
        """Wait until the results of the jobs that have ended are on the disk."""
        for id, job in [(id, job) for id, job in self.unstored.items() if job.record]:
            while self.unstored.get(id) is job:
                await self._stored.park()

    def results(self) -> Iterator[tuple[int, Record]]:
        """Those on the disk, but for any that a batch has put into our directory."""
        records = self.store.committed.records()
        return ((int(each.id), each) for each in records if wire.ID.fullmatch(each.id))

    def require(self, id: int) -> None:
        if id not in self.unstored and not self.store.committed.earlier(str(id)):
            cleaned = "; `jobsup clean` has removed it" * (id <= self.journal.last_id())
            raise InputError(f"the queue has no job {id}{cleaned}")

    async def sync_starts(self) -> NoReturn:
        """So that a job that was running at a power cut is not run again."""
        while True:
            await self._started.wait()
            self._started = trio.Event()
            with suppress(OSError):  # Only a power cut would show it.
                await self.journal.sync()

    def verdict_of(self, id: str) -> Verdict | None:
        if job := self.unstored.get(int(id)):
            return job.record.verdict if job.record else None
        earlier = self.store.committed.earlier(id)
        return earlier[0] if earlier else Verdict.LOST

    def prepare(self, attempt: Attempt[OpenJob]) -> Setup:
        return self._setup

    def starting(self, attempt: Attempt[OpenJob]) -> Job:
        item, began = attempt.of, attempt.launch.started_at
        assert began is not None
        self._started.set()
        try:
            job = self.journal.start(int(item.id), began, item.attempts)
        except sqlite3.OperationalError as error:
            self.store.free_reserve()
            raise NoRoomOnDisk(f"cannot write to {self.journal.path}: {error}") from None
        return replace(job, limits=item.job.limits)  # They may have grown.

    def take_output(self, attempt: Attempt[OpenJob], stream: int, data: bytes) -> None:
        super().take_output(attempt, stream, data)
        attempt.of.files = cast(OutputFiles, attempt.kept)
        for listener in attempt.of.listeners:
            listener(None)

    def cannot_store(self, error: OSError) -> None:
        log.error("cannot keep a job's output in %s: %s", self.store.directory, error.strerror)

    def abandon(self, job: OpenJob) -> None:
        """It stays in the journal for the next server."""

    def end(self, job: OpenJob, record: Record, output: Output | None) -> None:
        job.record = record
        super().end(job, record, output)

    def recorded(self, job: OpenJob, output: Output | None, record: Record) -> None:
        log.info("%s", record.verdict, extra={"job": job.id})
        del self.unstored[int(job.id)]
        for listener in job.listeners:
            listener(record)
        self._stored.unpark_all()

    def _admit(self, id: int, entry: JournalEntry) -> OpenJob:
        job = self.unstored[id] = OpenJob(id, entry)
        return job

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except (OSError, sqlite3.Error) as error:
            raise JobsupError(f"cannot write to {self.journal.path}: {error}") from None
